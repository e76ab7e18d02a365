"""Solves with, and powers of, positive definite matrices. On both backends, NaN goes in and NaN comes out."""

from typing import Any

import numpy as np

from flows.runtime.backend import namespace, with_jvp
from flows.runtime.compilation import SMALL
from flows.types import EPS, Array


def symmetric(S: Array) -> Array:
    return 0.5 * (S + S.T)


def solve_definite(S: Array, Z: Array) -> Array:
    """S⁻¹Z, with an accuracy that does not depend on the units of S. On NumPy, Z may be a stack."""
    if namespace(S) is np:
        scale = S.diagonal()[:, None] ** -0.5
        try:
            return scale * np.linalg.solve(scale * S * scale.T, scale * Z)
        except np.linalg.LinAlgError:
            return np.full_like(Z, np.nan)
    if max(Z.shape) <= SMALL:
        return _eliminate(S, Z)
    from jax.scipy.linalg import cho_factor, cho_solve

    return cho_solve(cho_factor(symmetric(S), lower=True), Z)


def _eliminate(S: Array, Z: Array) -> Array:
    """Gauss-Jordan elimination, which unlike LAPACK vectorizes over a batch. Definite S needs no pivoting."""
    import jax.numpy as jnp
    from jax import lax

    def clear_column(i: Array, table: Array) -> Array:
        row = lax.dynamic_slice_in_dim(table, i, 1, axis=0)
        row = row / lax.dynamic_slice_in_dim(row, i, 1, axis=1)
        rest = table - lax.dynamic_slice_in_dim(table, i, 1, axis=1) * row
        return jnp.where(jnp.arange(len(S))[:, None] == i, row, rest)

    return lax.fori_loop(0, len(S), clear_column, jnp.concatenate([S, Z], axis=1))[:, len(S) :]


def largest_eigenvalue(S: Array) -> Array:
    if namespace(S) is np and not np.isfinite(S).all():
        return np.float64(np.nan)
    return namespace(S).linalg.eigvalsh(S)[-1]


def eigen(S: Array) -> tuple[Array, Array]:
    """The eigenvalues, all positive although rounding can push λ₁ below zero, and the eigenvectors."""
    xp = namespace(S)
    if xp is np and not np.isfinite(S).all():
        return np.full(len(S), np.nan), np.full_like(S, np.nan)
    values, V = xp.linalg.eigh(S)
    return xp.where(values > 0, values, EPS * values[-1]), V


def power_derivative(S: Array, p: Any, dS: Array) -> Array:
    """How Sᵖ changes with S: by divided differences of λᵖ, which unlike `eigh` have a limit at repeated λ."""
    xp = namespace(S)
    values, V = eigen(S)
    spread = xp.log(values[:, None] / values[None])
    ratio = xp.where(spread == 0, p, xp.expm1(p * spread) / xp.expm1(xp.where(spread == 0, 1, spread)))
    return V @ (ratio * (values ** (p - 1))[None] * (V.T @ dS @ V)) @ V.T


def times_power(Z: Array, S: Array, p: Any) -> Array:
    """ZSᵖ. A p that is a Python int needs no eigenvalues."""
    if not isinstance(p, int):
        return Z @ power(S, p)
    for _ in range(abs(p)):
        Z = Z @ S if p > 0 else solve_definite(S, Z.mT).mT
    return Z


def _power_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (S, p), (dS, dp) = primals, tangents
    values, V = eigen(S)
    by_exponent = (V * (values**p * namespace(S).log(values))[None]) @ V.T
    return power(S, p), power_derivative(S, p, dS) + dp * by_exponent


@with_jvp(_power_jvp)
def power(S: Array, p: Any) -> Array:
    """Sᵖ for any real p."""
    values, V = eigen(S)
    return (V * (values**p)[None]) @ V.T


def square_root(S: Array) -> Array:
    """An L with LLᵀ = S, for a semidefinite S in any units."""
    xp = namespace(S)
    scale = xp.sqrt(xp.where(S.diagonal() > 0, S.diagonal(), 1.0))[:, None]
    values, V = xp.linalg.eigh(S / (scale * scale.T))
    return scale * V * xp.sqrt(xp.maximum(values, 0.0))[None]
