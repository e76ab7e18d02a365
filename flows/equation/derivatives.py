"""The derivatives of an equation's slope along a stack of directions, as NumPy arrays.

A built-in field has a formula for them, and a subclass of `Field` gets them by automatic differentiation. Plain Python
gets them by the chain rule, with differences for the user's own formula.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from flows.calculus.derivatives import Derivative, derivatives
from flows.closed_loop import ClosedLoop
from flows.equation.base import Equation, Map
from flows.equation.stateful import StatefulEquation
from flows.fields.function import FunctionField
from flows.fields.loops import CENTRAL_STEP, MovedLoop, central_differences, relative_lengths
from flows.numerics.jacobian import matrix_of
from flows.numerics.spectra import norm
from flows.plant import Plant
from flows.runtime.backend import Backend
from flows.types import TINY, Array, Floats


def slope_derivatives(equation: Equation, loop: ClosedLoop, Z: Floats, rough: bool) -> Map:
    """For an equation that is its own `reduced` one, with the `loop` at Z. Rough ones only steer an iteration."""
    if not equation.runs_on_numpy:
        return lambda E: Backend.jax.run(_automatic, loop.plant, equation, loop.t, Z, E)
    field: Any = equation.field
    along = derivatives(loop, rough)
    if isinstance(equation, StatefulEquation):
        return partial(_of_state, equation, loop, Z, along)
    if isinstance(field, FunctionField):
        return lambda E: equation.masked(field.derivative(loop, along(E), rough))
    if rough or field.has_exact_derivative:
        return lambda E: equation.masked(field.derivative(loop, along(E)))
    return lambda stack: np.array([_central_difference(equation, loop, along(E)) for E in stack])


@np.errstate(all="ignore")
def jacobian_matrix(equation: Equation, loop: ClosedLoop, Z: Floats, rough: bool) -> Floats:
    """Of any equation, over the free entries. The slope is linear in v and Z, so it maps their derivatives too."""
    of_v = slope_derivatives(equation.reduced, loop, equation.reduced_state(Z), rough)

    def of_slope(directions: Floats) -> Floats:
        changes = of_v(np.array([equation.reduced_state(E) for E in directions]))
        return np.array(list(map(equation.slope, changes, directions)))

    return matrix_of(of_slope, equation.free, len(loop.F))


def _of_state(
    equation: StatefulEquation, loop: ClosedLoop, Z: Floats, along: Callable[[Floats], Derivative], directions: Floats
) -> Floats:
    d = along(equation.gain_derivatives(Z, directions))
    lengths = np.maximum(equation.relative_lengths(Z, directions), relative_lengths(loop, d.E))
    return central_differences(lambda i, h: equation.formula(MovedLoop(loop, d, i, h), Z + h * directions[i]), lengths)


def _automatic(plant: Plant, equation: Equation, t: Any, Z: Array, directions: Array) -> Array:
    import jax

    return jax.vmap(jax.linearize(lambda Z: equation.evaluate(plant, t, Z)[1], Z)[1])(directions)


def _central_difference(equation: Equation, loop: ClosedLoop, d: Derivative) -> Floats:
    """The step is measured by what it does to S and M, so it suits any units and any distance from the edge."""
    relative_change = max(norm(d.S) / (norm(loop.S) + TINY), norm(d.M) / (norm(loop.H) * norm(loop.X) + TINY) ** 0.5)
    h = CENTRAL_STEP / (relative_change or 1.0)
    ahead, behind = (equation.evaluate(loop.plant, loop.t, loop.K + step * d.E)[1] for step in (h, -h))
    return (ahead - behind) / (2 * h)
