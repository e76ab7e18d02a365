"""The paper's matrices at one gain, in the user's coordinates but worked out in others where that saves digits."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from flows.frame import Frame, frame_at
from flows.lazy import lazy
from flows.lyapunov.cancellation import Cancellation
from flows.matrices import Matrices
from flows.numerics.linalg import symmetric
from flows.plant import Plant
from flows.problem import as_gain, check_problem, plant_of
from flows.runtime.backend import is_jax
from flows.types import Array, Floats


def _in_any_frame(attribute: lazy, outward: Callable[[Array, Frame], Array]) -> Any:
    """That attribute of `Matrices`, with the way back from a frame to the user's coordinates."""

    @functools.wraps(attribute.compute)
    def compute(loop: ClosedLoop) -> Array:
        value = loop.read(attribute.value_for)
        return value if loop.frame is None else outward(value, loop.frame)

    return lazy(compute)


def _checked(problem: Any, K: Any) -> tuple[Plant, Array]:
    check_problem(problem)
    return plant_of(problem), K if is_jax(K) else as_gain(problem, "K", K)


class ClosedLoop(Matrices):
    """The plant under u = −Kx, as a field or a stepsize rule sees it.

    It offers the paper's matrices `K`, `F`, `X`, `Y`, `H` and `M`, with `cost` and `gradient`, and computes
    only those that are read. X, Y and all that follows from them are NaN unless K stabilizes.
    With outputs, the matrices are those of the state gain KC, and `S` is CYCᵀ, plus any sensor noise.

    Args:
        plant, K: a `Problem`, and a gain for it.
        t: the flow time. For an iterate it is the sum of the stepsizes so far.
        together: solve for X and Y in one pass, which is cheaper when both will be read.
        accuracy: lets the solves stop early, at the price of their derivatives.
        near: X and Y at a nearby gain, from which such solves can start. Y may be None.

    Example:
        >>> loop = lf.ClosedLoop(lf.Problem(A=1, B=1), K=1)
        >>> loop.X, 2 * loop.M @ loop.Y
        (array([[2.]]), array([[2.]]))
    """

    def __init__(
        self,
        plant: Any,
        K: Array,
        *,
        t: Any = 0.0,
        together: bool = False,
        accuracy: Any = None,
        near: Any = None,
    ) -> None:
        is_users = not isinstance(plant, Plant)
        if is_users:
            plant, K = _checked(plant, K)
        super().__init__(plant, K, together=together, accuracy=accuracy, near=near)
        self.t = t
        self.frame: Any = None  # the `Frame` in which it is solved, if not in the user's coordinates
        if plant.frame is not None and plant.frame.suits(K):
            self._enter(plant.frame, plant.frame.gain_of(K))
        if is_users and not is_jax(K):
            self._solve_quietly()

    X = _in_any_frame(Matrices.X, lambda X, frame: symmetric(frame.T.T @ X @ frame.T))
    Y = _in_any_frame(Matrices.Y, lambda Y, frame: symmetric(frame.inverse @ Y @ frame.inverse.T))
    H = _in_any_frame(Matrices.H, lambda H, frame: H)
    P = _in_any_frame(Matrices.P, lambda P, frame: P)
    M = _in_any_frame(Matrices.M, lambda M, frame: M @ frame.T)
    S = _in_any_frame(Matrices.S, lambda S, frame: symmetric(frame.inward @ S @ frame.inward.T))
    cost = _in_any_frame(Matrices.cost, lambda cost, frame: cost)
    gradient = _in_any_frame(Matrices.gradient, lambda gradient, frame: gradient @ frame.inward.T)

    def is_stable(self, *most_rounds: int) -> Array:
        """Whether K stabilizes. This costs far less than X or Y."""
        return self.read(lambda matrices: Matrices.is_stable(matrices, *most_rounds))

    # For formulas that would cancel digits if they took the matrices above.

    @property
    def inner(self) -> ClosedLoop:
        """The same loop, in the coordinates in which it is solved."""
        if "Y" not in vars(self):
            _ = self.X
        if self.frame is None:
            return self
        inner = ClosedLoop(self.frame.plant, self._matrices.K)
        vars(inner).update(vars(self._matrices))
        return inner

    def inward(self, E: Array) -> Array:
        """A change of K as one of `inner.K`. Read `inner` first."""
        return E if self.frame is None else E @ self.frame.inward

    def outward(self, E: Array) -> Array:
        return E if self.frame is None else E @ self.frame.outward

    @np.errstate(all="ignore")
    def _solve_quietly(self) -> None:
        """The series overflow if K does not stabilize. A driver has silenced NumPy already, but a user has not."""
        if not np.isfinite(self.X).all():
            _ = self.Y, self.gradient

    def _enter(self, frame: Frame, gain: Array) -> None:
        self.frame, self._matrices = frame, Matrices(frame.plant, gain, together=self.together)

    def read(self, formula: Callable[[Matrices], Array]) -> Array:
        """Its value in `frame`. The first equation to be solved settles that, since all take the same powers of F."""
        try:
            if self.frame is None:
                value = formula(self)
                if self.frame is None:  # still
                    return value
            return formula(self._matrices)
        except Cancellation:
            frame = frame_at(self.plant, self.K)
        try:
            self._enter(frame, frame.gain)
            return formula(self._matrices)
        except Cancellation:  # no digit is left even there, so this gain counts as not stabilizing
            self._enter(frame, np.nan * frame.gain)
            return formula(self._matrices)


@np.errstate(all="ignore")
def framed(plant: Plant, K: Floats) -> Plant:
    """The plant with coordinates that suit the gains near K. Compiled code cannot find any by itself."""
    loop = ClosedLoop(plant if plant.frame is None else plant._replace(frame=None), K)
    return plant._replace(frame=loop.frame) if loop.is_stable() and loop.frame is not None else loop.plant
