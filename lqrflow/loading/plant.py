"""From a file's variables to a problem, with a record of every choice made on the way."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flows.numerics.types import TINY, Floats
from flows.problem import Problem
from flows.validation import arrays
from flows.validation.arrays import real_array
from flows.validation.errors import InputError
from flows.validation.systems import dynamics, zero_order_hold
from flows.validation.text import shape_text
from lqrflow.loading.timebase import timebase
from lqrflow.loading.workspace import Workspace

OPTIONS = {"Q": "--Q", "R": "--R", "N": "--N", "Sigma": "--sigma"}
SINGULAR = 1e14  # the condition number from which E⁻¹A has hardly a correct digit


def load(
    path: str | os.PathLike[str],
    sample_time: float | None = None,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    Sigma: ArrayLike | None = None,
    *,
    N: ArrayLike | None = None,
    variables: Mapping[str, str | None] | None = None,
) -> Problem:
    """Read a plant from a .mat, Octave text, .npz or JSON file, or a folder with one file per matrix.

    Args:
        path: the file or folder.
        sample_time: samples a continuous-time plant by zero-order hold.
        Q, R, Sigma, N: replace the file's weights. Those that are missing from both are I, and N zero.
        variables: picks variables by name, as `--var` does: {"A": "Af"}. None there ignores a role.

    Example:
        >>> np.savez("plant.npz", A=[[1, 0.1], [0, 1]], B=[[0], [0.1]], dt=0.1)
        >>> lf.load("plant.npz", R=2)
        Problem(n=2, m=1)
    """
    weights = {"Q": Q, "R": R, "N": N, "Sigma": Sigma}
    plant = PlantFile(Path(path), sample_time, weights, variables, lambda text: warnings.warn(text, stacklevel=4))
    return plant.problem


def as_weight(value: Any) -> Any:
    """Files have no vectors and numbers, only thin matrices. As a weight, one is a diagonal."""
    return np.squeeze(value) if np.ndim(value) == 2 and 1 in np.shape(value) else value


class PlantFile:
    def __init__(
        self,
        path: Path,
        sample_time: float | None,
        weights: Mapping[str, Any],
        chosen: Mapping[str, str | None] | None,
        warn: Callable[[str], None],
    ) -> None:
        if sample_time is not None:
            sample_time = arrays.number("sample_time", sample_time)
        self.workspace = Workspace(path.expanduser(), chosen)
        self.used: dict[str, str] = {}  # role: variable
        self.notes: list[str] = []
        A, B = self._descriptor(*self._dynamics())
        time = timebase(self.workspace, A, sample_time)
        if time.warning:
            warn(time.warning)
        if time.sample_time is not None:
            A, B = zero_order_hold(A, B, time.sample_time)
        given = {role: value for role, value in weights.items() if value is not None}
        self.problem = self._problem(A, B, given)

        summary = ["Variables: " + ", ".join(r if r == v else f"{r} = {v}" for r, v in self.used.items()) + "."]
        if given:
            summary.append(f"From the options: {', '.join(given)}.")
        if defaulted := [role for role in ("Q", "R", "Sigma") if role not in self.used | given]:
            summary.append(f"Defaulted to the identity: {', '.join(defaulted)}.")
        self.notes = [*summary, time.note, *self.notes]

    def take(self, role: str) -> Any:
        name = self.workspace.find(role)
        value = None if name is None else self.workspace.read(name)
        if name is not None and value is not None:
            self.used[role] = name
        return value

    def _dynamics(self) -> tuple[Floats, Floats]:
        A = self.take("A")
        if A is None and (packed := self.workspace.find("ABCD")):
            return self._unpack(packed)
        if A is None or (B := self.take("B")) is None:
            raise self.workspace.missing("A" if A is None else "B")
        A = self._without_numbering("A", A, A.shape[-1] if A.ndim else 1)
        n = len(np.atleast_1d(A))
        B = self._without_numbering("B", B, n)
        if n > 1 and B.shape == (1, n):
            self.notes.append("B is one row in the file, and was taken as a column.")
            B = B.T
        try:
            return dynamics(A, B)
        except InputError as error:
            role = error.argument or "A"
            raise InputError(
                f"{error} It is the variable {self.used[role]} of {self.workspace.path}; "
                f"--var {role}=NAME picks another.",
                role,
            ) from None

    def _without_numbering(self, role: str, value: Any, rows: int) -> Any:
        """A header that numbers the columns shows only as one row too many."""
        if value.ndim == 2 and len(value) == rows + 1 and self.workspace.path.is_dir() and rows > 1:
            steps = value[0] - np.arange(value.shape[1])
            if np.all(steps == 0) or (np.all(steps == 1) and value.shape[1] > 1):
                self.notes.append(f"The first row of {role} numbers its columns, and was taken as a header.")
                return value[1:]
        return value

    def _unpack(self, name: str) -> tuple[Floats, Floats]:
        """Modelica's [A B; C D], with the number of states in nx."""
        size = self.workspace.find("nx")
        if size is None:
            raise InputError(f"{self.workspace.path} has {name} but no nx. Save the number of states as nx too.")
        packed, n = (
            real_array(name, self.workspace.read(name)),
            arrays.count(size, np.squeeze(self.workspace.read(size))),
        )
        if packed.ndim != 2 or n > len(packed) or n >= packed.shape[1]:
            raise InputError(
                f"{name} is {shape_text(packed.shape)}: no room for A and B with {size} = {n}. Correct it."
            )
        self.used |= {"A": f"{name}(1:{n}, 1:{n})", "B": f"{name}(1:{n}, {n + 1}:end)"}
        return dynamics(packed[:n, :n], packed[:n, n:])

    def _descriptor(self, A: Floats, B: Floats) -> tuple[Floats, Floats]:
        """An n×n E may belong on the left of the equation, or be something else. Only the user knows."""
        name = self.workspace.find("E")
        chosen = self.workspace.chosen.get("E") is not None
        E = self.workspace.read(name) if name and chosen else self._peek(name)
        if not chosen and (np.shape(E) != A.shape or np.array_equal(E, np.eye(len(A)))):
            return A, B
        if not chosen:
            raise InputError(
                f"{self.workspace.path} has a square {name} that is not the identity. If the model is "
                f"E ẋ = Ax + Bu, pass --var E={name}. If {name} is something else, pass --var E= to ignore it."
            )
        E = arrays.matrix("E", E, (len(A), len(A)), "states × states")
        if np.linalg.cond(E / np.maximum(np.abs(E).max(axis=1, keepdims=True), TINY)) > SINGULAR:
            raise InputError("E is singular, so the model has algebraic states. Eliminate them first.", "E")
        self.used["E"] = str(name)
        self.notes.append("A and B were multiplied by the inverse of E.")
        return dynamics(np.linalg.solve(E, A), np.linalg.solve(E, B))

    def _peek(self, name: str | None) -> Any:
        """A variable that may have nothing to do with the plant."""
        return None if name is None or not self.workspace.is_matrix(name) else self.workspace.read(name)

    def _cross_term(self, n: int, m: int) -> Any:
        """N may be a horizon, n the number of states and S a Riccati solution, so the shape decides."""
        if "N" in self.workspace.chosen:
            return self.take("N")
        for alias in ("N", "S"):
            name = self.workspace.find("N", alias)
            if name is None or (value := self._peek(name)) is None:
                continue
            fits = value.shape == (n, m) or (m == 1 and value.shape in ((n,), (1, n))) or value.size == n * m == 1
            if n == m == 1 and name.rpartition(".")[2] == "n":
                fits = False
            if fits or (alias == "N" and value.size > 1):
                self.used["N"] = name
                if alias == "S":
                    self.notes.append(f"{name} has the shape of the cross term, and was taken as N; --var N= drops it.")
                return value.reshape(n, m) if fits else value
            self.notes.append(f"{name} was not used: it is {shape_text(value.shape)}, and the cross term is {n}×{m}.")
        return None

    def _problem(self, A: Floats, B: Floats, given: dict[str, Any]) -> Problem:
        weights = dict(given)
        for role, size in (("Q", len(A)), ("R", B.shape[1]), ("Sigma", len(A))):
            if role not in given and (value := self.take(role)) is not None:
                weights[role] = as_weight(self._without_numbering(role, value, size))
        if "N" not in given:
            weights["N"] = self._cross_term(*B.shape)
        try:
            return Problem(A, B, **weights)
        except InputError as error:
            if (role := error.argument or "") not in self.used:
                raise
            raise InputError(
                f"{error} It is the variable {self.used[role]} of {self.workspace.path}. If that is not the "
                f"weight you mean, give your own, such as {OPTIONS[role]} {int(role != 'N')} ({role}= in Python).",
                role,
            ) from None
