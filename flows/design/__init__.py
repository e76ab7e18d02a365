"""Searches for a gain, with no flow time in them.

stabilize      a first stabilizing gain
optimum        the best gain
random_gains   starts that are spread over a sublevel set
limit          a minimum, with its uncertainty
linesearch     backtracking, for Newton's method and for Armijo's rule
unstructured/  the searches where any gain is allowed
local/         those under a structure
controllers/   what a controller with states needs besides
sparse/        gains with few nonzero entries
"""
