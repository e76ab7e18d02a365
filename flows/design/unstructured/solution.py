"""The optimal gain K* where any gain is allowed, with evidence of how well it is known."""

from collections.abc import Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from flows.analysis.evaluate import is_finite, packed_loop, unpacked_evaluation
from flows.analysis.sizes import ZERO_GAIN
from flows.analysis.stability import pole_text, stabilizes, states_text
from flows.closed_loop import ClosedLoop
from flows.design.limit import GOOD_ENOUGH, MOST_UNCERTAINTY, Limit, estimated_limit
from flows.design.unstructured.hewer import NEGLIGIBLE_STEP, hewer
from flows.design.unstructured.obstacles import unobservable_pole
from flows.design.unstructured.refinement import refined
from flows.design.unstructured.relaxation import check_reachable, searched_gain, zero_stabilizes
from flows.design.unstructured.riccati import riccati_gain, value_iteration
from flows.fields.descent import hewer_step
from flows.numerics.spectra import norm
from flows.plant import Plant
from flows.problem import Problem, check_problem, plant_of, state_weight_floor, unstructured
from flows.runtime.backend import Backend
from flows.runtime.threads import one_blas_thread
from flows.types import Array, Floats
from flows.validation.errors import InputError

RICCATI_FROM = 32  # states, from which the search for a first gain would take most of the time
ZERO = 1e-20  # of its natural size; any gain above this is refined until its own digits are known
NO_DIGIT = 0.3  # a gain with a larger uncertainty is not returned
MOST_REMEMBERED = 8  # solutions per problem, from different starts


class _Attempt(NamedTuple):
    """Of Hewer's iteration."""

    first: Floats
    last: Floats
    limit: Limit | None  # if it has settled


_solved: WeakKeyDictionary[Problem, dict[Any, Limit]] = WeakKeyDictionary()


def optimal_limit(
    problem: Problem, start: Floats | None = None, backend: Backend = Backend.numpy, accuracy: float = GOOD_ENOUGH
) -> Limit:
    """K*, refined if it may be off by more than `accuracy`. A stabilizing state gain as `start` saves the search.

    Each start and backend rounds differently, so each has its own memory: no result depends on what was called before.
    """
    check_problem(problem)
    problem = unstructured(problem)
    solved, key = _solved.setdefault(problem, {}), (backend, None if start is None else start.tobytes())
    if key not in solved:
        if len(solved) >= MOST_REMEMBERED:
            solved.clear()
        with one_blas_thread(problem.n):
            solved[key] = _solution(problem, start, backend)
    limit = solved[key]
    if limit.relative_uncertainty <= accuracy or limit.relative_uncertainty > GOOD_ENOUGH:  # the latter is refined
        return limit
    with one_blas_thread(problem.n):
        return _refined(problem, limit.evaluation.K) or limit


def _attempts(problem: Problem, start: Floats | None, backend: Backend) -> Iterator[_Attempt]:
    """The quickest first."""
    plant = plant_of(problem)
    recursion_pays = plant.dynamics.clock.has_steps and not plant.dynamics.has_modes  # a solve is then dear
    if recursion_pays and (found := value_iteration(plant)) and found.X is not None:
        yield _without_iterating(problem, found.K, found.X) or _from(problem, found.K, backend)
    if problem.n >= RICCATI_FROM and (K := riccati_gain(plant)) is not None and np.isfinite(K).all():
        yield _without_iterating(problem, K) or _from(problem, K, backend)
    if start is not None:
        yield _from(problem, start, backend)
    if is_stable := zero_stabilizes(problem, backend):
        yield _from(problem, np.zeros(plant.gain_shape), backend)
    try:
        yield _from(problem, searched_gain(problem, backend), backend)
    except InputError:
        if start is None and not is_stable:  # otherwise a failed search says nothing
            raise


