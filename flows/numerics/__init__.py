"""Numerical tools that know nothing of control.

lyapunov        the doubling kernel, which solves every Lyapunov equation
second_moments  those equations with noise, and their spectral radius
arnoldi         the Krylov method that solves them
linalg          solves with, and powers of, positive definite matrices
spectra         extreme eigenvalues and definiteness, whatever the units
jacobian        the matrix of a linear map
kronecker       the preconditioner H ⊗ Y
backend         formulas that run on NumPy and on JAX
compilation     `jax.jit` in float64, with the options that this JAX accepts
fusion          a small loop as one machine-code function
strategy        the base of objects that compiled code can take
threads         the number of BLAS threads during a run
types           names for array types
"""
