"""Results with no flow time in them.

stability   whether a gain stabilizes
evaluate    the cost, gradient and Hessian at a gain
stabilize   a first stabilizing gain
optimum     the optimal gain K*
stationary  a stationary gain under a mask
linesearch  backtracking, for that search and for Armijo's rule
"""
