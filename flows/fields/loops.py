"""The loops that a user's code is given, where a plain `ClosedLoop` will not do."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from flows.calculus.derivatives import Derivative
from flows.closed_loop import ClosedLoop
from flows.lazy import lazy
from flows.plant import Plant
from flows.runtime.backend import in_float64
from flows.types import EPS, TINY, Array, Floats

T = TypeVar("T")
MATRICES = ("X", "Y", "H", "M", "S", "cost", "gradient")
_WRITABLE = frozenset(("K", "F", *MATRICES))
CENTRAL_STEP = EPS ** (1 / 3)  # relative; it balances rounding and truncation


def call_on_copy(function: Callable[[ClosedLoop], T], loop: ClosedLoop) -> T:
    """The function may then change the arrays in place, as in `K += step`."""
    if type(loop.K) is not np.ndarray:
        return function(loop)
    copy, known = object.__new__(type(loop)), vars(loop).copy()
    for name in _WRITABLE.intersection(known):
        known[name] = known[name].copy()
    copy.__dict__, known["t"] = known, np.float64(known["t"])
    with in_float64():
        return function(copy)


def matrices_of(loop: ClosedLoop) -> dict[str, Array]:
    return {name: getattr(loop, name) for name in MATRICES}


class GivenLoop(ClosedLoop):
    """One whose matrices are known already, so that it solves no equation. It notes whether its time is read."""

    def __init__(self, plant: Plant, K: Array, t: Any, matrices: dict[str, Array]) -> None:
        super().__init__(plant._replace(frame=None), K, t=t, together=True)
        vars(self).update(matrices)
        self.times_read: list[Any] = []  # copies share it

    @property
    def t(self) -> Any:
        self.times_read.append(vars(self)["t"])
        return vars(self)["t"]

    @t.setter
    def t(self, value: Any) -> None:
        vars(self)["t"] = value


class MovedLoop(ClosedLoop):
    """The loop at K + hE to first order, where E is direction i of a stack.

    Differences between such loops bring in the rounding of the user's formula, but none of the Lyapunov equations.
    Only a formula that reads X, or Y under output feedback, has those solved again.
    """

    def __init__(self, loop: ClosedLoop, along: Derivative, i: int, h: float) -> None:
        super().__init__(loop.plant, loop.K + h * along.E[i], t=vars(loop)["t"], together=True)
        self._origin, self._along, self._i, self._h = loop, along, i, h

    def _moved(self, name: str) -> Floats:
        change = getattr(self._along, name)
        return getattr(self._origin, name) + self._h * (change[self._i] if change.ndim == 3 else change)

    @lazy
    def H(self) -> Floats:
        return self._moved("H")

    @lazy
    def M(self) -> Floats:
        return self._moved("M")

    @lazy
    def S(self) -> Floats:
        return self._moved("S")

    @lazy
    def gradient(self) -> Floats:
        return self._moved("gradient")

    @lazy
    def Y(self) -> Floats:
        return self.S if self.plant.C is None else ClosedLoop.Y.compute(self)

    @lazy
    def cost(self) -> Floats:
        return self._origin.cost + self._h * np.vdot(self._origin.gradient, self._along.E[self._i])


def relative_lengths(loop: ClosedLoop, directions: Floats) -> Floats:
    """Of a stack of changes of K, against the change of each entry that would double the cost. That needs no units."""
    curvatures = np.abs(np.outer(loop.H.diagonal(), loop.S.diagonal())) / (abs(loop.cost) + TINY)
    is_usable = (curvatures > 0) & (loop.cost != 0)
    weights = np.where(is_usable, np.sqrt(curvatures), 1 / (np.abs(loop.K).max() or 1.0))
    return np.abs(directions * weights).max(axis=(1, 2))


def central_differences(formula: Callable[[int, float], Floats], lengths: Floats) -> Floats:
    """The derivative of formula(i, h) by h, for each of a stack of directions with these relative lengths."""
    steps = CENTRAL_STEP / np.where(lengths > 0, lengths, 1.0)
    return np.array([(formula(i, h) - formula(i, -h)) / (2 * h) for i, h in enumerate(steps)])


def forward_differences(formula: Callable[[int, float], Floats], lengths: Floats) -> Floats:
    """The same with half the work and half the digits, which will do for steering Newton's iteration."""
    steps, here = EPS**0.5 / np.where(lengths > 0, lengths, 1.0), formula(0, 0.0)
    return np.array([(formula(i, h) - here) / h for i, h in enumerate(steps)])
