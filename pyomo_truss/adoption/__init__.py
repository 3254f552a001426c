"""Match a model that the user wrote to the equations of a truss, so that `truss_bnb` can solve it.

The reference model is the result of `build_model` for the same truss. Each of its rows is matched to a row of
the user's model. Once the user's other rows and objective are copied into it, it is the proxy model, which is
solved in place of the user's. Numbers such as (12) are those of the equations in `model/formulation.py`.
"""
