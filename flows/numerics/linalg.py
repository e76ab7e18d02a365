"""Solves with, and powers of, positive definite matrices."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from flows.numerics.compilation import SMALL
from flows.numerics.types import EPS


def symmetric(S: Array) -> Array:
    return (S + S.T) / 2


def solve_definite(S: Array, Z: Array) -> Array:
    """S⁻¹Z."""
    if max(Z.shape) > SMALL:
        return cho_solve((jnp.linalg.cholesky(S), True), Z)

    # A LAPACK call would split a small program (see `fusion`). Definite S needs no pivoting.
    def eliminate(i: Array, table: Array) -> Array:
        row = lax.dynamic_slice_in_dim(table, i, 1, axis=0)
        row = row / lax.dynamic_slice_in_dim(row, i, 1, axis=1)
        rest = table - lax.dynamic_slice_in_dim(table, i, 1, axis=1) * row
        return jnp.where(jnp.arange(len(S))[:, None] == i, row, rest)

    return lax.fori_loop(0, len(S), eliminate, jnp.concatenate([S, Z], axis=1))[:, len(S) :]


def _eigen(S: Array) -> tuple[Array, Array]:
    values, V = jnp.linalg.eigh(S)
    return jnp.where(values > 0, values, EPS * values[-1]), V  # rounding can push λ₁ below zero


@jax.custom_jvp
def power(S: Array, p: Any) -> Array:
    """Sᵖ for any real p."""
    values, V = _eigen(S)
    return (V * (values**p)[None]) @ V.T


@power.defjvp
def _power_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """By divided differences of λᵖ, which unlike `eigh` have a limit at repeated eigenvalues."""
    (S, p), (dS, dp) = primals, tangents
    values, V = _eigen(S)
    spread = jnp.log(values[:, None] / values[None])
    ratio = jnp.where(spread == 0, p, jnp.expm1(p * spread) / jnp.expm1(jnp.where(spread == 0, 1, spread)))
    inner = ratio * (values ** (p - 1))[None] * (V.T @ dS @ V) + dp * jnp.diag(values**p * jnp.log(values))
    return power(S, p), V @ inner @ V.T
