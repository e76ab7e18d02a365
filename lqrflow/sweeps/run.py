"""Run a sweep, here or on an executor, saving finished cases as they come."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from flows.fields.names import FieldLike
from flows.solvers.settings import DEFAULT_RTOL, Settings
from lqrflow.progress import progress_bar
from lqrflow.sweeps.executors import check_executor, run_on
from lqrflow.sweeps.grid import Case, build_cases
from lqrflow.sweeps.journal import Journal
from lqrflow.sweeps.plan import batches
from lqrflow.sweeps.pool import run_here
from lqrflow.sweeps.table import COLUMNS, SweepTable
from lqrflow.sweeps.work import Rows, Tabulate

LABELS = ("plant", "seed", "field", "gamma", "sigma")


def sweep(
    plants: Any,
    fields: FieldLike | Sequence[FieldLike] = ("gradient", "natural", "quasi-newton"),
    *,
    sigma: ArrayLike | None = None,
    gamma: ArrayLike = 1.0,
    seeds: ArrayLike | None = None,
    t_end: float | None = None,
    ts: ArrayLike | None = None,
    tol: float = 1e-6,
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
    solver: Any = "auto",
    out: str | os.PathLike[str] | None = None,
    executor: Any = None,
) -> SweepTable:
    """Integrate every field on every plant, seed and σ. A case that fails is a row with the status "error".

    Args:
        plants: a problem, a path, or a function of `seed` such as `examples.paper`; or a list or dict of them.
            A file's own K0 is its start, and its own mask serves the field "projected".
        fields: names, field objects or functions.
        gamma: the values of γ. The name "natural" stands for one field for each.
        sigma: the values of σ in Σ = σI. None keeps each plant's own Σ.
        seeds: the seeds for those plants that take one.
        t_end, ts, tol, rtol, atol, solver: as in `integrate`.
        out: a folder for sweep.csv and the finished cases. A rerun takes those up, and computes the rest.
        executor: a `dask.distributed.Client` or a `concurrent.futures.Executor`. None uses this machine's cores.

    Example:
        >>> lf.sweep(lf.examples.scalar(), ["gradient", "natural"], sigma=[0.5, 2])
        SweepTable(4 cases: 4 converged)
    """
    settings = Settings.checked(t_end, ts, tol, rtol, atol, solver)
    check_executor(executor)
    cases = build_cases(plants, fields, sigma, gamma, seeds, settings)
    journal = None if out is None else Journal(Path(out))
    rows = journal.read() if journal else {}
    resumed = done = sum(case.key in rows for case in cases)
    _warn_of_unmatched(rows, cases, out)

    work, task = batches(cases, rows, settings), Tabulate(settings)
    results = run_here(work, task) if executor is None else run_on(executor, work, task)
    with progress_bar("sweep") as show, closing(results):
        for finished in results:
            if journal:
                journal.add(finished)
            rows |= finished
            done += len(finished)
            if show:
                show(done / len(cases), f"{done} of {len(cases)} cases")
    table = SweepTable([dict.fromkeys(COLUMNS) | rows[case.key] for case in cases], resumed)
    if out is not None:
        table.to_csv(Path(out) / "sweep.csv")
    return table


def _warn_of_unmatched(saved: Rows, cases: list[Case], out: object) -> None:
    """A grid that has only grown or shrunk is no surprise. One whose cases look the same but are not, is."""
    keys = {case.key for case in cases}
    unmatched = [row for key, row in saved.items() if key not in keys]
    waiting = {tuple(case.labels[label] for label in LABELS) for case in cases if case.key not in saved}
    if any(tuple(map(row.get, LABELS)) in waiting for row in unmatched):
        warnings.warn(
            f"{len(unmatched)} of the {len(saved)} cases saved in {out} match none of this sweep, so their like are "
            "computed again. A setting, a field or a matrix differs. The last bit is enough: on another processor, "
            "a computed plant such as examples.paper can round differently. A plant from a file does not.",
            stacklevel=3,
        )
