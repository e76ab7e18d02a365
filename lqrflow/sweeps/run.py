"""Run a sweep, here or on an executor, saving finished cases as they come."""

from __future__ import annotations

import os
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from flows.fields import Field
from flows.runs.run import Progress
from flows.solvers.settings import Settings, SolverName
from flows.validation.errors import InputError
from lqrflow.progress import progress_bar
from lqrflow.sweeps.executors import run_on
from lqrflow.sweeps.grid import Case, build_cases
from lqrflow.sweeps.journal import Journal
from lqrflow.sweeps.table import COLUMNS, SweepTable
from lqrflow.sweeps.work import Rows, batches, is_small, run_batch

MAX_THREADS = 8


def sweep(
    plants: Any,
    fields: str | Field | Sequence[str | Field] = ("gradient", "natural", "quasi-newton"),
    *,
    sigma: ArrayLike | None = None,
    gamma: ArrayLike = 1.0,
    seeds: ArrayLike | None = None,
    t_end: float | None = None,
    ts: ArrayLike | None = None,
    tol: float = 1e-6,
    rtol: float = 1e-8,
    atol: float | None = None,
    solver: SolverName = "auto",
    out: str | os.PathLike[str] | None = None,
    executor: Any = None,
) -> SweepTable:
    """Integrate every field on every plant, seed and σ. A case that fails is a row with the status "error".

    Args:
        plants: a problem, a path, or a function of `seed` such as `examples.paper`; or a list or dict of them.
            A file's own K0 is its start, and its own mask serves the field "projected".
        fields: names or field objects.
        gamma: the values of γ. The name "natural" stands for one field for each.
        sigma: the values of σ in Σ = σI. None keeps each plant's own Σ.
        seeds: the seeds for those plants that take one.
        t_end, ts, tol, rtol, atol, solver: as in `integrate`.
        out: a folder for sweep.csv and the finished cases. A rerun takes those up, and computes the rest.
        executor: a `dask.distributed.Client` or a `concurrent.futures.Executor`. None runs in this process.

    Example:
        >>> lf.sweep(lf.examples.scalar(), ["gradient", "natural"], sigma=[0.5, 2])
        SweepTable(4 cases: 4 converged)
    """
    settings = Settings.checked(t_end, ts, tol, rtol, atol, solver)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor is {executor!r:.60}. Pass a Dask Client or a futures Executor.", "executor")
    cases = build_cases(plants, fields, sigma, gamma, seeds, settings)
    journal = None if out is None else Journal(Path(out))
    rows = journal.read() if journal else {}
    waiting = [case for case in cases if case.key not in rows]
    resumed = done = len(cases) - len(waiting)

    work = batches(waiting)
    results = _run_here(work, settings) if executor is None else run_on(executor, work, settings)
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


def _run_here(work: list[list[Case]], settings: Settings) -> Generator[Rows, None, None]:
    """XLA gives one flow of moderate size one core, so those run side by side. Small ones are bound by Python."""
    yield from (run_batch(batch, settings) for batch in work if is_small(batch[0]))
    leaving = threading.Event()

    def stop_if_leaving(_: Progress) -> None:
        if leaving.is_set():
            raise KeyboardInterrupt

    with ThreadPoolExecutor(min(os.cpu_count() or 1, MAX_THREADS)) as pool:
        try:
            yield from run_on(pool, [batch for batch in work if not is_small(batch[0])], settings, stop_if_leaving)
        finally:
            leaving.set()
