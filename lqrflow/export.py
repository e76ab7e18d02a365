"""A plant, or its closed loop, for other tools."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flows.analysis.stability import own_loop
from flows.problem import MATRIX_NAMES, Problem, as_gain, check_problem
from flows.validation.errors import optional_module


def to_control(problem: Problem, K: ArrayLike | None = None) -> Any:
    """The plant as a `StateSpace` of python-control, with its time base and names.

    The outputs are y = Cx, or else the states. Weights and a discount are not part of a system.

    Args:
        problem: the plant. Noise is left out, with a warning.
        K: closes the loop, by u = v − Ky. The system's input is then v.

    Example:
        >>> lf.to_control(lf.Problem(A=0, B=1, dt=0), K=2).poles()
        array([-2.+0.j])
    """
    check_problem(problem)
    control = optional_module("control", "to_control")
    A = problem.A if K is None else own_loop(problem, as_gain(problem, "K", K))
    if problem.noise:
        warnings.warn("python-control has no multiplicative noise, so this system is the plant's mean.", stacklevel=2)
    states, C = _signals(problem.states), np.eye(problem.n) if problem.C is None else problem.C
    names = {"states": states, "inputs": _signals(problem.inputs), "outputs": states if problem.C is None else None}
    matrices = map(np.array, (A, problem.B, C, np.zeros((problem.p, problem.m))))
    return control.ss(*matrices, dt=problem.dt, **{role: signals for role, signals in names.items() if signals})


def _signals(names: Sequence[str] | None) -> list[str] | None:
    """python-control allows no dot in a name, and no name twice."""
    plain = [name.replace(".", "_") for name in names or ()]
    return [name if plain.count(name) == 1 else f"{name}_{i}" for i, name in enumerate(plain, 1)] or None


def matlab_variables(problem: Problem) -> dict[str, Any]:
    """The problem as `load` reads it back. Ts is as in MATLAB's `ss`: 0 in continuous time, and −1 if unknown."""
    period = -1.0 if problem.dt is True else float(problem.dt)
    variables = {name: getattr(problem, name) for name in (*MATRIX_NAMES, "C")} | {"Ts": period, "dt": period}
    variables["mask"] = None if problem.mask is None else problem.mask.astype(float)
    variables["discount"] = problem.discount if problem.discount < 1 else None
    variables |= {role: np.array(names, object) for role in ("states", "inputs") if (names := getattr(problem, role))}
    terms = enumerate(problem.noise or (), 1)
    variables["noise"] = {f"{letter}{i}": Z for i, pair in terms for letter, Z in zip("AB", pair, strict=True)} or None
    return {name: value for name, value in variables.items() if value is not None}
