"""The ODE solvers that turn a field into a flow.

settings   the options of `integrate`
methods    the solvers that can be asked for
flow       one flow under way: it steps a solver, and decides when to end
ode        the equation, with its tolerances and rates
solver     what every solver is given, and what it hands back
of_scipy   those of SciPy, with our explicit solver on NumPy
of_diffrax those of diffrax, with our explicit solver on JAX
stochastic the solver for a field with noise
tally      the count of their work
stiff      the stiff solver
bdf        its formulas
choice     which solver starts, and which takes over
own_choice  the same for a user's field
messages   the sentences with which a flow ends
batch      many small runs in one compiled call
"""
