"""Lyapunov equations, which give X and Y.

doubling        the kernel, which solves every one of them
cancellation    where that kernel would lose digits, and coordinates in which it does not
second_moments  those equations with noise, and their spectral radius
arnoldi         the Krylov method that solves them
"""
