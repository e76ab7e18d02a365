"""A field as the equation dZ/dt = slope(t, Z), which is all that a driver sees of it.

base          the equation of a field with no state, where Z is the gain
momentum      that of a field with momentum
langevin      that of a field with noise
stateful      that of a user's field with a state
layout        such a state as a flat vector
objective     what a field descends, if not the cost
examination   what a run finds out about a user's field before it starts
choice        the equation of a field
derivatives   of the slope, along given directions
jacobians     the linear systems of implicit steps, dense or by GMRES
vector_field  an equation as other libraries' solvers take it
"""
