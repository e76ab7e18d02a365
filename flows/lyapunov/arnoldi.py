"""A linear system whose matrix is known only by its products, on NumPy or on JAX."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flows.runtime.backend import filled, namespace, while_loop, with_slot
from flows.types import TINY, Array

KRYLOV_STEPS = 40  # per call: each keeps a vector, and a caller that needs more restarts from the residual


class _Arnoldi(NamedTuple):
    basis: Array
    hessenberg: Array  # transposed, and the identity where it is not yet filled
    null: Array  # its null vector, whose last entry is one over the relative residual
    steps: Any


def krylov_solve(product: Callable[[Array], Array], b: Array, reduction: Any) -> Array:
    """The x with product(x) = b, by the full orthogonalization method. See Saad (2003), Section 6.4."""
    xp, size = namespace(b), (b @ b) ** 0.5 + TINY
    places = xp.arange(KRYLOV_STEPS + 1, dtype=np.int32)

    def advance(last: _Arnoldi) -> _Arnoldi:
        j, vector, column = last.steps, product(last.basis[last.steps]), 0.0
        basis = filled(last.basis, j + 1)
        for _ in range(2):  # once leaves rounding that grows
            parts = basis @ vector
            vector, column = vector - parts @ basis, column + parts
        column = xp.concatenate([column, xp.zeros(len(places) - len(basis))])
        length = (vector @ vector) ** 0.5 + TINY**0.5
        return _Arnoldi(
            with_slot(last.basis, j + 1, vector / length),
            with_slot(last.hessenberg, j, xp.where(places == j + 1, length, column)),
            with_slot(last.null, j + 1, -(last.null @ column) / length),
            j + 1,
        )

    def unfinished(last: _Arnoldi) -> Any:
        return (abs(last.null[last.steps]) * reduction < 1) & (last.steps < KRYLOV_STEPS)

    basis = with_slot(xp.zeros((len(places), len(b))), 0, b / size)
    end = while_loop(xp, unfinished, advance, _Arnoldi(basis, xp.eye(len(places)), xp.eye(len(places))[0], xp.int32(0)))
    basis, is_filled = filled(end.basis, end.steps), (places < end.steps)[:, None]
    square = xp.where(is_filled & is_filled.T, end.hessenberg.T, xp.eye(len(places)))
    with contextlib.suppress(np.linalg.LinAlgError):
        return xp.linalg.solve(square, size * xp.eye(len(places))[0])[: len(basis)] @ basis
    return np.nan * b
