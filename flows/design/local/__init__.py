"""Descents under a structure, which are local.

start       a first stabilizing gain
minima      from some starts to the lowest gains near them
stationary  one descent, by Newton's method
newton      its directions
ending      where it has ended
"""
