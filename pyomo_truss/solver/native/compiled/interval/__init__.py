"""The native functions of the interval search.

Only `identities` and `costs` prune, and they hold for any multipliers. `linear_model` and `feasibility_lp`
only suggest those, so an error in them cannot invalidate a proof.
"""
