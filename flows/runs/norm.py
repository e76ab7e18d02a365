"""The relative distance of a gain from its limit, in a norm that does not depend on the units."""

from typing import Any, NamedTuple

import numpy as np

from flows.design.limit import Limit
from flows.frame import Frame
from flows.runs.state import State
from flows.runtime.backend import namespace
from flows.types import TINY, Floats, Mask
from flows.validation.errors import InputError

# These two are shares of an entry's natural size.
SMALLEST_SCALE = 1e-3  # what stands in for a limit of zero
ZERO_ENTRY = 1e-10  # an entry of the limit below this is taken for a zero

LARGEST_SIZE = 1e140  # squares and sums of sizes up to this, and down to its inverse, fit in float64


class ErrorNorm(NamedTuple):
    K: Floats  # the limit
    scale: Floats  # the size against which each entry is judged
    size: float  # ‖K‖_F, or its stand-in
    entries: float  # how many are free
    projector: Floats | None = None  # onto the states that count, if not all do
    to_frame: Floats | None = None  # the map to the gain in a `Frame`, divided by its size there
    tangents: tuple[Floats, Floats] | None = None  # of a family of limits, with their pseudoinverse

    def error(self, K: Any) -> Any:
        """The larger of the plain relative error and the entries' root-mean-square relative error."""
        delta = K - self.K if self.projector is None else (K - self.K) @ self.projector
        if self.tangents is not None:
            directions, shares = self.tangents
            delta = delta - (delta.reshape(-1, len(shares)) @ shares @ directions).reshape(delta.shape)
        plain = (delta**2).sum() / self.size**2
        balanced = ((delta / self.scale) ** 2).sum() / self.entries
        if self.to_frame is not None:
            plain = namespace(K).maximum(plain, ((delta @ self.to_frame) ** 2).sum())
        return namespace(K).maximum(balanced, plain) ** 0.5

    def of_state(self, state: State) -> "ErrorNorm":
        """A run is at its limit only once it is at rest there."""
        return self if state.blocks == 1 else self._replace(K=state.at_rest(self.K), scale=state.tiled(self.scale))

    def across(self, directions: Floats) -> "ErrorNorm":
        """The distance from the nearest of a family of limits, which runs along this stack of directions."""
        flat, scale = directions.reshape(len(directions), -1), self.scale.ravel()
        flat = flat / (np.linalg.norm(flat / scale, axis=1, keepdims=True) + TINY)
        return self._replace(tangents=(flat, np.linalg.pinv(flat / scale) / scale[:, None]))

    def also_in(self, frame: Frame, leniency: float) -> "ErrorNorm":
        """With the error in these coordinates too, since large entries can nearly cancel in the closed loop."""
        size = leniency * np.linalg.norm(frame.gain)
        return self._replace(to_frame=frame.inward / size) if size else self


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
