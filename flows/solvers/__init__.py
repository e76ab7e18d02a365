"""The ODE solvers that turn a field into a flow.

settings   the options of `integrate`
flow       one flow under way: it steps a solver, and decides when to end
ode        the equation, with its tolerances and rates
solver     what every solver is given, and what it hands back
of_scipy   the explicit solver on NumPy
of_diffrax the explicit solver on JAX
stiff      the stiff solver
bdf        its formulas
choice     which solver starts, and which takes over
messages   the sentences with which a flow ends
batch      many small flows under `vmap`
"""
