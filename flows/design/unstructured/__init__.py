"""The searches where any gain is allowed.

relaxation  a first stabilizing gain
solution    the optimal gain, from the four below
hewer       the iteration that finds it
riccati     a head start for that, on large plants
refinement  its last digits, on hard plants
obstacles   the pole to blame where either gain does not exist
"""
