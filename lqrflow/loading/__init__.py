"""Plants as people save them.

plant      from a file's variables to a problem
roles      which variable plays which role, and on what evidence. The next four only read what it has decided
matrices   A, B and C
timebase   discrete or continuous time, with the user's options
weights    Q, R, N, Σ and the discount; sensor noise and the controller's order
noise      the terms of multiplicative noise
pairs      the candidates for A and B
sampling   whether one of them is another, sampled
workspace  a file's variables, by name
names      the names of the states and inputs
missing    what to say when there is no A or B
folder     a plant with one file per matrix
readers    which reader a file gets: one of formats/ or matlab/, or script/
"""
