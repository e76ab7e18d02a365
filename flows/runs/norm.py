"""The relative distance of a gain from its limit, in a way that no choice of units can fool."""

from typing import Any, NamedTuple

import numpy as np

from flows.analysis.evaluate import Evaluation
from flows.design.hewer import COSTLESS_STATE
from flows.plant import Plant
from flows.runtime.backend import namespace
from flows.types import Floats
from flows.validation.errors import InputError

# These three are shares of an entry's natural size.
SMALLEST_SCALE = 1e-3  # what stands in for a limit of zero
ZERO_ENTRY = 1e-10  # an entry of the limit below this is taken for a zero
ZERO_GAIN = 1e-13  # a limit with all entries below this is nothing but rounding

LARGEST_SIZE = 1e140  # squares and sums of sizes up to this, and down to its inverse, fit in float64


class ErrorNorm(NamedTuple):
    K: Floats  # the limit
    scale: Floats  # the size against which each entry is judged
    size: float  # ‖K‖_F, or its stand-in
    entries: float  # how many are free
    projector: Floats | None = None  # onto the states that count, if not all do

    def error(self, K: Any) -> Any:
        """The larger of the plain relative error and the entries' root-mean-square relative error."""
        delta = K - self.K if self.projector is None else (K - self.K) @ self.projector
        plain = (delta**2).sum() / self.size**2
        balanced = ((delta / self.scale) ** 2).sum() / self.entries
        return namespace(K).maximum(balanced, plain) ** 0.5


def state_scales(at: Evaluation) -> Floats:
    """√Xᵢᵢ, by which each state becomes free of units. A state that never costs anything gets its size from Y."""
    values, variances = np.abs(at.X.diagonal()), at.Y.diagonal()
    is_excited = variances > COSTLESS_STATE * variances.max()
    typical = (abs(at.cost) or 1.0) / np.where(is_excited, variances, variances.max())
    return np.sqrt(np.where(values > COSTLESS_STATE * typical, values, typical))


def _natural_sizes(plant: Plant, limit: Evaluation) -> Floats:
    """What each entry of K = H⁻¹(BᵀXA + Nᵀ) would be if nothing cancelled. It has that entry's units."""
    states = state_scales(limit)
    root = np.sqrt(limit.H.diagonal())
    inputs = states @ np.abs(plant.input_matrix)
    inputs = np.where(inputs > 0, inputs, root)
    advanced = plant.dynamics.advanced(states, np.abs(plant.A))
    terms = inputs[:, None] * np.maximum(advanced, states) + np.abs(plant.cross_term.T)
    scale = root[:, None] * root
    sizes = np.abs(np.linalg.inv(limit.H / scale) / scale) @ terms
    if (C := plant.C) is None:
        return sizes
    # With outputs: the input that such a state gain would make, over the size of each output.
    outputs = np.sqrt(np.abs(np.diag(C @ limit.Y @ C.T)))
    outputs = np.where(outputs > 0, outputs, outputs.max() or 1.0)
    return np.outer(np.sqrt(sizes**2 @ np.abs(limit.Y.diagonal()) / len(limit.Y)), 1 / outputs)


def error_norm(plant: Plant, limit: Evaluation, blur: float) -> ErrorNorm:
    """Each entry is judged against the typical size of its row and column, with the units taken out.

    An entry whose limit is zero has no size of its own, and a flow mixes the others' rounding into
    it. Its scale is therefore at least `blur`, the size at which that rounding is within tolerance.
    """
    free, sizes = plant.free, _natural_sizes(plant, limit)
    if not 1 / LARGEST_SIZE < sizes.min() <= sizes.max() < LARGEST_SIZE:
        raise InputError(
            f"The gain's entries have natural sizes from {sizes.min():.0e} to {sizes.max():.0e}, whose squares are "
            "beyond float64. Rescale the states, inputs or weights."
        )
    squares = (limit.K / sizes) ** 2
    columns = np.maximum(squares.sum(0) / np.maximum(free.sum(0), 1), SMALLEST_SCALE**2)
    rows = (squares / columns).sum(1) / np.maximum(free.sum(1), 1)
    scale = sizes * np.maximum(np.sqrt(rows[:, None] * columns), SMALLEST_SCALE)
    size = float(np.linalg.norm(scale if squares.max() < ZERO_GAIN**2 else limit.K))
    scale = np.where(squares < ZERO_ENTRY**2, np.maximum(scale, min(blur, size)), scale)
    return ErrorNorm(limit.K, scale, size, float(free.sum()))
