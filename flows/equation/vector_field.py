"""An equation in the form that other libraries' solvers take."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flows.closed_loop import ClosedLoop
from flows.equation.base import Equation
from flows.equation.choice import equation_of, has_own_state
from flows.equation.derivatives import jacobian_matrix
from flows.equation.examination import remedy_for_tracing
from flows.equation.stateful import StatefulEquation
from flows.plant import Plant
from flows.runtime.backend import is_jax, is_tracer, namespace
from flows.runtime.compilation import prepared_jax
from flows.runtime.strategy import holds_tracers
from flows.types import Array, Floats
from flows.validation import arrays, masks
from flows.validation.errors import InputError
from flows.validation.programs import explaining_tracer_errors
from flows.validation.text import shape_text
from flows.validation.tracing import check_float64


class VectorField:
    """The right-hand side of a flow, as `vector_field` returns it. `v(t, K)` is dK/dt, in the shape of K.

    K may be a matrix or flat, row by row, and a NumPy or a JAX array. Entries off a mask count as zero, and do not
    move. Where K does not stabilize the result is NaN, so an adaptive solver rejects that step.
    For a field with a state, the flat state y takes the place of K.

    Args:
        plant, equation: the problem and the field, as `vector_field` supplies them.

    Example:
        >>> v = lf.vector_field(lf.Problem(A=1, B=1), lf.Momentum("gradient", mass=0.5))
        >>> y = v.start(1)
        >>> y, v(0, y), v.gain(y)
        (array([1., 0.]), array([ 0., -4.]), array([[1.]]))
    """

    def __init__(self, plant: Plant, equation: Equation) -> None:
        self._plant, self._equation = plant, equation

    def __call__(self, t: Any, K: ArrayLike, args: Any = None) -> Any:
        """dK/dt. `args` is ignored: diffrax passes it."""
        if np.size(t) > 1:
            raise InputError("t is an array. The time comes first, as in v(t, K). odeint needs tfirst=True.", "t")
        y = self._checked(K)
        Z = y.reshape(self._equation.free.shape)
        if self._is_traced(t, y):
            return _traced_slope(self._plant, self._equation, t, Z).reshape(y.shape)
        return namespace(y).asarray(self._evaluate(t, np.asarray(Z))[1].reshape(y.shape))

    def jacobian(self, t: Any, K: ArrayLike, args: Any = None) -> Any:
        """The derivative of the flat `v(t, K)` by the flat K, for `jac=` of `solve_ivp`.

        It is zero where K does not stabilize, because SciPy's BDF asks for it there, and would fail on NaN.
        """
        y, equation = self._checked(K).ravel(), self._equation
        if self._is_traced(t, y):
            return prepared_jax().jacfwd(self, 1)(t, y)
        Z = np.where(equation.free, np.reshape(y, equation.free.shape), 0.0)
        (loop, slope), J = self._evaluate(t, Z), np.zeros((Z.size, Z.size))
        if np.isfinite(slope).all():
            J[np.ix_(*[equation.free.ravel()] * 2)] = jacobian_matrix(equation, loop, Z, rough=False)
        return namespace(y).asarray(J)

    def start(self, K0: ArrayLike) -> Any:
        """The flat state of a run that starts at the gain K0."""
        free = self._equation.free_gain
        if is_jax(K0):
            K = _reshaped("K0", _floats("K0", K0), free.shape).reshape(free.shape)
        else:
            K = arrays.gain("K0", K0, free.shape, "the shape of the gain")
            masks.check_on_mask("K0", K, free)
        if not has_own_state(self._equation.field):
            return self._equation.start(K).ravel()
        equation = equation_of(self._equation.field, free, K if is_tracer(K) else np.asarray(K))
        if isinstance(equation, StatefulEquation) and not is_tracer(equation.first):
            equation.check_start()
            self._equation = equation  # only the start tells the form of the state
        return namespace(K).asarray(equation.start(K))

    def gain(self, y: ArrayLike) -> Any:
        """The gain of a flat state. For several states, one in each row, it is a stack of gains."""
        states, equation = _floats("y", y), self._equation
        size, shape = equation.free.size, equation.free.shape
        if states.ndim < 2 or states.shape == shape:
            return equation.gain(_reshaped("y", states, shape).reshape(shape))
        if states.shape[1:] not in ((size,), shape):
            remedy = "Transpose it, as in sol.y.T." if len(states) == size else "Check that it belongs to this field."
            raise InputError(f"y is {shape_text(states.shape)}, but each row must have {size} entries. {remedy}", "y")
        return equation.gains(states.reshape(-1, *shape))

    def _checked(self, K: ArrayLike) -> Array:
        y, equation = _floats("K", K), self._equation
        if equation.has_state and y.size != equation.free.size:
            raise InputError(
                f"The field {equation.field.name} has a state of {equation.free.size} numbers, and was given "
                f"{y.size}. Start from v.start(K0), and read the gain with v.gain(y).",
                "K",
            )
        return _reshaped("K", y, equation.free.shape)

    def _is_traced(self, t: Any, y: Array) -> bool:
        """Plain JAX arrays go by way of NumPy, which compiles nothing, and has the safeguards for hard plants."""
        return is_jax(self._plant.A) or is_tracer(t) or is_tracer(y) or holds_tracers(self._equation)

    @np.errstate(all="ignore")
    def _evaluate(self, t: Any, Z: Floats) -> tuple[Any, Floats]:
        equation = self._equation
        if not np.isfinite(Z).all():
            return None, np.full_like(Z, np.nan)
        loop, slope = equation.evaluate(self._plant, float(t), equation.restricted(Z))
        return loop, slope if np.isfinite(slope).all() else np.full_like(Z, np.nan)

    def __repr__(self) -> str:
        return f"VectorField({self._equation.field!r})"


def _floats(name: str, value: Any) -> Array:
    """Unlike `arrays.real_array`, this lets NaN and tracers pass."""
    if not is_jax(value):
        return arrays.real_array(name, value, finite=False)
    check_float64()
    return value.astype(float)


def _reshaped(name: str, y: Array, shape: tuple[int, ...]) -> Array:
    """The same array, if it has this shape or is that as a vector."""
    size = int(np.prod(shape))
    if y.shape not in (shape, (size,), (size, 1)) and not y.size == size == 1:
        remedy = "Transpose it." if y.shape == shape[::-1] else "Check that it belongs to this plant."
        if y.ndim == 2 and len(y) == size and y.shape != shape[::-1]:
            remedy = "Pass one gain at a time, so no vectorized=True to solve_ivp."
        raise InputError(
            f"{name} is {shape_text(y.shape)}, but must be {shape_text(shape)} or flat with {size} entries. {remedy}",
            name,
        )
    return y


def _traced_slope(plant: Plant, equation: Equation, t: Any, Z: Array) -> Array:
    """The field is not evaluated outside the stabilizing set. A NaN there would spread to reverse-mode derivatives."""
    jax = prepared_jax()
    check_float64()
    plant, Z = jax.tree.map(jax.numpy.asarray, plant), equation.restricted(jax.numpy.asarray(Z))
    t = jax.numpy.asarray(t, float)
    if equation.is_ours:
        return _compiled()(plant, equation, t, Z)
    with explaining_tracer_errors("field", remedy_for_tracing(equation)):
        return _if_stable(plant, equation, t, Z)


def _if_stable(plant: Plant, equation: Equation, t: Array, Z: Array) -> Array:
    from jax import lax, numpy

    is_stable = ClosedLoop(*lax.stop_gradient((plant, equation.gain(Z)))).is_stable()
    return lax.cond(is_stable, lambda: equation.evaluate(plant, t, Z)[1], lambda: numpy.full_like(Z, np.nan))


@functools.cache
def _compiled() -> Any:
    """Not for a user's field, since a program keeps the globals that it was traced with."""
    return prepared_jax().jit(_if_stable)
