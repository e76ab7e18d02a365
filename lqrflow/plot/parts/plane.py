"""The cost and a field on a grid over one or two free gain entries."""

from typing import Any, NamedTuple

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.equation.base import Equation
from flows.equation.examination import lasting_equation
from flows.fields import Field, Gradient
from flows.plant import Plant
from flows.problem import Problem, gain_shape, plant_of, with_mask
from flows.runtime.compilation import compiled
from flows.types import Array, Floats
from flows.validation import arrays
from flows.validation.errors import InputError

POINTS = 120  # per axis
PYTHON_STRIDE = 3  # a function of the user's is called at only some of them
COARSE = 48  # per axis, while looking for the view
MOST_ZOOMS = 6  # each doubles the view; a set that still reaches its edge is taken as unbounded
THIN = 0.1  # a set that fills less of its box than this has long thin arms
NEARBY, DWARFING = 0.75, 10  # of the size of the known points, and of the view that this gives
NARROWEST = 0.2  # of the other axis, for an entry that is near zero
AT_EDGE = 1 / 40  # of the view, which is just over one cell of the coarse grid
BLOCK_NUMBERS = 2**22  # in the closed loops that are held at once: 32 MB
LEVEL_SHARES = np.linspace(0.15, 0.93, 8) ** 2  # of the stabilizing set, that lie below each level set
SHOWN_SHARE, HEADROOM = 0.85, 1.15  # of a cost curve, which is infinite at its ends; and the factor above that
Box = Floats  # (free entries, 2): the low and high end of each axis


class Grid(NamedTuple):
    """As in np.meshgrid, the first entry runs along the last index."""

    axes: list[Floats]
    excess: Floats  # of the measure of stability over its bound
    cost: Floats  # NaN outside the stabilizing set
    direction: Floats  # with the free entries along a last axis
    stride: int = 1  # between the points that have a direction


def _evaluate(plant: Plant, equation: Equation, gains: Array) -> tuple[Array, Array]:
    import jax

    def at(K: Array) -> tuple[Array, Array]:
        loop = ClosedLoop(plant, K, together=equation.field.needs_Y)
        return loop.cost, equation.value(loop, K)

    return jax.lax.map(at, gains)


def free_entries(problem: Problem, field: Field) -> Any:
    entries = np.flatnonzero(plant_of(with_mask(problem, field.mask)).free)
    if len(entries) > 2:
        raise InputError(
            f"A landscape needs a gain with one or two free entries, and this one has {len(entries)}. "
            "Use a smaller plant, or a mask that frees two."
        )
    return entries


def entry_names(problem: Problem, entries: Any) -> list[str]:
    return [f"$K_{{{i + 1},{j + 1}}}$" for i, j in (divmod(entry, gain_shape(problem)[1]) for entry in entries)]


def view_of(problem: Problem, entries: Any, limits: Any, known: list[Floats]) -> Box:
    """The user's limits, or else a box around these stabilizing gains."""
    if limits is None:
        return stabilizing_box(problem, entries, np.array([K.ravel()[entries] for K in known]))
    box = arrays.matrix("limits", limits, (len(entries), 2), "low and high for each free entry")
    if (box[:, 0] >= box[:, 1]).any():
        raise InputError(f"limits is {box.tolist()}. Give the low end of each axis first.", "limits")
    return box


def gains_in(problem: Problem, entries: Any, box: Box, points: int) -> tuple[list[Floats], Floats]:
    axes = [np.linspace(low, high, points) for low, high in box]
    gains = np.zeros((points ** len(entries), plant_of(problem).free.size))
    gains[:, entries] = np.stack(np.meshgrid(*axes), axis=-1).reshape(len(gains), -1)
    return axes, gains.reshape(-1, *gain_shape(problem))


