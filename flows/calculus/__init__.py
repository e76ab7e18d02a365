"""What the fields need beyond the paper's matrices.

derivatives  how those matrices change with K
curvature    the Hessian, and Newton's step
metric       steepest descent under a structure
"""
