"""A stabilizing gain for any structure. Under one the search is local, so it is tried from several seeded starts."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flows.analysis.stability import stabilizes
from flows.closed_loop import ClosedLoop
from flows.design.controllers.guesses import controller_guesses, coupled, detuned, full_state_loop
from flows.design.controllers.lqg import check_detectable
from flows.design.controllers.orders import reductions
from flows.design.local.start import local_search
from flows.design.unstructured.relaxation import (
    MAX_DISCOUNTS,
    Relaxation,
    first_gain,
    searched_gain,
    stopped_at,
    zero_stabilizes,
)
from flows.plant import Plant
from flows.problem import Problem, as_gain, check_problem, plant_of, unstructured, with_mask, with_order
from flows.runtime.backend import Backend
from flows.runtime.threads import one_blas_thread
from flows.types import TINY, Floats
from flows.validation import arrays
from flows.validation.errors import InputError
from flows.validation.masks import as_mask

STARTS = 8
MORE_TRIES = 4  # times the starts, while none has led to a stabilizing gain
# Once a search has succeeded, the others get so many times its rounds, and at least so many. More seldom helps.
ROUNDS_FACTOR, FEW_ROUNDS = 2, 30
SAME_END = 1e-5  # failed searches whose poles differ by less, relatively, have met the same obstacle
PLANNED_GUESSES = 2  # the starts that come before the random ones
SIZES = (1, 10, 100)  # of the random starts, against a gain that makes inputs as large as the optimal ones
WEIGHT_DECADES = 1.5  # up and down, of the weights under which a random start is stabilized


def stabilize(
    problem: Problem, mask: Any = None, *, K0: ArrayLike | None = None, starts: int = STARTS, seed: int = 0
) -> Floats:
    """A gain K for which A − BK, or with outputs A − BKC, is stable: zero if that will do. With noise, in mean square.

    A controller with states comes from an LQG design for other weights, where that stabilizes at its order.

    Args:
        problem: the plant. One that no gain stabilizes is refused, with the offending pole. Under a structure
            the search is local, so a failure proves nothing.
        mask: a pattern that K must have, beside the problem's own.
        K0: under a structure, search from this gain only. It need not stabilize.
        starts, seed: under a structure, how many starts to try, and the seed of the random ones.

    Example:
        >>> K = lf.stabilize(lf.Problem(A=2, B=1))
        >>> abs(2 - K.item()) < 1
        True
    """
    check_problem(problem)
    problem = with_mask(problem, None if mask is None else as_mask(mask))
    starts, seed = arrays.count("starts", starts), arrays.count("seed", seed, 0)
    first = None if K0 is None else as_gain(problem, "K0", K0)
    if first is not None and stabilizes(problem, first):
        return first
    if plant_of(problem).structure is None:
        return first_gain(problem, Backend.numpy)
    with one_blas_thread(problem.n):
        return next(stabilizing_starts(problem, starts, seed, first))


@np.errstate(all="ignore")
def start_with_margin(problem: Problem) -> Floats | None:
    """The cheapest start that the search finds, for a run that cannot begin at zero. None if it finds only zero."""
    plant = plant_of(problem)
    try:
        with one_blas_thread(problem.n):
            if plant.structure is None:
                starts = [searched_gain(problem, Backend.numpy)]
            else:
                starts = list(stabilizing_starts(problem, STARTS, seed=0))
    except InputError:
        return None
    return min(filter(np.any, starts), key=lambda K: np.nan_to_num(ClosedLoop(plant, K).cost, nan=np.inf), default=None)


def stabilizing_starts(problem: Problem, count: int, seed: int, first: Floats | None = None) -> Iterator[Floats]:
    """Stabilizing gains of the problem's structure, from `count` starts or from `first`. There is at least one."""
    plant, rng, found = plant_of(problem), np.random.default_rng(seed), 0
    most_rounds = MAX_DISCOUNTS
    failures: list[tuple[float, Floats]] = []  # by how much each gain misses, and that gain
    guesses = controller_guesses if problem.order else _guesses
    for attempt, K in enumerate(guesses(problem, rng) if first is None else [first]):
        if attempt >= count and (found or attempt >= MORE_TRIES * count or _repeats(plant, failures) >= STARTS):
            break
        rounds = 0
        if not (stabilizes(problem, K) if K.any() else zero_stabilizes(problem, Backend.numpy)):
            decades = 0.0 if attempt < PLANNED_GUESSES else WEIGHT_DECADES
            K, rounds = _searched(problem, K, rng, decades, most_rounds)
        if stabilizes(problem, K):
            found, most_rounds = found + 1, most_rounds if found else max(ROUNDS_FACTOR * rounds, FEW_ROUNDS)
            yield K
        else:
            failures.append((float(plant.excess(K)), K))
    if not found and problem.order and first is None and problem.mask is None:
        reduced = (coupled(problem, K, rng) for K in reductions(with_order(detuned(problem), problem.order)))
        for K in (K for K in reduced if stabilizes(problem, K)):
            found += 1
            yield K
    if not found:
        raise _failure(problem, min(failures, key=lambda failure: failure[0])[1])


