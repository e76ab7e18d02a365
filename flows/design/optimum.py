"""The best gain: K* where any gain is allowed, and under a structure the best of several local minima."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from flows.analysis.evaluate import Evaluation, checked, gap_to
from flows.analysis.stability import discount_warning, stabilizing_gain
from flows.closed_loop import ClosedLoop
from flows.design.limit import MOST_UNCERTAINTY, Limit
from flows.design.local.ending import CAUSES, CONSTANT, Ending, is_blind
from flows.design.local.minima import is_isolated, lowest_ends
from flows.design.local.stationary import Descent, local_limit, relative_size
from flows.design.stabilize import STARTS, stabilizing_starts
from flows.design.unstructured import optimal_limit
from flows.plant import Plant
from flows.problem import Problem, plant_of
from flows.runtime.threads import one_blas_thread
from flows.validation import arrays
from flows.validation.errors import InputError
from flows.validation.text import counted, html_table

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
        K, cost, gradient, X, Y, H: as in `Evaluation`.
        status: "converged" at a minimum. Under a structure the cost can also fall to the stability "boundary",
            or as the gain grows "unbounded", and the search can end "stalled".
        message: the same in words.
        is_local: whether the minimum is only known to be a local one, as under any structure.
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
        return f"Optimum(cost={self.cost:.10g}, {self.status}: {self.message})"

    def _repr_html_(self) -> str:
        rows = {"cost": f"{self.cost:.10g}", "status": self.status, "uncertainty": f"{self.uncertainty:.1e}"}
        return html_table("Optimum", rows | {"message": self.message})


class Found(NamedTuple):
    optimum: Optimum
    limit: Limit  # the same gain, with the uncertainty of each entry


def optimum(problem: Problem, K0: ArrayLike | None = None, *, starts: int = STARTS, seed: int = 0) -> Optimum:
    """The optimal gain K*, where M = 0. Under a structure, the lowest local minimum that Newton's method finds.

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
        gains = stabilizing_starts(problem, starts, seed) if first is None else [first]
        ends = lowest_ends(plant, gains)
        return _best_of(problem, ends, "K0" if first is not None else counted(len(ends), "start"))


def _described(problem: Problem, limit: Limit, sentences: list[str], **facts: Any) -> Found:
    """The first sentence makes the claim, which stands only if the gain is known well enough."""
    uncertainty = limit.relative_uncertainty
    if facts.get("status", "converged") == "converged" and not uncertainty <= MOST_UNCERTAINTY:
        facts["status"], sentences = "uncertain", [UNCERTAIN.format(uncertainty), *sentences[1:]]
    message = " ".join(filter(None, [*sentences, discount_warning(problem, limit.evaluation.K)]))
    return Found(limit.evaluation._copy_as(Optimum, message=message, uncertainty=uncertainty, **facts), limit)


def _different_minima(plant: Plant, ends: list[Descent]) -> list[Descent]:
    """Points of one level valley count as one."""
    minima: list[Descent] = []
    for end in (end for end in ends if end.ending is Ending.minimum):
        loop, effective = ClosedLoop(plant, end.K, together=True), plant.any_structure.effective
        alike = [other for other in minima if end.cost <= other.cost * (1 + SAME_COST)]
        is_near = any(relative_size(loop, effective(end.K - other.K)) < SAME_GAIN for other in alike)
        if not is_near and (not alike or is_isolated(plant, end.K)):
            minima.append(end)
    return minima


def _best_of(problem: Problem, ends: list[Descent], source: str) -> Found:
    minima = _different_minima(plant_of(problem), ends)
    best = minima[0] if minima and minima[0].cost <= ends[0].cost * (1 + SAME_COST) else ends[0]
    limit = local_limit(problem, best)
    at = checked(limit.evaluation, "the optimum")
    count = {0: "No local minimum was", 1: "1 local minimum was"}.get(
        len(minima), f"{len(minima)} different local minima were"
    )
    found = f"{count} found from {source}"
    if is_blind(ClosedLoop(plant_of(problem), best.K)):
        sentences = [CONSTANT]
    elif best.ending is Ending.minimum:
        sentences = [f"This is a local minimum, and a lower one may exist: {found}."]
        sentences += [f"The next costs {minima[1].cost:.6g}."] if len(minima) > 1 else []
    else:
        sentences = [CAUSES[best.ending], f"{found}.", _true_minimum(minima[0]) if minima else ""]
    price = _price(problem, at)
    if price is not None:
        share = price / (at.cost - price or 1)
        sentences.append(f"The cost is {price:.6g} ({share:.3%}) above that of full state feedback.")
    return _described(
        problem,
        limit,
        sentences,
        status=_status(best.ending),
        is_local=True,
        minima=len(minima),
        price=price,
    )


def _status(ending: Ending) -> str:
    """A saddle is left only where no step away from it lowers the cost in float64."""
    return str(Ending.rounding if ending is Ending.saddle else ending)


def _true_minimum(lowest: Descent) -> str:
    if lowest.K.size > MOST_NAMED:
        return f"The lowest costs {lowest.cost:.6g}. For a gain near it, add a small multiple of I to Sigma and Q."
    rows = ", ".join("[" + ", ".join(f"{entry:.6g}" for entry in row) + "]" for row in lowest.K)
    return f"The lowest costs {lowest.cost:.6g}, at K = [{rows}]. Pass that as K0 to get it."


def _price(problem: Problem, at: Evaluation) -> float | None:
    plant = plant_of(problem)
    try:
        best = optimal_limit(problem, plant.state_gain(at.K))
    except InputError:
        return None
    return gap_to(best.evaluation, ClosedLoop(plant, at.K))
