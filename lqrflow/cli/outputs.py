"""The numbers that `--out` writes."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from flows.fields.names import name_and_gamma
from flows.problem import Problem
from flows.storage.files import replacing
from flows.trajectory import Trajectory
from flows.types import Floats
from lqrflow.cli.outcome import Outcome
from lqrflow.csv_file import write_csv, write_curves
from lqrflow.export import Controller, matlab_variables


def suffix_of(run: Trajectory) -> str:
    name, gamma = name_and_gamma(run.field)
    return f"_{name}" + ("" if gamma in (None, 1) else f"_{gamma!r}".removesuffix(".0"))


def write_mat(path: Path, variables: dict[str, Any]) -> None:
    import scipy.io  # slow to import

    # Octave cuts SciPy's UTF-8 short. It reads mat-io's UTF-16, and so does SciPy unless a letter takes two units.
    letters = "".join(name for role in ("states", "inputs") for name in variables.get(role, ()))
    with replacing(path) as file:
        if letters.isascii() or ord(max(letters)) > 0xFFFF:
            scipy.io.savemat(file, variables)
        else:
            _write_with_utf16(file, variables)


def _write_with_utf16(file: Any, variables: dict[str, Any]) -> None:
    import matio

    cells = {role: np.empty((1, len(variables[role])), object) for role in ("states", "inputs") if role in variables}
    for role, cell in cells.items():
        for i, name in enumerate(variables[role]):
            cell[0, i] = np.array([name])
    with tempfile.TemporaryDirectory() as folder:  # mat-io takes only a path
        matio.save_to_mat(f"{folder}/new.mat", variables | cells, version="v7")
        file.write(Path(folder, "new.mat").read_bytes())


def write_gain(folder: Path, stem: str, problem: Problem, K: Floats) -> None:
    write_csv(folder / f"{stem}.csv", K.tolist())
    controller = Controller.of(problem, K)._asdict() if problem.order else {}
    write_mat(folder / f"{stem}.mat", {"K": K} | controller | matlab_variables(problem))


def write_numbers(folder: Path, outcomes: list[Outcome]) -> None:
    """The gains go first, since they are quick and matter most."""
    suffixes = [suffix_of(outcome.runs[0]) if len(outcomes) > 1 else "" for outcome in outcomes]
    for outcome, suffix in zip(outcomes, suffixes, strict=True):
        write_gain(folder, f"gain{suffix}", outcome.runs[0].problem, outcome.runs[0].gain)
    for outcome, suffix in zip(outcomes, suffixes, strict=True):
        for run, name in zip(outcome.runs, ("trajectory", "flow"), strict=False):
            run.save(folder / f"{name}{suffix}.npz")
    write_curves(folder / "curves.csv", [run for outcome in outcomes for run in outcome.runs])
