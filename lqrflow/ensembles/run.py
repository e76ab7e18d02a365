"""Run one field from many starts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from discretize.iterate import IterationSettings
from flows.analysis.stability import instability_text, stabilizes
from flows.fields import Field
from flows.fields.base import is_estimate
from flows.fields.names import FieldLike, as_field
from flows.problem import Problem, as_gain, check_problem, dynamics_of, gain_shape
from flows.rates import with_default_mass
from flows.runs.budgets import FEWEST_SAMPLES
from flows.runs.run import Progress, Reporter, Run
from flows.solvers.batch import BATCHED_UP_TO, LANES
from flows.solvers.settings import DEFAULT_RTOL, Settings
from flows.trajectory import Status, Trajectory, optimum_of
from flows.types import Floats
from flows.validation import arrays
from flows.validation.errors import InputError, Interrupted
from flows.validation.text import shape_text
from lqrflow.ensembles.drivers import Driver, with_own_noise
from lqrflow.ensembles.ensemble import Ensemble, without_samples
from lqrflow.progress import progress_bar
from lqrflow.sweeps import plan
from lqrflow.sweeps.executors import check_executor, run_on
from lqrflow.sweeps.grid import Case
from lqrflow.sweeps.pool import run_here
from lqrflow.sweeps.work import run_batch

MOST_RUNS, MOST_NUMBERS = 200_000, 125_000_000  # the second, in all samples together, is 1 GB
FEWEST_BATCHES = 64  # if there are runs enough, since Ctrl-C loses a batch that has not finished
HARDER = 8  # the factor on the work of a compiled run that has noise or a structure
TRIED_STARTS = 8  # if no run can begin from so many, the fault is not the start's


def ensemble(
    problem: Problem,
    field: FieldLike,
    starts: ArrayLike,
    *,
    ts: ArrayLike | None = None,
    stepsize: Any = None,
    t_end: float | None = None,
    tol: float = 1e-6,
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
    solver: Any = "auto",
    max_steps: int | None = None,
    max_iterations: int | None = None,
    scheme: str | Callable[..., ArrayLike] = "euler",
    executor: Any = None,
    progress: Reporter | None = None,
) -> Ensemble:
    """Run one field from many starts, as flows or as iterations. A run that fails costs no other.

    Args:
        problem, field: as in `integrate`. If the field has a seed, each run gets its own noise from that.
        starts: a stack of gains, such as `random_gains` gives. With a stepsize for each run, one gain will do.
        stepsize: with this the runs are iterations. It is as in `iterate`, or a list with one for each run.
        ts, t_end, rtol, atol, solver, max_steps: for flows, as in `integrate`.
        max_iterations, scheme: for iterations, as in `iterate`.
        tol: as in both.
        executor: as in `sweep`.
        progress: called after each batch with a `Progress`, whose `steps` counts the finished runs.

    Example:
        >>> problem = lf.examples.double_integrator()
        >>> runs = lf.ensemble(problem, "gradient", lf.random_gains(problem, 10), ts=[0, 0.5, 1])
        >>> runs, runs.gap.shape
        (Ensemble(10 flows of gradient: 10 reached_end), (10, 3))
    """
    check_problem(problem)
    check_executor(executor)
    field = with_default_mass(problem, as_field(field, problem))
    of_flows = {"ts": ts, "t_end": t_end, "atol": atol, "max_steps": max_steps}
    of_flows |= {"rtol": None if rtol is DEFAULT_RTOL else rtol, "solver": None if solver == "auto" else solver}
    _check_kind(stepsize, of_flows, {"max_iterations": max_iterations, "scheme": None if scheme == "euler" else scheme})
    is_listed = not isinstance(stepsize, str) and np.ndim(np.asarray(stepsize, object)) > 0
    gains = _stacked(problem, starts, len(stepsize) if is_listed else None)
    settings: list[IterationSettings | None]
    if stepsize is None:
        driver, settings = Driver(Settings.checked(t_end, ts, tol, rtol, atol, solver, max_steps)), [None]
    else:
        rules = list(stepsize) if is_listed else [stepsize]
        driver = Driver(None)
        settings = [IterationSettings.checked(problem, field, rule, tol, max_iterations, scheme) for rule in rules]
    labels = [{"settings": one} for one in settings]
    cases = [Case(str(i), labels[i % len(labels)], problem, with_own_noise(field, i), K) for i, K in enumerate(gains)]
    return _run(problem, field, cases, driver, executor, progress)


def _check_kind(stepsize: Any, of_flows: dict[str, Any], of_iterations: dict[str, Any]) -> None:
    for name, value in (of_iterations if stepsize is None else of_flows).items():
        if value is not None and stepsize is None:
            raise InputError(f'{name} is for iterations. Give a stepsize too, such as "paper".', name)
        if value is not None:
            raise InputError(f"{name} is for flows, and a stepsize makes iterations. Use max_iterations or tol.", name)


def _stacked(problem: Problem, starts: Any, stepsizes: int | None) -> Floats:
    gains, shape = arrays.real_array("starts", starts), gain_shape(problem)
    size = math.prod(shape)
    is_stack = gains.shape[1:] in (shape, (size,)) or (gains.ndim == 1 and size == 1)
    if not (is_stack or gains.shape in (shape, (size,), ())) or not gains.size or gains.size < size:
        raise InputError(
            f"starts is {shape_text(gains.shape)}, but must be a stack of one or more {shape_text(shape)} gains.",
            "starts",
        )
    gains = gains.reshape(-1, *shape)
    if stepsizes is not None and (len(gains) not in (1, stepsizes) or not stepsizes):
        raise InputError(f"There are {stepsizes} stepsizes for {len(gains)} starts. Give one, or one each.", "stepsize")
    if (count := stepsizes or len(gains)) > MOST_RUNS:
        raise InputError(f"The ensemble has {count:,} runs, and the limit is {MOST_RUNS:,}. Split it.", "starts")
    if problem.mask is not None or problem.order:
        gains = np.array([as_gain(problem, f"starts[{i}]", K) for i, K in enumerate(gains)])
    return np.broadcast_to(gains, (count, *shape)).copy()


def _run(
    problem: Problem, field: Field, cases: list[Case], driver: Driver, executor: Any, progress: Reporter | None
) -> Ensemble:
    first = _first_run(cases, driver)
    driver = replace(driver, shared=first.shared(_samples_each(first, driver, len(cases))))
    work = _batches(first, cases)
    # A user's Python may draw random numbers at any time, and copies of it in other processes would draw the same.
    if first.is_random or (first.runs_users_python and executor is None):
        results = (run_batch(batch, driver) for batch in work)
    else:
        results = run_here(work, driver) if executor is None else run_on(executor, work, driver)
    found: dict[str, Trajectory | str] = {}
    try:
        with progress_bar("ensemble") as show, closing(results):
            for finished in results:
                found |= finished
                if progress is not None:
                    progress(Progress(math.nan, len(found), math.nan, len(found) / len(cases)))
                elif show:
                    show(len(found) / len(cases), f"{len(found):,} of {len(cases):,} runs")
    except KeyboardInterrupt:
        raise Interrupted(Ensemble(field, _trajectories(first, cases, found))) from None
    if executor is not None and not any(isinstance(run, Trajectory) for run in found.values()):
        raise InputError(f"The executor gave no run: {found[cases[0].key]} Leave it out, or use Dask's.", "executor")
    return Ensemble(field, _trajectories(first, cases, found))


def _first_run(cases: list[Case], driver: Driver) -> Run:
    """It shows what all runs need, and raises any error that they would share."""
    errors: list[Exception] = []
    problem: Any = cases[0].problem
    for case in (case for case in cases if stabilizes(problem, case.K0)):
        try:
            return driver.begin(case, is_compiled=False)
        except Exception as error:
            errors.append(error)
            if len(errors) == TRIED_STARTS:
                break
    raise errors[0] if errors else InputError("No start stabilizes. random_gains(problem, count) do.", "starts")


def _samples_each(first: Run, driver: Driver, count: int) -> int:
    """How many a run may keep."""
    room, size = MOST_NUMBERS // (count * first.first_state.size), first.first_state.size
    ts = None if driver.flows is None else driver.flows.for_field(first.problem, first.field).ts
    if room < (needed := FEWEST_SAMPLES if ts is None else len(ts)):
        gigabytes = 8e-9 * count * needed * size
        raise InputError(
            f"{count:,} runs with {needed:,} samples of {size:,} numbers each would take {gigabytes:.2g} GB, and the "
            f"limit is {8e-9 * MOST_NUMBERS:g} GB. Use fewer starts or fewer ts, or split the ensemble.",
            "starts",
        )
    return room


def _batches(first: Run, cases: list[Case]) -> list[plan.Batch]:
    """They follow from the request alone, and not from the cores."""
    problem, count = first.problem, len(cases)
    is_small = max(problem.n, problem.m) <= BATCHED_UP_TO
    worth = plan.WORTH_COMPILING if dynamics_of(problem).has_modes else plan.WORTH_WITHOUT_MODES
    needs_jax = first.compiled_segment() is not None or (first.is_own and not first.equation.runs_on_numpy)
    is_compiled = is_small and first.can_compile and (needs_jax or count >= worth or first.equation.has_noise)
    size = LANES if is_compiled else int(np.clip(count // FEWEST_BATCHES, 1, plan.PLAIN_BATCH))
    flows = plan.COMPILED_WORK if is_compiled else plan.work_of(problem.n)
    if is_compiled and (first.equation.has_noise or is_estimate(first.field) or first.is_structured):
        flows *= HARDER
    return [
        plan.Batch(part, is_compiled, is_compiled or needs_jax, count == 1, flows * len(part))
        for part in (cases[i : i + size] for i in range(0, count, size))
    ]


def _trajectories(first: Run, cases: list[Case], found: dict[str, Trajectory | str]) -> Iterator[Trajectory]:
    """With the caller's own problem and field, where a worker has sent back copies."""
    problem, times = first.problem, None
    for case in cases:
        run = found.get(case.key)
        if isinstance(run, Trajectory):
            run.problem, run.field = problem, case.field
            if run.settings.get("ts") is not None:  # one list will do for all
                times = run.settings["ts"] = times or run.settings["ts"]
        elif run is None:
            run = without_samples(problem, case.field, case.K0, Status.interrupted, "Interrupted before its end.")
        elif not stabilizes(problem, case.K0):
            message = f"The start does not stabilize: its closed loop has {instability_text(problem, case.K0)}."
            run = without_samples(problem, case.field, case.K0, Status.unstable, message)
        else:
            run = without_samples(problem, case.field, case.K0, Status.error, run)
        optimum_of.keep(run, first.optimal)
        yield run
