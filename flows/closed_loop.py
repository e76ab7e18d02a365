"""The paper's matrices at one gain, for compiled code. Each is computed only if something reads it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import jax.numpy as jnp
from jax import Array

from flows.numerics import lyapunov
from flows.numerics.compilation import transposed
from flows.numerics.linalg import symmetric
from flows.problem import Plant


class ClosedLoop:
    """The plant under u = −Kx, as a field or a stepsize rule sees it.

    It offers the paper's matrices `K`, `F`, `X`, `Y`, `H` and `M`, with `cost` and `gradient`, and computes
    only those that are read. X, Y and all that follows from them are NaN unless K stabilizes.

    Args:
        plant, K: the matrices of the problem, and the gain. The drivers supply them.
        together: solve for X and Y in one pass, which is cheaper when both will be read.
        accuracy: lets the solves stop early, at the price of their derivatives.

    Example:
        >>> class Steepest(lf.Field):
        ...     def __call__(self, loop: lf.ClosedLoop):
        ...         return -2 * loop.M @ loop.Y
        >>> print(lf.integrate(lf.examples.scalar(), Steepest()).status)
        converged
    """

    def __init__(self, plant: Plant, K: Array, *, together: bool = False, accuracy: Any = None) -> None:
        self.plant, self.K, self.together, self.accuracy = plant, K, together, accuracy

    def B_times(self, Z: Array) -> Array:
        return Z if self.plant.B is None else self.plant.B @ Z

    def Bt_times(self, Z: Array) -> Array:
        return Z if self.plant.B is None else transposed(self.plant.B) @ Z

    @cached_property
    def F(self) -> Array:
        """(n, n): A − BK."""
        return self.plant.A - self.B_times(self.K)

    @cached_property
    def X(self) -> Array:
        """(n, n): the value matrix, X = FᵀXF + Q + KᵀRK − NK − KᵀNᵀ."""
        X, _ = self._both if self.together else self._solve(self.W, None)
        return symmetric(X)

    @cached_property
    def Y(self) -> Array:
        """(n, n): the state covariance, Y = FYFᵀ + Σ."""
        _, Y = self._both if self.together else self._solve(None, self.plant.Sigma)
        return symmetric(Y)

    @cached_property
    def H(self) -> Array:
        """(m, m): R + BᵀXB."""
        R = jnp.eye(len(self.K)) if self.plant.R is None else self.plant.R
        return R + self.Bt_times(self._BtX.T)

    @cached_property
    def M(self) -> Array:
        """(m, n): RK − Nᵀ − BᵀXF."""
        M = self._RK - self._BtX @ self.F
        return M if self.plant.N is None else M - self.plant.N.T

    @property
    def cost(self) -> Array:
        """f = Tr(XΣ)."""
        return jnp.sum(self.X * self.plant.Sigma)

    @cached_property
    def gradient(self) -> Array:
        """(m, n): ∇f = 2MY."""
        return 2 * self.M @ self.Y

    @cached_property
    def W(self) -> Array:
        """(n, n): the stage cost under K, Q + KᵀRK − NK − KᵀNᵀ."""
        W = self.plant.Q + transposed(self.K) @ self._RK
        return W if self.plant.N is None else W - 2 * symmetric(self.plant.N @ self.K)

    @cached_property
    def _RK(self) -> Array:
        return self.K if self.plant.R is None else self.plant.R @ self.K

    @cached_property
    def _BtX(self) -> Array:
        return self.Bt_times(self.X)

    @cached_property
    def _both(self) -> tuple[Array, Array]:
        return self._solve(self.W, self.plant.Sigma)

    def _solve(self, W: Array | None, S: Array | None) -> tuple[Array, Array]:
        if self.accuracy is None:
            return lyapunov.solve(self.F, W, S)
        return lyapunov.approximate(self.F, W, S, self.accuracy)
