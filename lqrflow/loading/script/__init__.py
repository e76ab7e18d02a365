"""The numeric part of a MATLAB script, worked out in Python. Nothing is executed, and nothing is written.

A value that only MATLAB could give is `Unknown`, and so is all that depends on it.

reader       from a script to its variables, and to the roles that its call of lqr gives them
result       those variables and that call
syntax/      from text to statements
library/     values, and the operators and functions on them
scope        the variables at one moment
expressions  the value of an expression
control      assignments, conditions and loops
calls        what a call does: of the library, of the script's own functions, or of something unknown
search_path  where files are found, and which may be opened
navigation   cd, addpath and the functions that name folders
folder       the files that a script uses
designs      lqr, dlqr and their kin
"""
