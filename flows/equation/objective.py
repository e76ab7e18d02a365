"""What Armijo's rule descends: the cost, or a field's own `objective`."""

from typing import Any

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.fields.base import DerivedField, Field
from flows.fields.loops import call_on_copy, central_differences, relative_lengths
from flows.plant import Plant
from flows.runtime.backend import Backend, choose, namespace
from flows.runtime.strategy import Strategy, runs_on_numpy
from flows.types import Array
from flows.validation.functions import returned_array
from flows.validation.programs import Fingerprint

SAFE_DIFFERENCE = 1e-9  # of the objective: a smaller change of it may be mostly rounding


class Objective(Strategy, backend=Backend.numpy):
    """That of the field which defines it."""

    def __init__(self, field: Field) -> None:
        self.field, self.fingerprint = field, Fingerprint()

    def value(self, loop: ClosedLoop) -> Array:
        return returned_array("field", call_on_copy(self.field.objective, loop), (), "a number", "field's objective")

    def slope(self, loop: ClosedLoop, E: Array) -> Array:
        """Its derivative along E."""
        return self._with_slope(loop.plant, loop.t, loop.K, E)[1]

    def change(self, loop: ClosedLoop, E: Array) -> Array:
        """From K to K + E, or NaN if that does not stabilize.

        Where the difference would cancel, it is the trapezoidal rule on the slopes, as in the approximate Wolfe
        conditions of Hager and Zhang (2005).
        """
        (before, first), (after, last) = (self._with_slope(loop.plant, loop.t, K, E) for K in (loop.K, loop.K + E))
        return choose(abs(after - before) < SAFE_DIFFERENCE * abs(before), (first + last) / 2, after - before)

    def _with_slope(self, plant: Plant, t: Any, K: Array, E: Array) -> tuple[Array, Array]:
        if namespace(K) is not np:
            return _automatic(plant, self, t, K, E)
        if not runs_on_numpy(self.field):
            return Backend.jax.run(_automatic, plant, self, t, K, E)

        def at(i: int, h: float) -> Any:
            loop = ClosedLoop(plant, K + h * E, t=t)
            return self.value(loop) if np.isfinite(loop.cost) else np.float64(np.nan)

        return at(0, 0.0), central_differences(at, relative_lengths(ClosedLoop(plant, K), E[None]))[0]


def _automatic(plant: Plant, objective: Objective, t: Any, K: Array, E: Array) -> tuple[Array, Array]:
    import jax

    def at(K: Array) -> Array:
        loop = ClosedLoop(plant, K, t=t)
        return jax.numpy.where(jax.numpy.isfinite(loop.cost), objective.value(loop), np.nan)

    return jax.jvp(at, (K,), (E,))


def objective_of(field: Field) -> Objective | None:
    """None for the cost, whose changes have an exact formula."""
    if type(field).objective is not Field.objective:
        return Objective(field)
    return objective_of(field.field) if isinstance(field, DerivedField) else None
