"""The values of a script, and the operators and functions on them. All are pure.

values     matrices, text, cells, structs, models, and what is unknown
budget     the limits on steps and memory
operators  arithmetic, logic, ranges and brackets
indexing   reading and replacing a part of a value
functions  the elementary and the matrix functions
harmless   those that are not worked out, and set no variable
models     ss, dss, c2d and ssdata
"""
