"""A plant, or its closed loop, for other tools."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flows.problem import MATRIX_NAMES, Problem, as_gain, check_problem, sensors_of, state_names, undiscounted_plant
from flows.types import Floats
from flows.validation.errors import InputError, optional_module

PARTS = ("closed", "controller", "loop")


class Controller(NamedTuple):
    """ξ′ = A_K ξ + B_K y and u = C_K ξ + D_K y."""

    A_K: Floats
    B_K: Floats
    C_K: Floats
    D_K: Floats

    @classmethod
    def of(cls, problem: Problem, K: Floats) -> Controller:
        m, p, whole = problem.m, problem.p, 0.0 - K
        return cls(whole[m:, p:], whole[m:, :p], whole[:m, p:], whole[:m, :p])


def to_control(
    problem: Problem, K: ArrayLike | None = None, part: Literal["closed", "controller", "loop"] = "closed"
) -> Any:
    """The plant or a part of its loop as a `StateSpace` of python-control, with its time base and names.

    The outputs y are Cx, or else the states. Weights, a discount and the sensors' noise are not part of a system.

    Args:
        problem: the plant. Multiplicative noise is left out, with a warning.
        K: a gain. Without one, the result is the plant from u to y.
        part: "closed" is the closed loop, from a v that is added to u, to y. "controller" is from y to u with its
            sign, so that `control.feedback(plant, controller, sign=1)` closes the loop. "loop" is the loop gain L at
            the plant's input, for negative feedback, as `control.margin` and `control.nyquist` take it.

    Example:
        >>> lf.to_control(lf.Problem(A=0, B=1, dt=0), K=2).poles()
        array([-2.+0.j])
    """
    check_problem(problem)
    if not isinstance(part, str) or part not in PARTS:
        raise InputError(f"part is {part!r:.40}. Choose among {', '.join(PARTS)}.", "part")
    if K is None and part != "closed":
        raise InputError(f'part="{part}" needs a gain. Pass K, such as optimum(problem).K.', "K")
    control = optional_module("control", "to_control")
    if (left_out := undiscounted_plant(problem).dynamics.words.random_part) and part != "controller":
        warnings.warn(f"python-control has no {left_out}, so this system is the plant's mean.", stacklevel=2)
    inputs = _signals(problem.inputs)
    outputs = _signals(problem.outputs or (problem.states if problem.C is None else None))
    states = _signals(problem.states and state_names(problem)[: problem.n if K is None else None])
    if K is None:
        matrices = problem.A, problem.B, sensors_of(problem), np.zeros((problem.p, problem.m))
    elif part == "controller":
        matrices = Controller.of(problem, as_gain(problem, "K", K))
        states = state_names(problem)[problem.n :]
        # As python-control names the plant's signals, so that `interconnect` joins the two.
        inputs, outputs = outputs or _numbered("y", problem.p), inputs or _numbered("u", problem.m)
    else:
        matrices = _loop_matrices(problem, as_gain(problem, "K", K), is_closed=part == "closed")
        outputs = outputs if part == "closed" else None
    names = {
        role: signals for role, signals in (("states", states), ("inputs", inputs), ("outputs", outputs)) if signals
    }
    return control.ss(*map(np.array, matrices), dt=problem.dt, **names)


def _loop_matrices(problem: Problem, K: Floats, is_closed: bool) -> tuple[Floats, Floats, Floats, Floats]:
    plant, m = undiscounted_plant(problem), problem.m
    B = plant.input_matrix[:, :m]
    if is_closed:
        return plant.closed(K), B, plant.output_matrix[: problem.p], np.zeros((problem.p, m))
    cut = np.vstack([0 * K[:m], K[m:]])  # the controller's states still follow y
    return plant.closed(cut), B, plant.state_gain(K)[:m], np.zeros((m, m))


def _numbered(letter: str, count: int) -> list[str]:
    return [f"{letter}[{i}]" for i in range(count)]


def _signals(names: Sequence[str] | None) -> list[str] | None:
    """python-control allows no dot in a name, and no name twice."""
    plain = [name.replace(".", "_") for name in names or ()]
    return [name if plain.count(name) == 1 else f"{name}_{i}" for i, name in enumerate(plain, 1)] or None


def matlab_variables(problem: Problem) -> dict[str, Any]:
    """The problem as `load` reads it back. Ts is as in MATLAB's `ss`: 0 in continuous time, and −1 if unknown."""
    period = -1.0 if problem.dt is True else float(problem.dt)
    variables = {name: getattr(problem, name) for name in (*MATRIX_NAMES, "C")} | {"Ts": period, "dt": period}
    variables["mask"] = None if problem.mask is None else problem.mask.astype(float)
    variables |= {"sensor_noise": problem.sensor_noise, "order": float(problem.order) or None}
    variables["discount"] = problem.discount if problem.discount < 1 else None
    variables |= {role: np.array(names, object) for role in ("states", "inputs") if (names := getattr(problem, role))}
    terms = enumerate(problem.noise or (), 1)
    variables["noise"] = {f"{letter}{i}": Z for i, pair in terms for letter, Z in zip("AB", pair, strict=True)} or None
    return {name: value for name, value in variables.items() if value is not None}
