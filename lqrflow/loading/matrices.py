"""A file's A, B and C: as they are, packed into one matrix, or behind an E."""

import numpy as np

from flows.types import TINY, Floats
from flows.validation import arrays
from flows.validation.errors import InputError
from flows.validation.systems import plant_matrices, sensors
from flows.validation.text import shape_text
from lqrflow.loading.missing import listing, missing
from lqrflow.loading.roles import Roles
from lqrflow.loading.workspace import Workspace

SINGULAR = 1e14  # the condition number from which E⁻¹A has hardly a correct digit


def read_matrices(roles: Roles) -> tuple[Floats, Floats]:
    workspace, pair = roles.workspace, roles.pair
    if pair is None and (packed := workspace.find("ABCD")):
        return _without_E(roles, *_unpack(workspace, packed))
    if pair is None or (A := workspace.take("A", pair.A)) is None:
        raise missing(workspace.path, workspace.variables, "A")
    if (
        B := workspace.take("B", workspace.find("B") if "B" in workspace.chosen else pair.B or workspace.find("B"))
    ) is None:
        if pair.B and workspace.read(pair.B) is None:
            raise InputError(
                f"The model in {workspace.path} has no inputs: {pair.B} is empty. Give it at least one.", "B"
            )
        raise missing(workspace.path, workspace.variables, "B")
    A = workspace.without_numbering("A", A, A.shape[-1] if A.ndim else 1)
    n = len(np.atleast_1d(A))
    B = workspace.without_numbering("B", B, n)
    if n > 1 and B.shape == (1, n):
        workspace.notes.append("B is one row in the file, and was taken as a column.")
        B = B.T
    try:
        A, B = plant_matrices(A, B)
    except InputError as error:
        role = error.argument or "A"
        raise InputError(f"{error} {workspace.origin(role)}; --var {role}=NAME picks another.", role) from None
    return _without_E(roles, A, B)


def _unpack(workspace: Workspace, name: str) -> tuple[Floats, Floats]:
    """Modelica's [A B; C D], with the number of states in nx."""
    size = workspace.find("nx")
    if size is None:
        raise InputError(f"{workspace.path} has {name} but no nx. Save the number of states as nx too.")
    packed, n = arrays.real_array(name, workspace.read(name)), arrays.count(size, np.squeeze(workspace.read(size)))
    if packed.ndim == 2 and packed.shape[1] == n <= len(packed):
        raise InputError(
            f"The model in {workspace.path} has no inputs: all {n} columns of {name} belong to its states. "
            "Declare at least one top-level input in the model, and linearize it again.",
            "B",
        )
    if packed.ndim != 2 or n > len(packed) or n >= packed.shape[1]:
        raise InputError(f"{name} is {shape_text(packed.shape)}: no room for A and B with {size} = {n}. Correct it.")
    workspace.used |= {"A": f"{name}(1:{n}, 1:{n})", "B": f"{name}(1:{n}, {n + 1}:end)"}
    return plant_matrices(packed[:n, :n], packed[:n, n:])


def _without_E(roles: Roles, A: Floats, B: Floats) -> tuple[Floats, Floats]:
    workspace = roles.workspace
    if (E := workspace.take("E", roles.mass_matrix(len(A)))) is None:
        return A, B
    E = arrays.matrix("E", E, (len(A), len(A)), "states × states")
    if np.linalg.cond(E / np.maximum(np.abs(E).max(axis=1, keepdims=True), TINY)) > SINGULAR:
        raise InputError("E is singular, so the model has algebraic states. Eliminate them first.", "E")
    workspace.notes.append("A and B were multiplied by the inverse of E.")
    return plant_matrices(np.linalg.solve(E, A), np.linalg.solve(E, B))


def has_sensors(roles: Roles) -> bool:
    return roles.pair is None or roles.output_name("C") is not None  # with no pair, all four matrices came as one


def read_sensors(roles: Roles, n: int) -> Floats:
    """C, for output feedback."""
    workspace = roles.workspace
    if packed := workspace.find("ABCD") if roles.pair is None else None:
        below = workspace.read(packed)[n:]
        workspace.used["C"] = f"{packed}({n + 1}:end, 1:{n})"
        C, D = below[:, :n] if len(below) else None, below[:, n:]
    else:
        C, D = (workspace.take(role, roles.output_name(role)) for role in "CD")
    if C is None:
        raise InputError(
            f"{workspace.path} has no matrix C, which output feedback needs. {listing(workspace.variables)} "
            "Pick one with --var C=NAME.",
            "C",
        )
    try:
        return sensors(C.T if n > 1 and C.shape == (n, 1) else C, D)
    except InputError as error:
        raise InputError(f"{error} --var D= ignores the file's D.", "D") from None
