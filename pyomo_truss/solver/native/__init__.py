"""The native search: depth-first branch and bound on the plastic LP. See docs/compiled-search.md."""
