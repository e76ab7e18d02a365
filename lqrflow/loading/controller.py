"""A file's sensor noise, and the order of the controller that it asks for."""

import re
from typing import Any

import numpy as np

from lqrflow.loading.roles import Evidence, Roles
from lqrflow.loading.weights import as_weight

_MISSPELLED = re.compile("sensor[- ]?noise", re.IGNORECASE)


def read_controller(roles: Roles, given: dict[str, Any]) -> dict[str, Any]:
    """The keywords for `Problem`: those given, and for the others what the file has."""
    found: dict[str, Any] = {role: given[role] for role in ("sensor_noise", "order") if role in given}
    if "sensor_noise" not in found and (V := _by_name(roles, "sensor_noise", is_sure=False)) is not None:
        found["sensor_noise"] = as_weight(V)
    if "order" not in found and (order := _by_name(roles, "order", is_sure=bool(found))) is not None:
        found["order"] = np.squeeze(order)
    for name in () if "sensor_noise" in found else filter(_MISSPELLED.fullmatch, roles.workspace.variables):
        roles.warn(f"{name} in {roles.workspace.path} was not used. If it is the sensors' noise, name it sensor_noise.")
    return found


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
