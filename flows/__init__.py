"""The LQR calculus, and the flows over the gain K. `lqrflow` exports the public names.

Read these first, in this order:

    problem      the plant and its weights
    dynamics/    discrete time, continuous time, and noise
    structure    outputs and masks
    plant        the same problem as the formulas take it
    closed_loop  the paper's matrices F, X, Y, H and M at one gain
    fields       the vector fields dK/dt
    field_names  those fields by name
    derivatives  how the paper's matrices change with K
    curvature    the Hessian, and Newton's step
    integrate    a field as a flow
    trajectory   what a run returns
    rates        how fast a flow converges
    types        names for array types

The folders hold the machinery behind them, and each says in its `__init__` what is inside.
"""
