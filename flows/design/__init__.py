"""Searches for a gain, with no flow time in them.

stabilize   a first stabilizing gain, which `relaxation` searches for
optimum     the best gain: from `hewer` where any gain is allowed, and from `stationary` under a structure
riccati     a head start for Hewer's iteration, on large plants
sparsity    gains with few nonzero entries, whose patterns `proximal` finds
obstacles   the pole to blame where a first gain or the optimum does not exist
linesearch  backtracking, for Newton's method and for Armijo's rule
"""
