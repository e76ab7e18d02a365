"""Results with no flow time in them.

evaluate    the cost, gradient and Hessian at a gain
stability   whether a gain stabilizes, and its poles
stabilize   a first stabilizing gain, which `relaxation` searches for
optimum     the best gain: from `hewer` where any gain is allowed, and from `stationary` under a structure
riccati     a head start for Hewer's iteration, on large plants
sparsity    gains with few nonzero entries, whose patterns `proximal` finds
obstacles   the pole to blame where a first gain or the optimum does not exist
linesearch  backtracking, for Newton's method and for Armijo's rule
response    what a gain does to the state
"""
