"""Gains with few nonzero entries.

sparsity  the path from the dense optimum to a very sparse gain
proximal  the pattern that one penalty leaves
"""
