"""The LQR calculus, and the flows over the gain K. `lqrflow` exports the public names.

Read these first, in this order:

    problem      the plant and its weights
    dynamics/    discrete time, continuous time, and noise
    structure    outputs and masks
    plant        the same problem as the formulas take it
    matrices     the paper's matrices F, X, Y, H and M at one gain
    frame        coordinates in which those keep their digits
    closed_loop  the matrices as a field sees them, whatever coordinates it took
    fields/      the vector fields dK/dt
    calculus/    derivatives, and what a structure makes of the fields
    integrate    a field as a flow
    trajectory   what a run returns
    rates        how fast a flow converges
    notebook     the tables that a notebook shows
    lazy         values that are computed when first read
    types        names for array types

The folders hold the machinery behind them, and each says in its `__init__` what is inside.
"""
