"""From users' input to checked arrays, or to an error that names the cause and the remedy.

errors   what the library raises
arrays   matrices, numbers and sample times
weights  the symmetry and definiteness of Q, R and Σ
systems  A and B, from arrays and from other libraries' systems
masks    patterns of free gain entries
noise    the pairs of multiplicative noise
controllers  sensor noise, and the order of a controller
spelling  symbols in ASCII
functions  a user's own, and what they return
programs  what compiling a user's code would freeze
tracing  what is asked of JAX's arrays
limits   the sizes past which input is refused
text     how shapes, poles and summaries are shown
"""
