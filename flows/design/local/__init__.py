"""Descents under a structure, which are local.

stationary  Newton's method, down to a minimum
"""