def _repeats(plant: Plant, failures: list[tuple[float, Floats]]) -> int:
    """How many searches have ended at the smallest instability found."""
    misses = np.array([miss for miss, _ in failures])
    with np.errstate(all="ignore"):
        scale = abs(misses.min()) + (plant.edge or plant.natural_rate())
    return int((misses <= misses.min() + SAME_END * scale).sum())


def _searched(
    problem: Problem, K: Floats, rng: np.random.Generator, decades: float, most_rounds: int
) -> tuple[Floats, int]:
    """Where the search from K ends, under weights that are random within so many decades."""
    plant = plant_of(problem)
    states, inputs, pace = (10 ** rng.uniform(-decades, decades, size) for size in (len(plant.A), len(K), None))
    # A controller's states are driven as cheaply as the plant is by its strongest input.
    strongest = np.max((problem.B**2).sum(axis=0) / problem.R.diagonal()) or 1.0
    prices = np.append(problem.R.diagonal(), np.full(problem.order, 1 / strongest))
    with np.errstate(all="ignore"):
        return local_search(Relaxation(plant, states, inputs * prices, float(pace)), K, most_rounds)


def _guesses(problem: Problem, rng: np.random.Generator) -> Iterator[Floats]:
    """Zero, the allowed gain that best imitates the unstructured optimum, and random gains from its size up."""
    plant = plant_of(problem)
    structure, shape = plant.any_structure, plant.free.shape
    yield np.zeros(shape)
    best = full_state_loop(problem)
    S = structure.covariance(best.Y)
    with np.errstate(all="ignore"):
        imitation = structure.solve(best.H, S, 1, structure.restrict(best.H @ best.K @ best.Y))
    yield np.nan_to_num(imitation, posinf=0, neginf=0)
    inputs, outputs = np.sqrt(np.diag(best.K @ best.Y @ best.K.T)), np.sqrt(S.diagonal())
    sizes = plant.free * np.outer(inputs, np.where(outputs > 0, 1 / (outputs + TINY), 0))
    for size in cycle(SIZES):
        K = structure.effective(size * sizes * rng.standard_normal(shape))
        yield K
        yield -K  # opposite starts are the likeliest to lie in different valleys


def _failure(problem: Problem, K: Floats) -> InputError:
    first_gain(unstructured(problem), Backend.numpy)  # a plant that no gain at all stabilizes gets that refusal
    may_have_states = problem.C is not None and problem.discount == 1 and plant_of(problem).dynamics.has_modes
    if may_have_states:
        check_detectable(problem)
    if problem.order:
        argument, what, remedy = "order", f"for a controller of order {problem.order}", "raise the order"
        remedy += ", or free more entries" * (problem.mask is not None)
    elif problem.C is None:
        argument, what, remedy = "mask", "under the mask", "free more entries"
    else:
        argument, what, remedy = "C", "for these outputs", "measure more"
        remedy += ". Or give the controller states of its own, with order=1 or more (--order)" * may_have_states
    return InputError(
        f"No stabilizing gain was found {what}: {stopped_at(problem, K)[0]}. The search is local, so this proves "
        f"nothing: such a gain may exist. Pass one as K0, try more starts or another seed, or {remedy}.",
        argument,
    )
