"""Writing CSV that reads back exactly, and in which text stays text."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Sequence
from typing import Any

from discretize.compare import Comparison, trajectories
from flows.fields.names import name_and_gamma, name_with_parameter
from flows.problem import plant_of
from flows.storage.files import replacing
from flows.trajectory import Trajectory

CURVE_COLUMNS = ("t", "cost", "gap", "error", "gradient_norm")  # and then the measure of stability
STEP_COLUMNS = ("iteration", "stepsize")


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value


def write_csv(path: str | os.PathLike[str], rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    with replacing(path) as file:
        file.write(text.getvalue().encode(errors="replace"))


def write_curves(
    path: str | os.PathLike[str], runs: Trajectory | Comparison | Iterable[Trajectory | Comparison]
) -> None:
    """Write one CSV row per sample of each run. The first columns say which run it is.

    Args:
        path: the file, which is replaced only once it is whole.
        runs: a trajectory or a comparison, or several.

    Example:
        >>> lf.write_curves("curves.csv", lf.integrate(lf.examples.scalar(), lf.Gradient()))
        >>> np.genfromtxt("curves.csv", delimiter=",", names=True).dtype.names[:5]
        ('field', 'gamma', 'method', 't', 'cost')
    """
    flat = trajectories(runs if isinstance(runs, Iterable) and not isinstance(runs, str) else [runs])
    first, *others = dict.fromkeys(plant_of(run.problem).dynamics.words.column for run in flat) or ["spectral_radius"]
    names = (*CURVE_COLUMNS, first, *STEP_COLUMNS, *others)
    rows: list[Sequence[Any]] = [("field", "gamma", "method", *names)]
    for run in flat:
        _, gamma = name_and_gamma(run.field)
        method, scheme = run.settings.get("rule", "flow"), run.settings.get("scheme", "euler")
        which = name_with_parameter(run.field), gamma, method if scheme == "euler" else f"{scheme} {method}"
        columns = (getattr(run, name) for name in names)
        values = [[None] * len(run) if column is None else column.tolist() for column in columns]
        rows += [(*which, *sample) for sample in zip(*values, strict=True)]
    write_csv(path, rows)
