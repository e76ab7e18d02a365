"""Matrices with some thirty digits, each the sum of two float64 matrices. They run on NumPy and BLAS alone.

A product cuts its factors into slices with so few bits that BLAS multiplies them without rounding, as in
Ozaki, Ogita, Oishi and Rump, "Error-free transformations of matrix multiplication" (2012).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from flows.numerics.linalg import solve_definite
from flows.types import EPS, TINY, Floats

MANTISSA = 53  # bits
DIAGONAL_SHIFT = 1e-12  # of its diagonal, which keeps a rounded matrix definite
INVERSE_STEPS = 2  # of Newton's iteration, each of which doubles the digits


class Extended:
    """`high + low`, where `high` is the nearest float64. The other operand of an operator may be a plain array."""

    __array_ufunc__ = None  # so that `array @ extended` comes here

    def __init__(self, high: Floats, low: Any = 0.0) -> None:
        self.high, self.low = high, low

    @staticmethod
    def of(Z: Floats | Extended) -> Extended:
        return Z if isinstance(Z, Extended) else Extended(Z)

    def __len__(self) -> int:
        return len(self.high)

    def __array_namespace__(self) -> Any:
        return np

    @property
    def T(self) -> Extended:
        return Extended(self.high.T, np.transpose(self.low))

    def __neg__(self) -> Extended:
        return Extended(-self.high, -self.low)

    def __add__(self, other: Floats | Extended) -> Extended:
        other = Extended.of(other)
        highs = _exact_sum(self.high, other.high)
        return _exact_sum(highs.high, highs.low + self.low + other.low)

    __radd__ = __add__

    def __sub__(self, other: Floats | Extended) -> Extended:
        return self + -other

    def __rsub__(self, other: Floats) -> Extended:
        return -self + other

    def __rmul__(self, factor: float) -> Extended:
        column = Extended(self.high.reshape(-1, 1), np.broadcast_to(self.low, self.high.shape).reshape(-1, 1))
        product = column @ np.full((1, 1), factor)
        return Extended(product.high.reshape(self.high.shape), product.low.reshape(self.high.shape))

    def __matmul__(self, other: Floats | Extended) -> Extended:
        return _product(self, Extended.of(other))

    def __rmatmul__(self, other: Floats) -> Extended:
        return _product(Extended(other), self)


def _exact_sum(a: Floats, b: Floats) -> Extended:
    """Knuth's sum with its rounding error."""
    total = a + b
    b_part = total - a
    return Extended(total, (a - (total - b_part)) + (b - b_part))


def _exponents(Z: Floats, axis: int) -> Any:
    return np.frexp(np.abs(Z).max(axis=axis, keepdims=True) + TINY)[1]


def _slices(Z: Floats, bits: int) -> tuple[Floats, Floats, Floats]:
    """The leading bits of each row, the next as many, and the rest. Adding a large number rounds off all below."""
    large = np.ldexp(1.5, _exponents(Z, axis=1) + MANTISSA - 1 - bits)
    first = (Z + large) - large
    rest, large = Z - first, np.ldexp(large, -bits)
    second = (rest + large) - large
    return first, second, rest - second


def _product(left: Extended, right: Extended) -> Extended:
    # Powers of two even out the units of the inner dimension, so that no row's slices are spent on one entry.
    units = np.ldexp(1.0, (_exponents(right.high, axis=1).T - _exponents(left.high, axis=0)) // 2)
    bits = (MANTISSA - 1 - right.high.shape[0].bit_length()) // 2
    R = right.high / units.T
    L1, L2, L3 = _slices(left.high * units, bits)
    R1, R2, R3 = (part.T for part in _slices(R.T, bits))
    L3, R3 = L3 + left.low * units, R3 + right.low / units.T
    exact = _exact_sum(L1 @ R1, L1 @ R2 + L2 @ R1)
    return _exact_sum(exact.high, exact.low + (L1 @ R3 + L2 @ (R2 + R3) + L3 @ R))


def inverse_of_triangular(T: Floats) -> Extended:
    """T is upper triangular, so the elimination exchanges no rows, and does not depend on the units."""
    inverse = Extended(np.linalg.inv(T).astype(float))
    for _ in range(INVERSE_STEPS):
        inverse = inverse + inverse.high @ (np.eye(len(T)) - T @ inverse).high
    return inverse


def solve_nearly_singular(S: Extended, Z: Extended) -> Floats:
    """S⁻¹Z for a definite S, even one that is singular once rounded. A factor of S, a little raised, takes out most."""
    if not np.isfinite(S.high).all():
        return np.nan * Z.high
    try:
        factor = np.linalg.cholesky(S.high + DIAGONAL_SHIFT * np.diag(S.high.diagonal())).T
    except np.linalg.LinAlgError:
        return np.nan * Z.high
    V = np.linalg.inv(factor).astype(float)
    return V @ solve_definite((V.T @ S @ V).high, (V.T @ Z).high)


def perturbed_by_rounding(Z: Floats) -> Extended:
    """Z with each entry off by about its rounding, as if it had been computed in another way. Always the same."""
    return Extended(Z) + EPS * Z * np.random.default_rng(Z.shape).standard_normal(Z.shape) / 2
