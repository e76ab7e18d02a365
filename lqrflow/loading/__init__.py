"""Plants as people save them.

plant      from a file's variables to a problem
workspace  which variable plays which role
pairs      which A and B are meant, where there are several
matrices   A and B themselves
timebase   whether the plant is in discrete or continuous time
weights    Q, R, N, Σ and the discount
names      the names of the states and inputs
formats/   one reader per file format
"""
