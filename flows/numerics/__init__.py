"""Linear algebra that knows nothing of control.

linalg     solves with, and powers of, positive definite matrices
spectra    extreme eigenvalues and definiteness, whatever the units
extended   matrices with thirty digits
jacobian   the matrix of a linear map
kronecker  the preconditioner H ⊗ Y
wiener     one path of a Wiener process
decay      the exponential rate of a sampled error
"""
