"""A file's Q, R, N, Σ and discount, and the shapes in which files hold such things."""

from typing import Any

import numpy as np

from flows.problem import Problem, gain_shape
from lqrflow.loading.roles import Roles


def as_weight(value: Any) -> Any:
    """Files have no vectors and numbers, only thin matrices. As a weight, one is a diagonal."""
    return np.squeeze(value) if np.ndim(value) == 2 and 1 in np.shape(value) else value


def gain_shaped(problem: Problem, role: str, value: Any) -> Any:
    """K0 or the mask, in the gain's shape where a number or a vector leaves no doubt."""
    shape = gain_shape(problem)
    if value is not None and np.size(value) == 1:
        return np.full(shape, np.squeeze(value)) if role == "mask" else np.squeeze(value)
    return np.reshape(value, shape) if 1 in shape and np.shape(as_weight(value)) == (max(shape),) else value


def read_weights(roles: Roles, n: int, m: int, given: dict[str, Any]) -> dict[str, Any]:
    """The keywords for `Problem`: those given, and for the others what the file has."""
    weights = dict(given)
    for role, size in (("Q", n), ("R", m), ("Sigma", n), ("discount", 1)):
        if role not in given and (value := roles.take(role)) is not None:
            weights[role] = as_weight(roles.workspace.without_numbering(role, value, size))
    if "N" not in given:
        N = roles.cross_term(n, m)
        weights["N"] = N if np.size(N) != 1 or N is None or N.any() else None
    return weights