def _solution(problem: Problem, start: Floats | None, backend: Backend) -> Limit:
    for first, K, limit in _attempts(problem, start, backend):
        if limit is not None:
            _check_observable(problem, first, K, settled=True)
            if limit := limit if limit.relative_uncertainty <= GOOD_ENOUGH else _refined(problem, K):
                break
    else:
        _check_observable(problem, first, K, settled=False)
        # All the way with thirty digits. Rounding decides from which of the two gains that succeeds.
        limit = _refined(problem, first) or _refined(problem, K)
    if limit is not None and limit.relative_uncertainty <= MOST_UNCERTAINTY:
        return limit
    check_reachable(problem, plant_of(problem).edge)  # rounding can make such a pole look stable
    if limit is not None and limit.relative_uncertainty < NO_DIGIT:
        return limit
    raise InputError(
        "The optimal gain cannot be computed in float64, although the plant is stabilizable. Most likely its closed "
        f"loop has a pole relatively within 1e-12 of {_edge(problem)}, or entries so large that rounding them makes it "
        "unstable. Use less extreme weights, or leave very fast modes out of the model."
    )


def _examined(plant: Plant, K: Array, X: Array = None) -> tuple[Array, Array]:
    """The step that Hewer's iteration would take, and the evaluation. If X is known, Y alone proves K stabilizing."""
    loop = ClosedLoop(plant, K, together=X is None)
    if X is not None and np.isfinite(loop.Y).all() and loop.frame is None:
        loop.X = X
    return hewer_step(loop), packed_loop(loop)


def _solve(plant: Plant, K: Array) -> tuple[Array, Any, Array, Array]:
    K, settled = hewer(plant, K)
    return K, settled, *_examined(plant, K)


def _limit(problem: Problem, K: Floats, step: Floats, packed: Floats, zero: float = ZERO) -> Limit | None:
    """The evaluation may be that before the last step, which either is rounding or leads to a refinement."""
    best = unpacked_evaluation(problem, K, packed)
    return estimated_limit(plant_of(problem), best, step, zero) if is_finite(best) else None


def _without_iterating(problem: Problem, K: Floats, X: Floats | None = None) -> _Attempt | None:
    step, packed = Backend.numpy.run(_examined, plant_of(problem), K, X)
    return _Attempt(K, K, _limit(problem, K - step, step, packed)) if norm(step) <= NEGLIGIBLE_STEP * norm(K) else None


def _from(problem: Problem, first: Floats, backend: Backend) -> _Attempt:
    K, settled, step, packed = backend.run(_solve, plant_of(problem), first)
    limit = _limit(problem, K - step, step, packed) if settled else None
    if backend is Backend.jax and (limit is None or limit.frame is not None):  # it cannot find better coordinates
        return _from(problem, first, Backend.numpy)
    return _Attempt(first, K, limit)


def _refined(problem: Problem, K: Floats) -> Limit | None:
    better = refined(problem, K)
    if not (np.isfinite(better.uncertainty).all() and stabilizes(problem, better.K)):
        return None
    step, packed = Backend.numpy.run(_examined, plant_of(problem), better.K)
    limit = _limit(problem, better.K, step, packed, ZERO_GAIN)
    return None if limit is None else limit._replace(uncertainty=better.uncertainty)


def _check_observable(problem: Problem, start: Floats, K: Floats, settled: bool) -> None:
    if state_weight_floor(problem) == 0 and (hidden := unobservable_pole(plant_of(problem), start, K, settled)):
        raise InputError(
            f"There is no stabilizing optimum: the pole at {pole_text(problem, hidden.pole)} lies on {_edge(problem)} "
            "and is invisible to Q, so the cost falls all the way to the edge of the stabilizing set. That mode lives "
            f"in {states_text(problem, hidden.states)}. Give it a weight, for instance by adding a small "
            "multiple of I to Q.",
            "Q",
        )


def _edge(problem: Problem) -> str:
    return plant_of(problem).dynamics.region.edge_name + " once it is discounted" * (problem.discount < 1)
