"""What a worker does: run a batch of cases, and make a row of each whatever happens."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from flows.rates import asymptotic_rate_at, fitted_rate, guaranteed_rate_at
from flows.runs.run import Reporter
from flows.solvers.batch import BATCHED_UP_TO, LANES, advance_together
from flows.solvers.flow import Flow
from flows.solvers.settings import Settings
from flows.trajectory import Trajectory
from flows.validation.errors import InputError
from lqrflow.sweeps.grid import Case
from lqrflow.sweeps.plants import describe

Rows = dict[str, dict[str, Any]]  # by the case's key


def is_small(case: Case) -> bool:
    return isinstance(case.problem, str) or max(case.problem.n, case.problem.m) <= BATCHED_UP_TO


def batches(cases: list[Case]) -> list[list[Case]]:
    """Small cases of one shape and field go together. Each other case goes alone."""
    groups = defaultdict(list)
    for case in cases:
        shape = None if isinstance(case.problem, str) else case.problem.B.shape
        groups[(shape, case.field.label) if is_small(case) else case.key].append(case)
    return [group[first : first + LANES] for group in groups.values() for first in range(0, len(group), LANES)]


def failure(case: Case, message: str) -> dict[str, Any]:
    return case.labels | {"status": "error", "message": message}


def run_batch(cases: list[Case], settings: Settings, progress: Reporter | None = None) -> Rows:
    rows: Rows = {}
    flows = {}
    for case in cases:
        try:
            if isinstance(case.problem, str):
                raise InputError(case.problem)
            flows[case.key] = case, Flow(case.problem, case.field, case.K0, settings, in_sweep=True)
        except Exception as error:
            rows[case.key] = failure(case, describe(error))
    with suppress(Exception):  # each flow then goes on alone, and the one at fault reports it
        advance_together([flow for case, flow in flows.values() if is_small(case)])
    for key, (case, flow) in flows.items():
        try:
            rows[key] = case.labels | _results(flow.finish(progress))
        except Exception as error:
            rows[key] = failure(case, describe(error))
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
