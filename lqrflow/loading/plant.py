"""From a file's variables to a problem, with a record of every choice made on the way."""

from __future__ import annotations

import functools
import os
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from flows.problem import Problem
from flows.validation import systems
from flows.validation.errors import InputError
from lqrflow.loading.folder import skipped
from lqrflow.loading.matrices import has_sensors, read_matrices, read_sensors
from lqrflow.loading.names import signal_names
from lqrflow.loading.noise import check_fits, take_noise
from lqrflow.loading.pairs import Choice
from lqrflow.loading.roles import Roles
from lqrflow.loading.script.result import ScriptOptions
from lqrflow.loading.timebase import TimeOptions, timebase
from lqrflow.loading.weights import read_controller, read_weights
from lqrflow.loading.workspace import ROLES, Workspace

F = TypeVar("F", bound=Callable[..., Any])

# For each weight: its option, and a value that is always allowed.
OPTIONS = {"Q": "--Q 1", "R": "--R 1", "N": "--N 0", "Sigma": "--sigma 1", "discount": "--discount 1"}


def _with_path_for_folders(function: F) -> F:
    """In load(file, path=DIR), `path` is the command line's --path. Programs also give the file itself by that name."""

    @functools.wraps(function)
    def wrapper(*args: Any, **options: Any) -> Any:
        if args and "path" in options and "folders" not in options:
            options["folders"] = options.pop("path")
        return function(*args, **options)

    return cast(F, wrapper)


@_with_path_for_folders
def load(
    path: str | os.PathLike[str],
    sample_time: float | None = None,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    Sigma: ArrayLike | None = None,
    *,
    N: ArrayLike | None = None,
    variables: Mapping[str, str | None] | None = None,
    dt: float | bool | None = None,
    discount: float | None = None,
    output_feedback: bool = False,
    line: int | None = None,
    sensor_noise: ArrayLike | None = None,
    order: int | None = None,
    folders: Any = None,
) -> Problem:
    """Read a plant from a .mat, .m, Octave text, .npz, JSON or .xlsx file, or a folder with one file per matrix.

    A file that does not prove its time base is taken as discrete, with a warning, unless `dt` or
    `sample_time` settles it.

    Args:
        path: the file or folder.
        sample_time: samples a continuous-time plant by zero-order hold.
        Q, R, Sigma, N, discount: replace the file's. Those that are missing from both are as in `Problem`.
        variables: picks variables by name, as `--var` does: {"A": "Af"}. None there ignores a role.
        dt: the time base of the file's matrices: 0 for continuous time, and True or the period for discrete time.
        output_feedback: feed back only the outputs y = Cx, with the file's C. Its D must be zero.
        line: of the call of lqr or dlqr to take from a script. By default, the first.
        folders: one or more further folders whose files a script may use. `load(file, path=DIR)` says the same.
        sensor_noise, order: replace the file's. With either, the file's C is fed back if it has one.

    Example:
        >>> np.savez("plant.npz", A=[[0, 1], [0, 0]], B=[[0], [1]])
        >>> lf.load("plant.npz", R=2, dt=0)
        Problem(n=2, m=1, continuous time)
    """
    weights = {"Q": Q, "R": R, "N": N, "Sigma": Sigma, "discount": discount}
    weights |= {"sensor_noise": sensor_noise, "order": order}
    options, remarks = TimeOptions(dt, sample_time), list[str]()
    of_script = ScriptOptions.checked(line, folders)
    plant = PlantFile(Path(path), options, weights, variables, remarks.append, output_feedback, of_script)
    for remark in remarks:
        warnings.warn(remark, stacklevel=3)
    return plant.problem


