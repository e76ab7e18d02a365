"""Results with no flow time in them.

stability   whether a gain stabilizes
evaluate    the cost, gradient and Hessian at a gain
relaxation  a first stabilizing gain
hewer       the optimal gain K*
riccati     a head start for it, on large plants
obstacles   the pole to blame where a first gain or the optimum does not exist
stationary  a stationary gain under a mask
linesearch  backtracking, for that search and for Armijo's rule
"""
