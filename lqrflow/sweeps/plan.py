"""How a sweep's cases are run. That follows from the whole grid, so a resumed sweep gives the same rows."""

from collections import Counter, defaultdict
from collections.abc import Container
from typing import Any, NamedTuple

from flows.problem import dynamics_of
from flows.runtime.strategy import is_plain_python, runs_on_numpy
from flows.solvers.batch import BATCHED_UP_TO, LANES
from flows.solvers.settings import Settings
from lqrflow.sweeps.grid import Case

# Small cases of one kind, from which compiling them takes less time than it saves. Noise compiles far more slowly.
WORTH_COMPILING, WORTH_WITHOUT_MODES = 128, 1024
# The work of a flow on NumPy, in that of a small one: one, and one more for each cube of this many states.
STATES_PER_FLOW = 40
WORTH_PROCESSES = 48  # such flows. Starting the workers takes about as long as half of them
COMPILED_WORK = 0.04  # of a compiled flow
WORTH_COMPILING_TWICE = 250  # such work, from which each process compiles for itself
PLAIN_BATCH = 8  # small cases that go to a worker, and are saved, at once


class Batch(NamedTuple):
    cases: list[Case]
    is_compiled: bool  # as one program, which advances all its flows at once
    needs_jax: bool
    is_alone: bool  # in its sweep, so that BLAS may have all the threads
    work: float  # in small flows on NumPy


def _is_small(case: Case) -> bool:
    return isinstance(case.problem, str) or max(case.problem.n, case.problem.m) <= BATCHED_UP_TO


def _kind(case: Case) -> Any:
    """What decides its program."""
    p = case.problem
    if isinstance(p, str) or not _is_small(case):
        return case.key
    structure = p.C is None, p.mask is None, p.sensor_noise is None, p.order
    return p.n, p.m, p.p, bool(p.dt), len(p.noise or ()), *structure, case.field.label, is_plain_python(case.field)


def batches(cases: list[Case], done: Container[str], settings: Settings) -> list[Batch]:
    """Of the cases that are not done. The largest plants come first, so that the workers finish together."""
    counts, groups = Counter(map(_kind, cases)), defaultdict(list)
    for case in cases:
        if case.key not in done:
            groups[_kind(case)].append(case)
    found = []
    for kind, group in groups.items():
        first = group[0]
        must_compile = settings.needs_jax(first.field) or not runs_on_numpy(first.field)
        has_modes = isinstance(first.problem, str) or dynamics_of(first.problem).has_modes
        pays = settings.solver != "stiff" and counts[kind] >= (WORTH_COMPILING if has_modes else WORTH_WITHOUT_MODES)
        is_compiled = _is_small(first) and isinstance(settings.solver, str) and (must_compile or pays)
        is_compiled &= must_compile or not is_plain_python(first.field)
        size = LANES if is_compiled else PLAIN_BATCH
        for i in range(0, len(group), size):
            part = group[i : i + size]
            work = len(part) * (COMPILED_WORK if is_compiled else work_of(_states(first)))
            found.append(Batch(part, is_compiled, is_compiled or must_compile, len(cases) == 1, work))
    return sorted(found, key=lambda batch: -_states(batch.cases[0]))


def _states(case: Case) -> int:
    return 0 if isinstance(case.problem, str) else case.problem.n


def work_of(states: int) -> float:
    return 1 + (states / STATES_PER_FLOW) ** 3


def is_worth_processes(work: list[Batch]) -> bool:
    """For batches that are all compiled, or all not."""
    least = WORTH_COMPILING_TWICE if work and work[0].is_compiled else WORTH_PROCESSES
    return len(work) > 1 and sum(batch.work for batch in work) >= least
