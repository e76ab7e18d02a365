"""Sparse gains: trade cost against the number of nonzero entries.

For each penalty, `proximal` finds a pattern. Newton's method then polishes the gain on it.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flows.analysis.stability import stabilizes
from flows.design.linesearch import cost_change
from flows.design.local.ending import CAUSES, Ending
from flows.design.local.stationary import descend
from flows.design.optimum import best_gain
from flows.design.sparse.proximal import PenalizedProblem
from flows.notebook import facts_table
from flows.problem import Problem, check_problem, plant_of, with_mask
from flows.runtime.threads import one_blas_thread
from flows.types import Floats
from flows.validation import arrays
from flows.validation.errors import InputError
from flows.validation.text import shape_text

POLISH_STEPS = 30
SEARCH_SHARE = 0.5  # of the progress, before the polish

# The default penalties rise by the first factor, from where some of the entries go. Between neighbours whose counts of
# nonzeros differ by more than the second, further ones are put in, down to a spacing of the third.
COARSE, COUNT_RATIO, FINEST = 4.0, 1.2, 1.1
FIRST_LOSS = 1e-5  # about what the first penalty loses
LAST_LOSS, LARGEST_PENALTY = 1.0, 10  # they end once the cost has doubled, or the penalty is this many times the cost


@dataclass(frozen=True, eq=False, repr=False)
class SparsityPath:
    """The result of `sparsity_path`. Every array has one entry per penalty.

    Attributes:
        problem: the problem that was made sparse.
        penalty: λ, the price of one nonzero entry in units of the cost.
        K: the best gain on the pattern that this penalty leaves. It stabilizes.
        nonzeros, cost: its number of nonzero entries, and f(K) without the penalty.
        loss: that cost over the dense optimum's, less 1. So 0.02 is two per cent.

    Example:
        >>> path = lf.sparsity_path(lf.examples.mass_spring(3))
        >>> sparsest = path.K[path.loss < 0.02][-1]
    """

    problem: Problem
    penalty: Floats
    K: Floats
    nonzeros: NDArray[np.int64]
    cost: Floats
    loss: Floats

    def __len__(self) -> int:
        return len(self.penalty)

    def __repr__(self) -> str:
        counts = f"{self.nonzeros.max()} to {self.nonzeros.min()} nonzeros"
        return f"SparsityPath({len(self)} penalties, {counts}, loss up to {self.loss.max():.2%})"

    def _repr_html_(self) -> str:
        rows = {f"{count} nonzeros": f"{loss:.3%}" for count, loss in zip(self.nonzeros, self.loss, strict=True)}
        return facts_table(repr(self), rows)


class _Point(NamedTuple):
    penalty: float
    K: Floats  # of the penalized problem, before its polish


def sparsity_path(
    problem: Problem, penalties: ArrayLike | None = None, *, progress: Callable[[float], None] | None = None
) -> SparsityPath:
    """Gains from the dense optimum down to a very sparse one, each the best on its own pattern.

    Args:
        problem: the plant and its weights. Under a structure, the path starts from its best local minimum.
        penalties: the prices λ of a nonzero entry, in units of the cost. By default they run from 0 until the
            cost has doubled or no further entry goes, with one for each pattern found.
        progress: called with a guess at the share that is done. By default a terminal or a notebook shows a bar.

    Example:
        >>> path = lf.sparsity_path(lf.examples.mass_spring(3))
        >>> print(path.nonzeros[0], path.nonzeros[path.loss < 0.1].min() < 9)
        18 True
    """
    check_problem(problem)
    if problem.order:
        raise InputError(
            "A sparsity path is not supported for a controller with states, whose entries depend on its coordinates. "
            "Leave out the order, or give a mask to optimum.",
            "problem",
        )
    wanted = None if penalties is None else _checked(penalties)
    report = progress or (lambda fraction: None)
    dense = best_gain(problem)
    if dense.status != "converged":
        warnings.warn(f"Of the dense gain, against which the loss is measured: {dense.message}", stacklevel=3)
    with one_blas_thread(problem.n), np.errstate(all="ignore"):
        penalized = PenalizedProblem(problem, dense.K)
        points = _default_points(penalized, report) if wanted is None else _given_points(penalized, wanted, report)
        polished = {_pattern(dense.K): (dense.K, Ending.minimum)}
        for done, point in enumerate(points, 1):
            if _pattern(point.K) not in polished:
                polished[_pattern(point.K)] = _polish(problem, point.K)
            report(SEARCH_SHARE + (1 - SEARCH_SHARE) * done / len(points))
        gains = np.array([polished[_pattern(point.K)][0] for point in points])
        changes = np.array([cost_change(penalized.dense, K - dense.K) for K in gains])
    for ending in (Ending.edge, Ending.infinity):
        if counts := sorted({np.count_nonzero(K) for K, found in polished.values() if found is ending}):
            warnings.warn(f"With {', '.join(map(str, counts))} nonzero entries: {CAUSES[ending]}", stacklevel=3)
    return SparsityPath(
        problem,
        penalty=np.array([point.penalty for point in points]),
        K=gains,
        nonzeros=np.count_nonzero(gains, axis=(1, 2)),
        cost=dense.cost + changes,
        loss=changes / (dense.cost or 1),
    )


def _pattern(K: Floats) -> bytes:
    return (K != 0).tobytes()


def _checked(penalties: ArrayLike) -> Floats:
    values = np.atleast_1d(arrays.real_array("penalties", penalties))
    if values.ndim != 1 or not values.size or values.min() < 0:
        found = shape_text(values.shape) if values.ndim != 1 or not values.size else f"as low as {values.min():g}"
        raise InputError(f"penalties is {found}. Give one or more numbers that are 0 or more.", "penalties")
    return values


def _polish(problem: Problem, K: Floats) -> tuple[Floats, Ending]:
    if not K.any():
        return K, Ending.minimum
    descent = descend(plant_of(with_mask(problem, K != 0)), K, POLISH_STEPS)
    return descent.K if stabilizes(problem, descent.K) else K, descent.ending


def _loss(penalized: PenalizedProblem, K: Floats) -> float:
    return float(cost_change(penalized.dense, K - penalized.dense.K) / penalized.dense.cost)


def _given_points(penalized: PenalizedProblem, penalties: Floats, report: Callable[[float], None]) -> list[_Point]:
    """Each starts from the one with the next lower penalty."""
    rising, found, K = np.unique(penalties).tolist(), {}, penalized.dense.K
    for done, penalty in enumerate(rising, 1):
        K = found[penalty] = penalized.solution(K, penalty)
        report(SEARCH_SHARE * done / len(rising))
    return [_Point(penalty, found[penalty]) for penalty in penalties.tolist()]


def _default_points(penalized: PenalizedProblem, report: Callable[[float], None]) -> list[_Point]:
    points = [_Point(0.0, penalized.dense.K)]
    penalties = _coarse_penalties(penalized) if penalized.dense.K.any() else []
    for done, penalty in enumerate(penalties, 1):
        points += _points_up_to(penalized, points[-1], penalty)
        report(SEARCH_SHARE * done / len(penalties))
        if not points[-1].K.any() or _loss(penalized, points[-1].K) > LAST_LOSS:
            break
    return [next(alike) for _, alike in itertools.groupby(points, key=lambda point: _pattern(point.K))]


def _coarse_penalties(penalized: PenalizedProblem) -> list[float]:
    dense, cost = penalized.dense.K, float(penalized.dense.cost)
    losses = np.sort((penalized.units * dense)[dense != 0] ** 2)  # about what dropping each entry would lose
    dropped_at_first = min(int(np.searchsorted(np.cumsum(losses), FIRST_LOSS * cost)), len(losses) - 1)
    first = min(float(losses[dropped_at_first]), cost) / COARSE
    count = np.log(LARGEST_PENALTY * cost / first) / np.log(COARSE) + 1
    return (first * COARSE ** np.arange(count)).tolist()


def _points_up_to(penalized: PenalizedProblem, low: _Point, penalty: float) -> list[_Point]:
    """The point for this penalty, after as many between as keep the counts of nonzeros close."""
    if _loss(penalized, low.K) > LAST_LOSS:
        return []
    high = _Point(penalty, penalized.solution(low.K, penalty))
    before, after = np.count_nonzero(low.K), np.count_nonzero(high.K)
    if not low.penalty or before <= max(COUNT_RATIO * after, after + 1) or penalty < FINEST * low.penalty:
        return [high]
    first_half = _points_up_to(penalized, low, (low.penalty * penalty) ** 0.5)
    return first_half + _points_up_to(penalized, first_half[-1], penalty)
