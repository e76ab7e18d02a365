"""The best gain: K* where any gain is allowed, and under a structure the best of several local minima."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flows.analysis.evaluate import Evaluation, checked, copy_as, evaluation_at, gap_to
from flows.analysis.stability import discount_warning, stabilizing_gain
from flows.closed_loop import ClosedLoop
from flows.design.controllers import orders
from flows.design.controllers.balancing import order_of, with_idle_states
from flows.design.controllers.lqg import COST_RESOLUTION, above_lqg_text, has_lqg, lqg
from flows.design.limit import MOST_UNCERTAINTY, Limit, estimated_limit
from flows.design.local.ending import CONSTANT, Ending, cause_of, is_unexcited
from flows.design.local.minima import is_isolated, lowest_ends
from flows.design.local.stationary import Descent, local_limit, relative_size
from flows.design.stabilize import STARTS, stabilizing_starts
from flows.design.unstructured.solution import optimal_limit
from flows.plant import Plant
from flows.problem import Problem, full_state_gain, plant_of, with_order
from flows.runtime.threads import one_blas_thread
from flows.types import Floats
from flows.validation import arrays
from flows.validation.errors import InputError
from flows.validation.spelling import Message, spelled_for
from flows.validation.text import counted

MOST_NAMED = 24  # entries of a gain in a message
SAME_GAIN = 1e-3  # two minima that are relatively nearer than this are one
SAME_COST = 1e-6  # costs that differ by less than this, relatively, count as equal

UNCERTAIN = (
    "This gain is uncertain by a relative {:.1e}: rounding, even that of A and B, moves the best one so far. "
    "Look for poles that the inputs barely reach, or that lie very near the edge of stability."
)


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Evaluation):
    """The `Evaluation` at the best gain found, with what is known of it.

    Attributes:
        K, gain, poles, cost, gradient, X, Y, H: as in `Evaluation`.
        status: "converged" at a minimum. Under a structure the cost can also fall to the stability "boundary",
            or as the gain grows "unbounded", and the search can end "stalled".
        message: the same in words.
        is_local: whether the minimum is only known to be a local one, as under any structure but LQG's.
        minima: how many different minima were found.
        price: the cost above that of full state feedback. None if that has no optimum.
        uncertainty: the estimated relative error of K, in the Frobenius norm. Above 1e-6 the status is "uncertain".
            It is infinite where K is no minimum.

    Example:
        >>> best = lf.optimum(lf.examples.two_valleys())
        >>> best.status, best.is_local, best.minima
        ('converged', True, 2)
    """

    status: str = "converged"
    message: str = "This is the optimal gain."
    is_local: bool = False
    minima: int = 1
    price: float | None = 0.0
    uncertainty: float = 0.0

    def __repr__(self) -> str:
        return spelled_for("ascii", f"Optimum(cost={self.cost:.10g}, {self.status}: {self.message})")

    def _facts(self) -> dict[str, Any]:
        known = {"status": self.status, "uncertainty": f"{self.uncertainty:.1e}", "message": self.message}
        return {"cost": f"{self.cost:.10g}"} | known


class Found(NamedTuple):
    optimum: Optimum
    limit: Limit  # the same gain, with the uncertainty of each entry
    other_minima: tuple[Floats, ...] = ()


def optimum(problem: Problem, K0: ArrayLike | None = None, *, starts: int = STARTS, seed: int = 0) -> Optimum:
    """The optimal gain K*, where M = 0. Under a structure, the lowest local minimum that Newton's method finds.

    With noise in every sensor and an order of n, it is the LQG controller, whose state is the Kalman filter's
    estimate. A controller of a lower order comes in balanced coordinates.

    A result that is no minimum has another status than "converged", and comes with a warning.

    Args:
        problem: the plant and its weights. One that has no stabilizing optimum is refused, with the cause.
        K0: a stabilizing gain, which saves the search for one. Under a structure it is then the only start.
        starts, seed: under a structure, how many starts to try, and the seed of the random ones.

    Example:
        >>> lf.optimum(lf.examples.double_integrator()).gain.round(3)
        array([[0.434, 1.028]])
    """
    best = best_gain(problem, K0, starts, seed)
    if best.status != "converged":
        warnings.warn(best.message, stacklevel=2)
    return best


def best_gain(problem: Problem, K0: ArrayLike | None = None, starts: int = STARTS, seed: int = 0) -> Optimum:
    """`optimum`, without the warning."""
    return search(problem, K0, starts, seed).optimum


def search(problem: Problem, K0: ArrayLike | None, starts: int, seed: int) -> Found:
    plant = plant_of(problem)
    starts, seed = arrays.count("starts", starts), arrays.count("seed", seed, 0)
    first = None if K0 is None else stabilizing_gain(problem, "K0", K0)
    if plant.structure is None:
        return _described(problem, optimal_limit(problem, first), [Optimum.message])
    with one_blas_thread(problem.n):
        if problem.order >= problem.n and problem.mask is None and has_lqg(problem):
            return _lqg_optimum(problem)
        if problem.order:
            ends = _controller_ends(problem, first, starts, seed)
        else:
            ends = lowest_ends(plant, stabilizing_starts(problem, starts, seed) if first is None else [first])
        return _best_of(problem, ends, "K0" if first is not None else counted(len(ends), "start"))


def _lqg_optimum(problem: Problem) -> Found:
    full, (K, uncertainty, _) = with_order(problem, problem.n), lqg(problem)
    at = checked(evaluation_at(full, K), "the optimum")
    limit = estimated_limit(plant_of(full), at, 0 * K)._replace(uncertainty=uncertainty, size=float(np.linalg.norm(K)))
    sentences = ["This is the LQG controller, the best of any order.", _idle_text(problem, problem.n)]
    price = _price(full, at)
    return _described(problem, _padded(problem, limit), [*sentences, _price_text(at, price)], price=price)


def _controller_ends(problem: Problem, first: Floats | None, starts: int, seed: int) -> list[Descent]:
    """They may have fewer states than the problem allows."""
    if first is not None:
        used = orders.without_idle_states(problem, first)
        return orders.lowest_controllers(problem, orders.padded_starts(problem, used, np.random.default_rng(seed)))
    smaller = with_order(problem, orders.useful_order(problem))
    if plant_of(smaller).structure is None:  # every state is measured exactly
        best = optimal_limit(smaller)
        return [Descent(best.evaluation.K, best.evaluation.cost, best.uncertainty, Ending.minimum)]
    return orders.lowest_controllers(smaller, _controller_starts(smaller, starts, seed))


def _controller_starts(problem: Problem, count: int, seed: int) -> Iterator[Floats]:
    yield from (reduced := orders.reductions(problem))
    try:
        yield from stabilizing_starts(problem, count, seed)
    except InputError:
        if not reduced:
            raise


def _padded(problem: Problem, limit: Limit) -> Limit:
    """With idle states, up to the problem's order."""
    if not (more := problem.order - order_of(problem, limit.evaluation.K)):
        return limit
    at = evaluation_at(problem, with_idle_states(problem, limit.evaluation.K))
    uncertainty, rounding_offset, sizes = (
        np.pad(Z, (0, more)) for Z in (limit.uncertainty, limit.rounding_offset, limit.sizes)
    )
    return limit._replace(
        evaluation=at, uncertainty=uncertainty, rounding_offset=rounding_offset, sizes=sizes, frame=None
    )


