"""What a run finds out about a user's field before its first step."""

from functools import partial
from typing import Any

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.equation.base import Equation
from flows.equation.choice import equation_of
from flows.equation.stateful import StatefulEquation
from flows.fields import Field
from flows.fields.base import DerivedField
from flows.fields.derived import Modified, Momentum
from flows.fields.function import FunctionField
from flows.fields.langevin import Langevin
from flows.fields.loops import MATRICES, GivenLoop, matrices_of
from flows.plant import Plant
from flows.runtime.backend import Backend
from flows.runtime.compilation import eagerly
from flows.runtime.strategy import replaced
from flows.types import Array, Floats, Mask
from flows.validation.errors import InputError
from flows.validation.programs import REPEATS, Fingerprint, fingerprint

SAME_VALUE = 1e-10  # relative: threads or a warm start may change the last digits of a field that is not random
REPEATS_AT_ZERO = 300

_FOR_A_CLASS = (
    "A subclass of Field gets JAX's arrays. Write it with jax.numpy, with jnp.where in place of an if. Or pass a plain "
    "function of the loop, which gets NumPy's."
)
_FOR_NOISE = (
    "Langevin's flow is solved by diffrax, which traces it. Write it with jax.numpy, with jnp.where in place of an if. "
    "Or use iterate, which gives it NumPy's arrays."
)
_FOR_DIFFRAX = (
    "A solver of diffrax traces it. Write it with jax.numpy, with jnp.where in place of an if. Or use the solver "
    '"auto" or one of SciPy, which give it NumPy\'s arrays.'
)


@np.errstate(all="ignore")
def examined(equation: Equation, plant: Plant, Z: Floats, for_diffrax: bool = False) -> Equation:
    """The equation of a user's field, checked at the start Z. It then knows whether it reads the time, or is random."""
    if isinstance(equation, StatefulEquation):
        equation.check_start()
    if for_diffrax or not equation.is_plain:
        equation = with_fingerprint(equation, plant)
    if not equation.is_plain and equation.fingerprint.is_random:
        equation = _eager(equation)
    plain, at = on_numpy(equation), equation.reduced_state(Z)
    loop = given_loop(plant, 0.0, plain.gain(at))
    first = plain.value(loop, at)
    if not np.isfinite(first).all():
        raise InputError(
            "The field is not finite at the start. Look for a division by zero in it, such as "
            "by loop.t, which starts at 0. If it needs other plants to be stable too, pass a K0 that stabilizes them.",
            "field",
        )
    if equation.is_plain:
        is_random = gives_two_values(equation, plant, 0.0, Z)
        reads_time = equation.reads_time or bool(loop.times_read)
        equation = replaced(equation, is_random=equation.is_random or is_random, reads_time=reads_time)
    if (equation.reads_time or equation.is_random) and not equation.has_noise and _is_modified(equation.field):
        raise InputError(
            "The modified flow needs a field of the gain alone, and this one reads the time or is random.", "field"
        )
    return equation


@np.errstate(all="ignore")
def gives_two_values(equation: Equation, plant: Plant, t: float, Z: Floats, is_stuck: bool = False) -> bool:
    """For plain Python. A field that skips steps at random seems at rest, so where it stops it is drawn more often."""
    plain, at = equation.reduced, equation.reduced_state(Z)
    loop = given_loop(plant, t, plain.gain(at))
    first = plain.value(loop, at)
    others = (
        plain.value(loop, at) for _ in range(REPEATS_AT_ZERO if is_stuck or not plain.entries(first).all() else REPEATS)
    )
    return any(np.abs(other - first).max() > SAME_VALUE * np.abs(first).max() for other in others)


def with_fingerprint(equation: Equation, plant: Plant) -> Equation:
    """For an equation that will be compiled. This needs no gain, since only shapes are traced."""
    loops: list[GivenLoop] = []

    def formula(plant: Plant, equation: Equation, t: Any, Z: Array, matrices: dict[str, Array]) -> Any:
        loops.append(GivenLoop(plant, equation.gain(Z), t, matrices))
        return equation.formula(loops[-1], Z), equation.objective and equation.objective.value(loops[-1])

    (m, p), n = plant.gain_shape, len(plant.A)
    shapes = dict(zip(MATRICES, [(n, n), (n, n), (m, m), (m, n), (p, p), (), (m, p)], strict=True))
    matrices = {name: np.zeros(shape) for name, shape in shapes.items()}
    traced = replaced(equation, objective=None) if equation.is_plain else equation  # only iterations need that
    args = plant._replace(frame=None), traced, np.float64(0), np.zeros(equation.free.shape), matrices
    found = fingerprint(formula, args, "field", remedy_for_tracing(equation))
    reads_time = equation.reads_time or bool(loops[0].times_read)
    objective = equation.objective and replaced(equation.objective, fingerprint=found)
    return replaced(equation, fingerprint=found, objective=objective, reads_time=reads_time)


def remedy_for_tracing(equation: Equation) -> str:
    if equation.is_plain and equation.has_noise:
        return _FOR_NOISE
    return _FOR_DIFFRAX if equation.is_plain else _FOR_A_CLASS


def lasting_equation(field: Field, plant: Plant, free: Mask) -> Equation:
    """For use outside a run. A user's class is compiled with the present values of its globals."""
    with np.errstate(all="ignore"):
        equation = equation_of(field, free)
    if equation.runs_on_numpy:
        return equation
    equation = with_fingerprint(equation, plant)
    return _eager(equation) if equation.fingerprint.is_random else equation


def _eager(equation: Equation) -> Equation:
    """For a random class, since compiling would freeze its random numbers."""
    eager = equation_of(_as_function(equation.field, equation.fingerprint), equation.free_gain)
    return replaced(eager, objective=equation.objective, reads_time=equation.reads_time, is_random=True)


def given_loop(plant: Plant, t: float, K: Floats) -> GivenLoop:
    return GivenLoop(plant, K, t, matrices_of(ClosedLoop(plant, K, together=True)))


def on_numpy(equation: Equation) -> Equation:
    """The reduced equation, such that it takes any loop of NumPy's. That of a class compiles next to nothing."""
    if equation.is_plain:
        return equation.reduced
    return Equation(_as_function(equation.reduced.field, equation.fingerprint), equation.free_gain)


def _as_function(field: Field, found: Fingerprint) -> Field:
    if type(field) in (Momentum, Langevin):
        return replaced(field, field=_as_function(vars(field)["field"], found))
    function = partial(_call_class, field, found)
    function.__name__ = field.label  # type: ignore[attr-defined]
    return FunctionField(function)


def _call_class(field: Field, found: Fingerprint, loop: ClosedLoop) -> Floats:
    run = eagerly if found.is_random else Backend.jax.run
    return run(
        _on_given_loop, loop.plant._replace(frame=None), field, found, loop.K, vars(loop)["t"], matrices_of(loop)
    )


def _on_given_loop(plant: Plant, field: Field, _: Fingerprint, K: Array, t: Any, matrices: dict[str, Array]) -> Array:
    return field(GivenLoop(plant, K, t, matrices))


def _is_modified(field: Field) -> bool:
    return isinstance(field, Modified) or (isinstance(field, DerivedField) and _is_modified(field.field))
