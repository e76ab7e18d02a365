"""What a worker does: run a batch of cases, and give a result for each whatever happens."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple, Protocol

from flows.rates import asymptotic_rate_at, fitted_rate, guaranteed_rate_at
from flows.runs.run import Run
from flows.runtime.threads import one_blas_thread
from flows.solvers.batch import advance_together
from flows.solvers.flow import Flow
from flows.solvers.settings import Settings
from flows.trajectory import Trajectory
from flows.validation.errors import InputError
from lqrflow.sweeps.grid import Case
from lqrflow.sweeps.plan import Batch
from lqrflow.sweeps.plants import describe

Rows = dict[str, Any]  # the results, by the case's key


class Task(Protocol):
    """What is done with each case."""

    def begin(self, case: Case, is_compiled: bool) -> Run: ...

    def result(self, case: Case, run: Trajectory) -> Any: ...

    def failure(self, case: Case, message: str, run: Run | None = None) -> Any: ...


class Tabulate(NamedTuple):
    """A sweep's task: a flow, and a row of its table."""

    settings: Settings

    def begin(self, case: Case, is_compiled: bool) -> Run:
        if isinstance(case.problem, str):
            raise InputError(case.problem)
        return Flow(case.problem, case.field, case.K0, self.settings, in_sweep=is_compiled)

    def result(self, case: Case, run: Trajectory) -> dict[str, Any]:
        return case.labels | _results(run)

    def failure(self, case: Case, message: str, run: Run | None = None) -> dict[str, Any]:
        return case.labels | {"status": "error", "message": message}


def run_batch(batch: Batch, task: Task) -> Rows:
    """On one BLAS thread wherever it runs, since the number of threads changes the rounding."""
    with nullcontext() if batch.is_alone else one_blas_thread.always():
        return _rows(batch, task)


def _rows(batch: Batch, task: Task) -> Rows:
    rows: Rows = {}
    runs = {}
    for case in batch.cases:
        try:
            runs[case.key] = case, task.begin(case, batch.is_compiled)
        except Exception as error:
            rows[case.key] = task.failure(case, describe(error))
    with suppress(Exception):  # each run then goes on alone, and the one at fault reports it
        advance_together([run for _, run in runs.values() if batch.is_compiled])
    for key, (case, run) in runs.items():
        try:
            rows[key] = task.result(case, run.finish(None))
        except Exception as error:
            rows[key] = task.failure(case, describe(error), run)
    return rows


def _if_defined(rate: Callable[..., float], *args: Any) -> float | None:
    try:
        return rate(*args)
    except InputError:
        return None


def _results(run: Trajectory) -> dict[str, Any]:
    last = run.measure(run.gain)
    return {
        "status": str(run.status),
        "solver": run.stats["solver"],
        "steps": run.stats["steps"],
        "t": float(run.t[-1]),
        "cost": last.cost,
        "gap": last.gap,
        "relative_error": run.stats["relative_error"],
        "fitted_rate": _if_defined(fitted_rate, run),
        "asymptotic_rate": _if_defined(asymptotic_rate_at, run.optimum, run.field, run.problem),
        "guaranteed_rate": _if_defined(guaranteed_rate_at, run.optimum, run.field, run.problem, run.K[0]),
        "message": run.message,
    }
