"""The evidence that a user's field is at rest: it vanishes with the gradient, or Newton's method finds its zero."""

import numpy as np

from flows.equation.base import Equation
from flows.equation.examination import given_loop, on_numpy
from flows.equation.jacobians import jacobian_at
from flows.plant import Plant
from flows.types import EPS, Floats
from flows.validation.programs import REPEATS

MOST_STEPS, GROWTH = 40, 10  # of the search, and the factor from one length of a step to the next
LONGEST_MOVE = 0.3  # relative, in one such step
ROUNDING_SAMPLES, ROUNDING_FACTOR = (
    3,
    30,
)  # a field within this factor of the largest of so many rounding errors is zero
NEARLY_THERE = 1e-3  # the relative move below which that is tested


def value_without_gradient(equation: Equation, plant: Plant, t: float, Z: Floats) -> Floats:
    """What the field would be at Z if that gain were stationary. Of a random field, the largest of several draws."""
    plain, at = on_numpy(equation), equation.reduced_state(Z)
    loop = given_loop(plant, t, plain.gain(at))
    vars(loop)["gradient"] = np.where(equation.free_gain, 0.0, loop.gradient)
    if plant.structure is None and not equation.is_masked:
        vars(loop)["M"] = 0 * loop.M
    return np.abs([plain.value(loop, at) for _ in range(REPEATS if equation.is_random else 1)]).max(axis=0)


def rests_at_stationary_gain(equation: Equation, plant: Plant, t: float, Z: Floats, limit: Floats) -> bool:
    """Whether the field stops at this stationary gain, which is next to Z.

    A normalized gradient is 0/0 there. It stops all the same, since it points back from the other side.
    """
    value = value_without_gradient(equation, plant, t, Z)
    if not np.isnan(value).any() or equation.reduced.has_state:
        return not value.any()
    ahead = limit - equation.gain(Z)
    return not np.vdot(on_numpy(equation).evaluate(plant, t, limit + ahead)[1], ahead) > 0


def reads_time_at(equation: Equation, plant: Plant, t: float, Z: Floats) -> bool:
    """A function may begin to read the time only on its way."""
    plain, at = on_numpy(equation), equation.reduced_state(Z)
    loop = given_loop(plant, t, plain.gain(at))
    plain.value(loop, at)
    return bool(loop.times_read)


@np.errstate(all="ignore")
def rest_point(equation: Equation, plant: Plant, t: float, Z: Floats, scale: Floats, reach: float) -> Floats | None:
    """The zero of the field to which the flow leads from Z, as a reduced state. None if it is not within `reach`.

    This is pseudo-transient continuation, as in Kelley and Keyes (1998): linearly implicit Euler steps that grow from
    the length t until they are Newton's. Unlike those, they keep to the right member of a family of zeros.
    `reach` is relative to `scale` + |Z|.
    """
    plain, start = on_numpy(equation), equation.reduced_state(Z)
    sizes = plain.entries(equation.reduced_state(scale) + np.abs(start))
    here, length, move = start, t or EPS, 0.0
    loop, v = plain.evaluate(plant, t, here)
    for _ in range(MOST_STEPS):
        if move < NEARLY_THERE and (np.abs(v) <= ROUNDING_FACTOR * _rounding(plain, plant, t, here, v, sizes)).all():
            return here
        step = jacobian_at(plain, loop, here, EPS * sizes)(length)(length * plain.entries(v))
        there, move = here + plain.from_entries(step), np.abs(step / sizes).max()
        if np.abs(plain.entries(there - start) / sizes).max() > reach:
            return None
        if move <= LONGEST_MOVE and np.isfinite((at := plain.evaluate(plant, t, there))[1]).all():
            here, (loop, v), length = there, at, GROWTH * length
            sizes = np.maximum(sizes, np.abs(plain.entries(here)))
        else:
            length /= GROWTH
    return None


def _rounding(plain: Equation, plant: Plant, t: float, Z: Floats, v: Floats, sizes: Floats) -> Floats:
    """By how much each entry of the field v changes with the last bits of Z."""
    changes = 2 * EPS * sizes * np.random.default_rng(0).standard_normal((ROUNDING_SAMPLES, len(sizes)))
    values = [plain.evaluate(plant, t, Z + plain.from_entries(change))[1] for change in changes]
    return np.nan_to_num(np.abs(values - v)).max(axis=0)
