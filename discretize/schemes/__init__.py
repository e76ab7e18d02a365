"""How an iteration steps along its field, for an η that the stepsize rule chooses.

base      what a scheme is given
forward   forward Euler
maruyama  the same with noise
heun      Heun's step
implicit  implicit Euler
function  a user's function
own_code  a user's rule under the last two
choice    the table of schemes
"""
