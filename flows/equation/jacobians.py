"""The linear systems (I − cJ)x = r of an implicit step, where J is the slope's Jacobian over the free entries.

Both solvers measure each entry in units of its tolerance, which takes out the units of the plant.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.equation.base import Equation, Map
from flows.equation.derivatives import slope_derivatives
from flows.numerics.jacobian import matrix_of
from flows.numerics.kronecker import Kronecker
from flows.numerics.linalg import eigen
from flows.types import TINY, Floats

# J is formed while it has up to this many rows, and its columns need up to this many numbers in n×n matrices.
DENSE_ENTRIES, DENSE_NUMBERS = 400, 10**6
DENSE_STATE = 1500  # entries
# GMRES stops at this share of the first residual, or of the tolerance. Newton's iteration may leave more.
KRYLOV_RESIDUAL, KRYLOV_ERROR = 1e-2, 0.009
KRYLOV_STEPS = 50  # Newton's iteration goes on from wherever these end

Jacobian = Callable[[float], Map]  # from c to the map r ↦ (I − cJ)⁻¹r. It only steers Newton's iteration


def is_dense(equation: Equation, n: int) -> bool:
    entries = equation.reduced.free.sum()
    if equation.reduced.has_state:  # a user's state has no preconditioner
        return entries <= DENSE_STATE
    # Automatic differentiation gains nothing from GMRES, since each product solves for X and Y again.
    return entries <= DENSE_ENTRIES and (entries * n**2 <= DENSE_NUMBERS or not equation.runs_on_numpy)


def jacobian_at(equation: Equation, loop: ClosedLoop, Z: Floats, tolerance: Floats) -> Jacobian:
    """`loop` is at Z, and `tolerance` has an entry for each free one of Z."""
    kind, reduced = DenseJacobian if is_dense(equation, len(loop.F)) else KrylovJacobian, equation.reduced
    derivatives = slope_derivatives(reduced, loop, equation.reduced_state(Z), rough=True)
    return partial(equation.solver, kind(reduced, derivatives, loop, tolerance[: reduced.free.sum()]))


class DenseJacobian:
    def __init__(self, equation: Equation, derivatives: Map, loop: ClosedLoop, tolerance: Floats) -> None:
        self.tolerance = tolerance
        self.J = matrix_of(derivatives, equation.free, len(loop.F)) * tolerance / tolerance[:, None]

    def times(self, x: Floats) -> Floats:
        return self.tolerance * self.J.dot(x / self.tolerance)

    def solver(self, c: float) -> Map:
        """By the inverse, which spares importing SciPy. Taken from the left, it is as accurate as an LU solve."""
        try:
            inverse = np.linalg.inv(np.eye(len(self.J)) - c * self.J.T).T
        except np.linalg.LinAlgError:
            inverse = np.full_like(self.J, np.nan)
        return lambda r: self.tolerance * inverse.dot(r / self.tolerance)


class KrylovJacobian:
    """J is never formed. Near the limit it is diagonal in the eigenvectors of H and Y, which preconditions GMRES."""

    def __init__(self, equation: Equation, derivatives: Map, loop: ClosedLoop, tolerance: Floats) -> None:
        self.equation, self.derivatives, self.tolerance = equation, derivatives, tolerance
        if not equation.has_state:
            self.kronecker = Kronecker(loop.H, loop.S, equation.free)
            self.rate: Any = equation.field.rate if equation.is_ours else measured_rate(derivatives, loop)

    def _preconditioner(self, c: float) -> Map:
        if self.equation.has_state:
            return lambda r: r
        return self.kronecker.function(lambda h, y: 1 / (1 + c * self.rate(h, y)))

    def times(self, x: Floats) -> Floats:
        return self.equation.entries(self.derivatives(self.equation.from_entries(x)[None])[0])

    def solver(self, c: float) -> Map:
        from scipy.sparse.linalg import LinearOperator, gmres

        equation, tolerance, size = self.equation, self.tolerance, len(self.tolerance)
        precondition = self._preconditioner(c)

        def product(x: Floats) -> Floats:
            E = equation.from_entries(tolerance * x)
            return equation.entries(precondition(E - c * self.derivatives(E[None])[0])) / tolerance

        # Preconditioned from the left, the residual that GMRES minimizes is about the error of x.
        matrix = LinearOperator((size, size), product, dtype=float)
        floor = KRYLOV_ERROR * math.sqrt(size)

        def solve(r: Floats) -> Floats:
            b = equation.entries(precondition(equation.from_entries(r))) / tolerance
            if not np.isfinite(b).all() or np.linalg.norm(b) <= floor:
                return tolerance * b
            x, _ = gmres(matrix, b, rtol=KRYLOV_RESIDUAL, atol=floor, restart=KRYLOV_STEPS, maxiter=1)
            return tolerance * x

        return solve


def measured_rate(derivatives: Map, loop: ClosedLoop) -> Callable[[Floats, Floats], Floats]:
    """A rate a·hᵖ·y^q for a user's own field, fitted along the extreme eigenvectors of H and Y."""
    (h, U), (y, V) = eigen(loop.H), eigen(loop.S)
    corners = [(-1, -1), (0, -1), (-1, 0), (0, 0)]
    directions = [np.outer(U[:, i], V[:, j]) for i, j in corners]
    logs = np.log([abs(np.vdot(E, derivatives(E[None]))) + TINY for E in directions])
    terms = np.array([[1, np.log(h[i] / h[-1]), np.log(y[j] / y[-1])] for i, j in corners])
    if not np.isfinite(logs).all() or not np.isfinite(terms).all():
        return lambda h, y: np.nan * h
    (a, p, q), top_h, top_y = np.linalg.lstsq(terms, logs)[0], h[-1], y[-1]
    return lambda h, y: np.exp(a) * (h / top_h) ** p * (y / top_y) ** q
