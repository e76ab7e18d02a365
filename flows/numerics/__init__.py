"""Numerical tools that know nothing of control.

lyapunov        the doubling kernel, which solves every Lyapunov equation
cancellation    where that kernel would lose digits, and coordinates in which it does not
extended        matrices with thirty digits
second_moments  those equations with noise, and their spectral radius
arnoldi         the Krylov method that solves them
linalg          solves with, and powers of, positive definite matrices
spectra         extreme eigenvalues and definiteness, whatever the units
frequency       frequency responses, with their peaks and crossings
jacobian        the matrix of a linear map
kronecker       the preconditioner H ⊗ Y
"""
