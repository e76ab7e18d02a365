"""The stiff solver's linear systems (I − cJ)x = r, where J is the field's Jacobian over the free entries.

A built-in field gives its derivative in closed form, and a user's own gets it by automatic differentiation.
Both solvers measure each entry in units of its tolerance, which takes out the units of the plant.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from flows.calculus.derivatives import derivatives
from flows.closed_loop import ClosedLoop
from flows.fields import Field
from flows.numerics.jacobian import matrix_of
from flows.numerics.kronecker import Kronecker
from flows.numerics.linalg import eigen
from flows.plant import Plant
from flows.runtime.backend import Backend
from flows.runtime.strategy import runs_on_numpy
from flows.solvers.bdf import NEWTON_ERROR, Jacobian, Map
from flows.solvers.ode import ODE, slope
from flows.types import TINY, Array, Floats

# J is formed while it has up to this many rows, and its columns need up to this many numbers in n×n matrices.
DENSE_ENTRIES, DENSE_NUMBERS = 400, 10**6
# GMRES stops at this share of the first residual, or of what Newton's iteration may leave.
KRYLOV_RESIDUAL, KRYLOV_ERROR = 1e-2, 0.3
KRYLOV_STEPS = 50  # Newton's iteration goes on from wherever these end


def is_dense(ode: ODE) -> bool:
    entries, n = ode.of_force.free.sum(), len(ode.plant.A)
    # Automatic differentiation gains nothing from GMRES, since each product solves for X and Y again.
    return entries <= DENSE_ENTRIES and (entries * n**2 <= DENSE_NUMBERS or not runs_on_numpy(ode.field))


def jacobian_at(ode: ODE, loop: ClosedLoop, tolerance: Floats) -> Jacobian:
    """That of the whole state. `loop` is at its gain."""
    kind = DenseJacobian if is_dense(ode) else KrylovJacobian
    return partial(ode.state.solver, kind(ode.of_force, loop, tolerance[: len(tolerance) // ode.state.blocks]))


def _automatic_derivatives(plant: Plant, field: Field, K: Array, directions: Array) -> Array:
    import jax

    return jax.vmap(jax.linearize(lambda K: slope(plant, field, K), K)[1])(directions)


def _derivatives(ode: ODE, loop: ClosedLoop) -> Map:
    """From a stack of directions to the field's derivatives along them."""
    field: Any = ode.field
    if not runs_on_numpy(field):
        return lambda E: Backend.jax.run(_automatic_derivatives, ode.plant, field, loop.K, E)
    along = derivatives(loop, rough=True)
    return lambda E: field.derivative(loop, along(E))


class DenseJacobian:
    def __init__(self, ode: ODE, loop: ClosedLoop, tolerance: Floats) -> None:
        self.tolerance = tolerance
        self.J = matrix_of(_derivatives(ode, loop), ode.free, len(loop.F)) * tolerance / tolerance[:, None]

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

    def __init__(self, ode: ODE, loop: ClosedLoop, tolerance: Floats) -> None:
        self.ode, self.tolerance = ode, tolerance
        self.derivatives = _derivatives(ode, loop)
        self.kronecker = Kronecker(loop.H, loop.S, ode.free)
        self.rate: Any = ode.field.rate if runs_on_numpy(ode.field) else _measured_rate(self.derivatives, loop)

    def times(self, x: Floats) -> Floats:
        return self.ode.entries(self.derivatives(self.ode.gain(x)[None])[0])

    def solver(self, c: float) -> Map:
        from scipy.sparse.linalg import LinearOperator, gmres

        ode, tolerance, size = self.ode, self.tolerance, len(self.tolerance)
        precondition = self.kronecker.function(lambda h, y: 1 / (1 + c * self.rate(h, y)))

        def product(x: Floats) -> Floats:
            E = ode.gain(tolerance * x)
            return ode.entries(precondition(E - c * self.derivatives(E[None])[0])) / tolerance

        # Preconditioned from the left, the residual that GMRES minimizes is about the error of x.
        matrix = LinearOperator((size, size), product, dtype=float)
        floor = KRYLOV_ERROR * NEWTON_ERROR * math.sqrt(size)

        def solve(r: Floats) -> Floats:
            b = ode.entries(precondition(ode.gain(r))) / tolerance
            if not np.isfinite(b).all() or np.linalg.norm(b) <= floor:
                return tolerance * b
            x, _ = gmres(matrix, b, rtol=KRYLOV_RESIDUAL, atol=floor, restart=KRYLOV_STEPS, maxiter=1)
            return tolerance * x

        return solve


def _measured_rate(derivatives: Map, loop: ClosedLoop) -> Callable[[Floats, Floats], Floats]:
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