def _idle_text(problem: Problem, used: int) -> str:
    return "" if used == problem.order else f"It uses {used} of its {problem.order} states, and the rest are idle."


def _described(problem: Problem, limit: Limit, sentences: list[str], **facts: Any) -> Found:
    """The first sentence makes the claim, which stands only if the gain is known well enough."""
    uncertainty = limit.relative_uncertainty
    if facts.get("status", "converged") == "converged" and not uncertainty <= MOST_UNCERTAINTY:
        facts["status"], sentences = "uncertain", [UNCERTAIN.format(uncertainty), *sentences[1:]]
    message = Message(" ".join(filter(None, [*sentences, discount_warning(problem, limit.evaluation.K)])))
    return Found(copy_as(limit.evaluation, Optimum, message=message, uncertainty=uncertainty, **facts), limit)


def _different_minima(problem: Problem, ends: list[Descent]) -> list[Descent]:
    """Points of one level valley count as one."""
    plant, minima = plant_of(problem), list[Descent]()
    for end in (end for end in ends if end.ending is Ending.minimum):
        alike = [other for other in minima if end.cost <= other.cost * (1 + SAME_COST)]
        if not alike or (is_isolated(plant, end.K) and not any(_is_near(plant, end.K, other.K) for other in alike)):
            minima.append(end)
    return minima