class PlantFile:
    """`problem` is the result, and `notes` say how it was read. `chosen` picks variables for roles, as `--var` does."""

    def __init__(
        self,
        path: Path,
        options: TimeOptions,
        weights: Mapping[str, Any],
        chosen: Mapping[str, str | None] | None,
        warn: Callable[[str], None],
        output_feedback: bool = False,
        of_script: ScriptOptions | None = None,
    ) -> None:
        options = options.checked()
        workspace = self.workspace = Workspace(path.expanduser(), chosen, of_script)
        for remark in workspace.script.warnings if workspace.script else ():
            warn(remark)
        noise = take_noise(workspace, warn)
        wants_continuous = options.continuous if options.are_given else None
        roles = self.roles = Roles(workspace, list(options), wants_continuous, warn)
        A, B = read_matrices(roles)
        self.time = timebase(roles, A, options)
        if self.time.warning:
            warn(self.time.warning)
        if self.time.sample_time is not None:
            A, B = systems.zero_order_hold(A, B, self.time.sample_time / roles.seconds)
        if roles.seconds != 1:
            workspace.notes.append(
                f"The time of {roles.model} is in units of {roles.seconds:g} s. Periods are in seconds."
            )
        given = {role: value for role, value in weights.items() if value is not None}
        if workspace.call and workspace.call.weights_are_derived and (given.keys() & set("QRN") or not roles.is_called):
            raise InputError(
                f"In {path}, {workspace.call.reason}, which works out Q, R and N together with the plant. "
                "Change its arguments in the script, and leave out the options for the weights and the time base."
            )
        n, m = B.shape
        keywords = read_controller(roles, given)
        if output_feedback or (any(map(np.any, keywords.values())) and has_sensors(roles)):
            keywords["C"] = read_sensors(roles, n)
        if noise:
            check_fits(workspace, self.time.sample_time is not None)
            keywords["noise"], workspace.used["noise"] = noise, "noise"
        keywords |= read_weights(roles, n, m, given) | signal_names(workspace, n, m)
        self.problem = self._problem(A, B, keywords)

        self.notes = self._notes(roles.choice, given)
        for name, reason in self._skipped_roles(given).items():
            self.notes.append(f"{name} was skipped: {reason}.")
            warn(f"{workspace.path / name} was skipped: {reason}.")

    def _notes(self, choice: Choice, given: dict[str, Any]) -> list[str]:
        used = self.workspace.used
        variables = (role if role == name else f"{role} = {name}" for role, name in used.items())
        notes = [f"Variables: {', '.join(variables)}."]
        if choice.rivals:
            notes.append(f"Not used: {'; '.join(map(str, choice.rivals))}.")
        if given:
            notes.append(f"From the options: {', '.join(given)}.")
        if defaulted := [role for role in ("Q", "R", "Sigma") if role not in used | given]:
            notes.append(f"Defaulted to the identity: {', '.join(defaulted)}.")
        return [*notes, self.time.note, *self.workspace.notes]

    def _skipped_roles(self, given: dict[str, Any]) -> dict[str, str]:
        """A folder's files, such as Q.pdf, that are named after a role which nothing else fills."""
        path, open_roles = self.workspace.path, set(ROLES) - set(self.workspace.used | given)
        reasons = skipped(path) if path.is_dir() else {}
        return {name: reason for name, reason in reasons.items() if Path(name).stem in open_roles}

    def _problem(self, A: Any, B: Any, keywords: dict[str, Any]) -> Problem:
        try:
            return Problem(A, B, dt=self.time.dt, **keywords)
        except InputError as error:
            if (role := error.argument or "") not in self.workspace.used:
                raise
            found = f"{error} {self.workspace.origin(role)}"
            if role not in OPTIONS:
                remedy = "--var noise= ignores it" if role == "noise" else f"--var {role}=NAME picks another"
                raise InputError(f"{found}; {remedy}.", role) from None
            remedy = f"If that is not the weight you mean, give your own, such as {OPTIONS[role]} ({role}= in Python)."
            other_B = self._other_B(len(A)) if role == "R" else ""
            raise InputError(f"{found}. {remedy}{other_B}", role) from None

    def _other_B(self, n: int) -> str:
        """In a robust-control workspace B is [B1 B2], and R fits only the part that is the control input."""
        workspace = self.workspace
        m = len(np.atleast_1d(workspace.read(workspace.used["R"])))
        names = [name for name in workspace.variables if re.fullmatch(r"B_?\w", name)]
        fitting = [name for name in names if np.shape(workspace.peek(name)) == (n, m)]
        return f" If the inputs are {' or '.join(fitting)}, pass --var B={fitting[-1]}." if fitting else ""