def excess_of(problem: Problem, gains: Floats) -> Floats:
    plant = plant_of(problem)
    blocks = np.array_split(gains, min(1 + len(gains) * problem.n**2 // BLOCK_NUMBERS, len(gains)))
    return np.concatenate([plant.excess(K) for K in blocks])


def evaluate_grid(problem: Problem, field: Field, entries: Any, box: Box) -> Grid:
    axes, gains = gains_in(problem, entries, box, POINTS if len(entries) == 2 else 5 * POINTS)
    shape = tuple(map(len, axes))
    excess = excess_of(problem, gains)
    plant = plant_of(problem)
    equation = lasting_equation(field, plant, plant_of(with_mask(problem, field.mask)).free).reduced
    compilable = Equation(Gradient(), plant.free) if equation.is_plain else equation
    cost, direction = compiled(_evaluate)(plant, compilable, gains)
    stride = PYTHON_STRIDE if equation.is_plain else 1
    if equation.is_plain:
        coarse = gains.reshape(*shape, -1)[(slice(None, None, stride),) * len(shape)]
        with np.errstate(all="ignore"):
            direction = np.array([equation.evaluate(plant, 0.0, K)[1] for K in coarse.reshape(-1, *gains.shape[1:])])
    direction = direction.reshape(*(len(axis[::stride]) for axis in axes), -1)[..., entries]
    return Grid(axes, excess.reshape(shape), cost.reshape(shape), direction, stride)


def cost_ceiling(curve: Floats, of_runs: list[float]) -> float:
    """The top of an axis for the finite costs along a line of gains, and for those that runs reach."""
    most_of_curve = np.quantile(curve, SHOWN_SHARE) if curve.size else 0.0
    return HEADROOM * float(max([most_of_curve, *of_runs])) or 1.0


def stabilizing_box(problem: Problem, entries: Any, inside: Floats) -> Box:
    """A box around the stabilizing set, found by zooming out from known stabilizing points.

    The set can be unbounded, thin, or so large that those points would be lost in it. The box then holds
    the points, and the part of the set that lies near them.
    """

    def stabilizing(box: Box) -> Floats:
        _, gains = gains_in(problem, entries, box, COARSE)
        return gains[excess_of(problem, gains) < 0].reshape(-1, gains[0].size)[:, entries]

    def extent(box: Box) -> Box:
        return _bounds(np.vstack([stabilizing(box), inside]))

    def widened(box: Box, margin: Any) -> Box:
        return box + np.reshape(margin, (-1, 1)) * np.array([-1, 1])

    size = np.abs(inside).max(axis=0)
    size = np.maximum(size, NARROWEST * size.max()) if size.any() else size + 1
    box = widened(_bounds(inside), 2 * size)
    near = extent(widened(_bounds(inside), np.maximum(np.ptp(inside, axis=0), size) * NEARBY))
    near = widened(near, np.maximum(np.ptp(near, axis=1), NEARBY * size) / 10)
    for _ in range(MOST_ZOOMS):
        found, width = extent(box), np.ptp(box, axis=1)
        reaches_edge = (np.abs(found - box).min(axis=1) < width * AT_EDGE).astype(float)
        if not reaches_edge.any():
            break
        box = widened(box, reaches_edge * width / 2)
    else:
        return near
    for _ in range(2):  # a coarse grid misses the tips of corners
        box = widened(found, np.maximum(np.ptp(found, axis=1) / 4, np.ptp(box, axis=1) / 20))
        found = extent(box)
    box = widened(found, np.ptp(box, axis=1) / 15)
    mostly_empty = len(stabilizing(box)) < THIN * COARSE ** len(entries)
    dwarfs = len(inside) > 2 and (np.ptp(box, axis=1) > DWARFING * np.ptp(near, axis=1)).any()
    return min(near, box, key=lambda box: np.ptp(box, axis=1).prod()) if mostly_empty or dwarfs else box


def _bounds(points: Floats) -> Box:
    return np.stack([points.min(axis=0), points.max(axis=0)], axis=1)