def _is_near(plant: Plant, K: Floats, other: Floats) -> bool:
    return relative_size(ClosedLoop(plant, K, together=True), plant.any_structure.effective(K - other)) < SAME_GAIN


def _best_of(problem: Problem, ends: list[Descent], source: str) -> Found:
    minima = _different_minima(problem, ends)
    best = minima[0] if minima and minima[0].cost <= ends[0].cost * (1 + SAME_COST) else ends[0]
    used = with_order(problem, order_of(problem, best.K))
    limit = local_limit(used, best)
    at = checked(limit.evaluation, "the optimum")
    count = {0: "No local minimum was", 1: "1 local minimum was"}.get(
        len(minima), f"{len(minima)} different local minima were"
    )
    found = f"{count} found from {source}"
    if is_unexcited(ClosedLoop(plant_of(used), best.K)):
        sentences = [CONSTANT]
    elif best.ending is Ending.minimum:
        sentences = [f"This is a local minimum, and a lower one may exist: {found}."]
        sentences += [f"The next costs {minima[1].cost:.6g}."] if len(minima) > 1 else []
    else:
        lowest = _true_minimum(problem, minima[0]) if minima else ""
        sentences = [cause_of(best.ending, plant_of(used)), f"{found}.", lowest]
    price = _price(used, at)
    sentences += [_idle_text(problem, used.order), above_lqg_text(problem, at.cost), _price_text(at, price)]
    facts = {"status": _status(best.ending), "is_local": True, "minima": len(minima), "price": price}
    others = tuple(with_idle_states(problem, end.K) if problem.order else end.K for end in minima if end is not best)
    return _described(problem, _padded(problem, limit), sentences, **facts)._replace(other_minima=others)


def _price_text(at: Evaluation, price: float | None) -> str:
    if price is None:
        return ""
    least = at.cost - price
    share = f" ({price / least:.3%})" if least > COST_RESOLUTION * at.cost else ""
    return f"The cost is {price:.6g}{share} above that of full state feedback."


def _status(ending: Ending) -> str:
    """A saddle is left only where no step away from it lowers the cost in float64."""
    return str(Ending.rounding if ending is Ending.saddle else ending)


def _true_minimum(problem: Problem, lowest: Descent) -> str:
    K = with_idle_states(problem, lowest.K)
    if K.size > MOST_NAMED:
        return f"The lowest costs {lowest.cost:.6g}. For a gain near it, add a small multiple of I to Sigma and Q."
    rows = ", ".join("[" + ", ".join(f"{entry:.6g}" for entry in row) + "]" for row in K)
    return f"The lowest costs {lowest.cost:.6g}, at K = [{rows}]. Pass that as K0 to get it."


def _price(problem: Problem, at: Evaluation) -> float | None:
    plant = plant_of(problem)
    try:
        best = optimal_limit(problem, full_state_gain(problem, at.K))
    except InputError:
        return None
    return gap_to(best.evaluation, ClosedLoop(plant, at.K))
