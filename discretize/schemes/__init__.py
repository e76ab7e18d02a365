"""How an iteration steps along its field, for an η that the stepsize rule chooses.

base      what a scheme is given
forward   forward Euler
heun      Heun's step
implicit  implicit Euler
own_code  a user's rule under that
choice    the scheme of a name
"""
