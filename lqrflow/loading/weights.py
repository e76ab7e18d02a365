"""A file's Q, R, N, Σ and discount, and the shapes in which files hold such things."""

from typing import Any

import numpy as np

from flows.problem import Problem
from flows.validation.text import shape_text
from lqrflow.loading.formats.variables import Unreadable
from lqrflow.loading.workspace import Workspace


def as_weight(value: Any) -> Any:
    """Files have no vectors and numbers, only thin matrices. As a weight, one is a diagonal."""
    return np.squeeze(value) if np.ndim(value) == 2 and 1 in np.shape(value) else value


def gain_shaped(problem: Problem, role: str, value: Any) -> Any:
    """K0 or the mask, in the gain's shape where a number or a vector leaves no doubt."""
    shape = problem.m, problem.p
    if value is not None and np.size(value) == 1:
        return np.full(shape, np.squeeze(value)) if role == "mask" else np.squeeze(value)
    return np.reshape(value, shape) if 1 in shape and np.shape(as_weight(value)) == (max(shape),) else value


def read_weights(workspace: Workspace, n: int, m: int, given: dict[str, Any]) -> dict[str, Any]:
    """The keywords for `Problem`: those given, and for the others what the file has."""
    weights = dict(given)
    for role, size in (("Q", n), ("R", m), ("Sigma", n), ("discount", 1)):
        if role not in given and (value := workspace.take(role)) is not None:
            weights[role] = as_weight(workspace.without_numbering(role, value, size))
    if "N" not in given:
        weights["N"] = _cross_term(workspace, n, m)
    return weights


def _cross_term(workspace: Workspace, n: int, m: int) -> Any:
    """N may be a horizon, n the number of states and S a Riccati solution, so the shape decides."""
    if "N" in workspace.chosen:
        return workspace.take("N")
    for alias in ("N", "S"):
        name = workspace.find("N", alias)
        if name is None or (value := workspace.peek(name)) is None:
            if name == "N" and isinstance(variable := workspace.variables[name], Unreadable):
                workspace.notes.append(f"{name} was not used as the cross term: it is {variable.kind}.")
            continue
        fits = value.shape == (n, m) or (m == 1 and value.shape in ((n,), (1, n))) or value.size == n * m == 1
        if n == m == 1 and name.rpartition(".")[2] == "n":
            fits = False
        if fits or (alias == "N" and value.size > 1):
            workspace.used["N"] = name
            if alias == "S":
                workspace.notes.append(
                    f"{name} has the shape of the cross term, and was taken as N; --var N= drops it."
                )
            return value.reshape(n, m) if fits else value
        workspace.notes.append(f"{name} was not used: it is {shape_text(value.shape)}, and the cross term is {n}×{m}.")
    return None
