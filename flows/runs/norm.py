"""The relative distance of a gain from its limit, in a norm that does not depend on the units."""

from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np

from flows.design.limit import Limit
from flows.equation.base import Equation
from flows.equation.momentum import MomentumEquation
from flows.frame import Frame
from flows.runtime.backend import namespace
from flows.types import TINY, Floats, Mask
from flows.validation.errors import InputError

# These two are shares of an entry's natural size.
SMALLEST_SCALE = 1e-3  # what stands in for a limit of zero
ZERO_ENTRY = 1e-10  # an entry of the limit below this is taken for a zero

LARGEST_SIZE = 1e140  # squares and sums of sizes up to this, and down to its inverse, fit in float64


class Norm(Protocol):
    """The distance of a whole state Z from its limit, as a driver asks for it."""

    @property
    def scale(self) -> Floats:
        """The size against which each entry of Z is judged."""

    def error(self, Z: Any, /) -> Any: ...


class ErrorNorm(NamedTuple):
    K: Floats  # the limit
    scale: Floats  # the size against which each entry is judged
    size: float  # ‖K‖_F, or its stand-in
    entries: float  # how many are free
    projector: Floats | None = None  # onto the states that count, if not all do
    to_frame: Floats | None = None  # the map to the gain in a `Frame`, divided by its size there
    tangents: tuple[Floats, Floats] | None = None  # of a family of limits, with their pseudoinverse

    def error(self, K: Any, momentum: Any = None) -> Any:
        """The larger of the plain relative error and the entries' root-mean-square relative error."""
        squares = self._squares(K - self.K)
        if momentum is not None:
            squares = [a + b for a, b in zip(squares, self._squares(momentum), strict=True)]
        return reduce(namespace(K).maximum, squares) ** 0.5

    def _squares(self, delta: Any) -> list[Any]:
        delta = delta if self.projector is None else delta @ self.projector
        if self.tangents is not None:
            directions, shares = self.tangents
            delta = delta - (delta.reshape(-1, len(shares)) @ shares @ directions).reshape(delta.shape)
        squares = [(delta**2).sum() / self.size**2, ((delta / self.scale) ** 2).sum() / self.entries]
        return squares if self.to_frame is None else [*squares, ((delta @ self.to_frame) ** 2).sum()]

    def across(self, directions: Floats) -> "ErrorNorm":
        """The distance from the nearest of a family of limits, which runs along this stack of directions."""
        flat, scale = directions.reshape(len(directions), -1), self.scale.ravel()
        flat = flat / (np.linalg.norm(flat / scale, axis=1, keepdims=True) + TINY)
        return self._replace(tangents=(flat, np.linalg.pinv(flat / scale) / scale[:, None]))

    def also_in(self, frame: Frame, leniency: float) -> "ErrorNorm":
        """With the error in these coordinates too, since large entries can nearly cancel in the closed loop."""
        size = leniency * np.linalg.norm(frame.gain)
        return self._replace(to_frame=frame.inward / size) if size else self


class MomentumNorm(NamedTuple):
    """A run is at its limit only once it is at rest there. The momentum μV has the units of the gain."""

    of_gain: ErrorNorm
    mass: float

    @property
    def scale(self) -> Floats:
        return namespace(self.of_gain.scale).concatenate([self.of_gain.scale, self.of_gain.scale / self.mass]).ravel()

    def error(self, Z: Any) -> Any:
        K, V = Z.reshape(2, *self.of_gain.K.shape)
        return self.of_gain.error(K, self.mass * V)


class RestState(NamedTuple):
    """Where a field is known to vanish."""

    Z: Floats
    weights: Floats  # of the entries' distances from it. Zeros if the field vanishes at every state with that gain


class StateNorm(NamedTuple):
    """The larger of the gain's error, and the root-mean-square distance of a user's state from its rest."""

    of_gain: ErrorNorm
    equation: Equation
    rest: RestState
    scale: Floats

    def error(self, Z: Any) -> Any:
        of_state = (((Z - self.rest.Z) * self.rest.weights) ** 2).mean() ** 0.5
        return namespace(Z).maximum(self.of_gain.error(self.equation.gain(Z)), of_state)


def state_norm(equation: Equation, of_gain: ErrorNorm, rest: RestState | None) -> Norm:
    if isinstance(equation, MomentumEquation):
        return MomentumNorm(of_gain, equation.mass)
    if not equation.has_state:
        return of_gain
    scale = equation.scale(of_gain.scale)
    return StateNorm(of_gain, equation, rest or RestState(0 * scale, 0 * scale), scale)


def error_norm(free: Mask, limit: Limit, least_scale: float) -> ErrorNorm:
    """Each entry is judged against the typical size of its row and column, with the natural sizes taken out.

    An entry whose limit is zero has no size of its own, and a flow mixes the others' rounding into
    it. Its scale is therefore at least `least_scale`, the size at which that rounding is within tolerance.
    """
    K, sizes = limit.evaluation.K, limit.sizes
    if not 1 / LARGEST_SIZE < sizes.min() <= sizes.max() < LARGEST_SIZE:
        raise InputError(
            f"The gain's entries have natural sizes from {sizes.min():.0e} to {sizes.max():.0e}, whose squares are "
            "beyond float64. Rescale the states, inputs or weights."
        )
    squares = (K / sizes) ** 2
    columns = np.maximum(squares.sum(0) / np.maximum(free.sum(0), 1), SMALLEST_SCALE**2)
    rows = (squares / columns).sum(1) / np.maximum(free.sum(1), 1)
    scale = sizes * np.maximum(np.sqrt(rows[:, None] * columns), SMALLEST_SCALE)
    size = limit.size * (SMALLEST_SCALE if limit.is_zero else 1)
    scale = np.where(squares < ZERO_ENTRY**2, np.maximum(scale, min(least_scale, size)), scale)
    return ErrorNorm(K, scale, size, float(free.sum()))
