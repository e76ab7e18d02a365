"""The optimal gain K*, by Hewer's iteration, which in continuous time is Kleinman's."""

from __future__ import annotations

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from flows.analysis.evaluate import Evaluation, checked, packed_evaluation, unpacked_evaluation
from flows.analysis.stability import pole_text, states_text
from flows.closed_loop import ClosedLoop
from flows.design.obstacles import invisible_pole
from flows.design.relaxation import check_reachable, first_gain
from flows.design.riccati import riccati_gain
from flows.fields import hewer_step
from flows.plant import Plant
from flows.problem import Problem, check_problem, plant_of, state_weight_floor
from flows.runtime.backend import Backend, choose, namespace, while_loop
from flows.runtime.threads import one_blas_thread
from flows.types import Array, Floats
from flows.validation.errors import InputError

MAX_HEWER_STEPS = 200
RICCATI_FROM = 32  # states, from which the search for a first gain would take most of the time
NEGLIGIBLE_STEP = 1e-13  # relative to K: the next one would be its square
ZERO_COLUMN = 1e-6  # of its natural size: what stands in for a column of K that is zero
VALUE_ROUNDING = 1e-9  # a relative fall of X below this may be rounding
COSTLESS_STATE = 1e-20  # a diagonal entry of X below this share of the others is the square of rounding
SMALLEST_VALUE = 1e-280  # stands in for X = 0, and does not underflow when multiplied by ZERO_COLUMN²


class Limit(NamedTuple):
    """Where a run is headed, and by how much rounding may have moved each entry of that gain."""

    evaluation: Evaluation
    uncertainty: Floats


class _Hewer(NamedTuple):
    K: Array
    step: Array
    size: Array  # the square of that step, relative to K
    lowest: Array  # the diagonal of X, at its lowest so far
    steps: Any
    settled: Any
    failed: Any


def hewer(plant: Plant, K: Array) -> tuple[Array, Array, Any]:
    """From a stabilizing K: the last gain, the last step, and whether the steps ended in rounding."""
    xp = namespace(K)

    def advance(last: _Hewer) -> _Hewer:
        loop = ClosedLoop(plant, last.K)
        step = hewer_step(loop)
        values = xp.abs(xp.diag(loop.X))
        values = values + COSTLESS_STATE * xp.max(values) + SMALLEST_VALUE
        # Column by column against K, weighted by H: a measure without units.
        h = xp.diag(loop.H)
        size = xp.max((h @ step**2) / (h @ last.K**2 + ZERO_COLUMN**2 * values))
        # Exact arithmetic lowers X at every step, so a step that neither halves nor lowers it is noise.
        noise = (size >= last.size / 4) & xp.all(values >= last.lowest * (1 - VALUE_ROUNDING))
        failed = ~xp.isfinite(step).all()
        K, step = choose(failed, (last.K, last.step), (last.K - step, step))
        settled = (size < NEGLIGIBLE_STEP**2) | noise
        return _Hewer(K, step, size, xp.minimum(values, last.lowest), last.steps + 1, settled, failed)

    def unfinished(last: _Hewer) -> Array:
        return ~last.settled & ~last.failed & (last.steps < MAX_HEWER_STEPS)

    no = xp.bool_(False)
    start = _Hewer(K, xp.zeros_like(K), xp.float64(xp.inf), xp.full(K.shape[1], xp.inf), 0, no, no)
    end = while_loop(xp, unfinished, advance, start)
    return end.K, end.step, end.settled & ~end.failed


def _solve(plant: Plant, K: Array) -> tuple[Array, Array, Any, Array]:
    K, step, settled = hewer(plant, K)
    return K, step, settled, packed_evaluation(plant, K)


_solved: dict[Backend, WeakKeyDictionary[Problem, Limit]] = {backend: WeakKeyDictionary() for backend in Backend}


def optimal_limit(problem: Problem, start: Floats | None = None, backend: Backend = Backend.numpy) -> Limit:
    """The unstructured K* with its uncertainty, solved once per problem. `start` is `first_gain`, if at hand.

    The backends round differently, so each has its own memory: no result depends on what was called before.
    """
    check_problem(problem)
    problem = problem._unstructured
    solved = _solved[backend]
    if problem not in solved:
        with one_blas_thread(problem.n):
            solved[problem] = _from_riccati(problem, backend) or _from_scratch(problem, start, backend)
    return solved[problem]


def _polished(problem: Problem, start: Floats, backend: Backend) -> Limit | None:
    """Where Hewer's iteration ends, or None if it does not settle."""
    plant = plant_of(problem)
    K, step, settled, packed = backend.run(_solve, plant, start)
    best = unpacked_evaluation(problem, K, packed)
    if state_weight_floor(problem) == 0 and (hidden := invisible_pole(plant, start, best, bool(settled))) is not None:
        raise InputError(
            f"There is no stabilizing optimum: the pole at {pole_text(problem, hidden.pole)} lies on {_edge(problem)} "
            "and is invisible to Q, so the cost falls all the way to the edge of the stabilizing set. That mode lives "
            f"in {states_text(problem, hidden.states)}. Give it a weight, for instance by adding a small "
            "multiple of I to Q.",
            "Q",
        )
    return Limit(checked(best, "the optimum"), np.abs(step)) if settled else None


def _from_riccati(problem: Problem, backend: Backend) -> Limit | None:
    K = riccati_gain(plant_of(problem)) if problem.n >= RICCATI_FROM else None
    return None if K is None or not np.isfinite(K).all() else _polished(problem, K, backend)


def _from_scratch(problem: Problem, start: Floats | None, backend: Backend) -> Limit:
    limit = _polished(problem, first_gain(problem, backend) if start is None else start, backend)
    if limit is None:
        check_reachable(problem, plant_of(problem).dynamics.edge)  # rounding can make such a pole look stable
        raise InputError(
            "The optimal gain cannot be computed in float64: the closed loop is too ill-conditioned, or has a pole "
            f"within 1e-12 of {_edge(problem)}. Rescale the states and weights, or choose another time base."
        )
    return limit


def _edge(problem: Problem) -> str:
    return plant_of(problem).dynamics.edge_name + " once it is discounted" * (problem.discount < 1)
