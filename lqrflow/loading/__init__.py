"""Plants as people save them.

plant      from a file's variables to a problem
workspace  which variable plays which role
pairs      which A and B are meant, where there are several
sampling   whether one of them is the other, sampled
matrices   A and B themselves
timebase   whether the plant is in discrete or continuous time
proofs     what the file itself says of that
weights    Q, R, N, Σ and the discount
noise      the terms of multiplicative noise
names      the names of the states and inputs
missing    what to say when there is no A or B
folder     a plant with one file per matrix
readers    which reader a file gets: one of formats/, or of matlab/
"""
