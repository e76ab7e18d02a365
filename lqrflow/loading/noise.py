"""A file's multiplicative noise: the members A1, B1, A2, … of a struct called noise."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from flows.validation.errors import InputError
from lqrflow.loading.workspace import Workspace

_MEMBER = re.compile(r"(.*)\.([AB])(\d+)")


def take_noise(workspace: Workspace, warn: Callable[[str], None]) -> list[list[Any]]:
    """The pairs (Aᵢ, Bᵢ). They leave the workspace, where they would look like further plants."""
    terms: dict[int, list[Any]] = {}
    is_wanted = bool(workspace.chosen.get("noise", workspace.call is None))  # a call of lqr knows no noise
    for name in list(workspace.variables):
        if (member := _MEMBER.fullmatch(name)) and member[1] in ("noise", f"{workspace.scope}noise"):
            if is_wanted:
                terms.setdefault(int(member[3]), [None, None])["AB".index(member[2])] = workspace.read(name)
            del workspace.variables[name]
    if is_wanted and not terms and (other := workspace.chosen.get("noise") or _lookalike(workspace)):
        warn(
            f"The variable {other} of {workspace.path} is not used. Multiplicative noise is read from a struct noise "
            "with the members A1, B1, A2, ..., or in JSON from a list of pairs. --var noise= ignores it."
        )
    return [terms[number] for number in sorted(terms)]


def _lookalike(workspace: Workspace) -> str | None:
    """A cell array or a stack of that name may be meant as noise. A number or a matrix is something else."""
    try:
        is_plain = "noise" not in workspace.variables or np.ndim(workspace.read("noise")) <= 2
    except InputError:
        is_plain = False
    return None if is_plain else "noise"


def check_fits(workspace: Workspace, is_sampled: bool) -> None:
    """Noise belongs to the matrices as they stand in the file."""
    if is_sampled or "E" in workspace.used:
        raise InputError(
            f"{workspace.path} has multiplicative noise, which is for a plant x⁺ = Ax + Bu in discrete time. "
            "Save the plant and its noise in that form, or pass --var noise= to ignore the noise.",
            "noise",
        )
