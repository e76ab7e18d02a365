"""Searches for a gain, with no flow time in them.

stabilize   a first stabilizing gain, which `relaxation` searches for
optimum     the best gain: from `unstructured` where any gain is allowed, and from local/ under a structure
hewer       the iteration that finds the former
riccati     a head start for it, on large plants
refinement  its last digits, on hard plants
limit       a minimum, with its uncertainty
controllers/  what a controller with states needs besides
sparse/     gains with few nonzero entries
obstacles   the pole to blame where a first gain or the optimum does not exist
linesearch  backtracking, for Newton's method and for Armijo's rule
"""
