"""A file's weights and covariances, its first gain and mask, and the order of its controller."""

import re
from typing import Any

import numpy as np

from flows.problem import Problem, gain_shape
from lqrflow.loading.roles import Evidence, Roles

_MISSPELLED = re.compile("sensor[- ]?noise", re.IGNORECASE)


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


def read_controller(roles: Roles, given: dict[str, Any]) -> dict[str, Any]:
    """The keywords for `Problem`: those given, and for the others what the file has."""
    found: dict[str, Any] = {role: given[role] for role in ("sensor_noise", "order") if role in given}
    if "sensor_noise" not in found and (V := _by_name(roles, "sensor_noise", is_sure=False)) is not None:
        found["sensor_noise"] = as_weight(V)
    if "order" not in found and (order := _by_name(roles, "order", is_sure=bool(found))) is not None:
        found["order"] = np.squeeze(order)
    if "sensor_noise" not in found:
        _warn_of_misspellings(roles)
    return found


def _warn_of_misspellings(roles: Roles) -> None:
    for name in filter(_MISSPELLED.fullmatch, roles.workspace.variables):
        roles.warn(f"{name} in {roles.workspace.path} was not used. If it is the sensors' noise, name it sensor_noise.")


def _by_name(roles: Roles, role: str, is_sure: bool) -> Any:
    """In a workspace, an order may be a filter's or the plant's own, and a sensor's noise a signal."""
    workspace = roles.workspace
    if (name := workspace.find(role)) is None or role in workspace.chosen:
        return workspace.take(role, name)
    is_meant = workspace.path.suffix.lower() == ".json" or roles.evidence_for(name) is not Evidence.guess
    if workspace.call or not is_meant or workspace.peek(name, strict=is_sure or role != "order") is None:
        workspace.notes.append(f"{name} was not used; --var {role}={name} takes it.")
        return None
    if role == "order" and not is_sure:
        roles.warn(
            f"{name} in {workspace.path} was taken as the number of the controller's states, by its name alone. "
            f"If it is that, say --var order={name}; if not, --var order= ignores it (variables= in Python)."
        )
    return workspace.take(role, name)
