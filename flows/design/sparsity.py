"""Sparse gains: trade cost against the number of nonzero entries.

For each penalty λ, proximal steps in the metric H ⊗ S minimize f(K) + λ Σ wᵢⱼ|Kᵢⱼ|. With the weights w = 1/(|K| + ε)
taken anew a few times, that sum counts the nonzero entries. Newton's method then polishes the pattern that is left.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flows.closed_loop import ClosedLoop
from flows.design.linesearch import cost_change
from flows.design.optimum import best_gain
from flows.design.stability import stabilizes
from flows.design.stationary import descend
from flows.numerics.threads import one_blas_thread
from flows.numerics.types import EPS, Floats
from flows.problem import Problem, plant_of, with_mask
from flows.validation import arrays
from flows.validation.errors import InputError
from flows.validation.text import html_table, shape_text

REWEIGHTINGS = 3
SOFTENING = 1e-3  # ε, as a share of the dense gain's largest entry, with the units removed
PROXIMAL_STEPS, PROXIMAL_GAIN = 8, 1e-2  # they end when one gains less than this share of the penalty
MOST_DAMPINGS = 30  # doublings of the metric, until a step descends
INNER_STEPS, INNER_CHANGE = (
    300,
    1e-3,
)  # of the accelerated iteration for one step; it ends at this share of its first move
POLISH_STEPS = 30
ROUNDING = 1e-12  # of the cost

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
        return html_table(repr(self), rows)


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
        progress: called with a guess at the share that is done. By default a terminal shows a bar.

    Example:
        >>> path = lf.sparsity_path(lf.examples.mass_spring(3))
        >>> print(path.nonzeros[0], path.nonzeros[path.loss < 0.1].min() < 9)
        18 True
    """
    wanted = None if penalties is None else _checked(penalties)
    report = progress or (lambda fraction: None)
    dense = best_gain(problem)
    with one_blas_thread(problem.n), np.errstate(all="ignore"):
        pruner = _Pruner(problem, dense.K)
        points = pruner.default_points(report) if wanted is None else pruner.points(wanted, report)
        polished: dict[bytes, Floats] = {(dense.K != 0).tobytes(): dense.K}
        for i, point in enumerate(points):
            if (pattern := (point.K != 0).tobytes()) not in polished:
                polished[pattern] = _polish(problem, point.K)
            report(0.5 + 0.5 * (i + 1) / len(points))
        gains = np.array([polished[(point.K != 0).tobytes()] for point in points])
        changes = np.array([cost_change(pruner.start, K - dense.K) for K in gains])
    counts = np.count_nonzero(gains, axis=(1, 2))
    return SparsityPath(
        problem, np.array([p.penalty for p in points]), gains, counts, dense.cost + changes, changes / (dense.cost or 1)
    )


def _checked(penalties: ArrayLike) -> Floats:
    values = np.atleast_1d(arrays.real_array("penalties", penalties))
    if values.ndim != 1 or not values.size or values.min() < 0:
        found = shape_text(values.shape) if values.ndim != 1 or not values.size else f"as low as {values.min():g}"
        raise InputError(f"penalties is {found}. Give one or more numbers that are 0 or more.", "penalties")
    return values


def _polish(problem: Problem, K: Floats) -> Floats:
    if not K.any():
        return K
    polished = descend(plant_of(with_mask(problem, K != 0)), K, POLISH_STEPS).K
    return polished if stabilizes(problem, polished) else K


class _Pruner:
    """Solves the penalized problem. Entries are measured in `units`, in which the square of one is a cost."""

    def __init__(self, problem: Problem, dense: Floats) -> None:
        self.problem, self.plant = problem, plant_of(problem)
        self.start = ClosedLoop(self.plant, dense, together=True)
        self.units = _units(self.start)
        self.softening = SOFTENING * (np.abs(self.units * dense).max() or 1.0)

    def points(self, penalties: Floats, report: Callable[[float], None]) -> list[_Point]:
        """Each starts from the one with the next lower penalty."""
        found, K = {}, self.start.K
        for i, penalty in enumerate(rising := np.unique(penalties).tolist()):
            K = found[penalty] = self.pruned(K, penalty)
            report(0.5 * (i + 1) / len(rising))
        return [_Point(penalty, found[penalty]) for penalty in penalties.tolist()]

    def default_points(self, report: Callable[[float], None]) -> list[_Point]:
        dense, cost = self.start.K, float(self.start.cost)
        points = [_Point(0.0, dense)]
        if not dense.any():
            return points
        squares = np.sort((self.units * dense)[dense != 0] ** 2)  # about what dropping each entry would lose
        first = float(squares[min(int(np.searchsorted(np.cumsum(squares), FIRST_LOSS * cost)), len(squares) - 1)])
        first = min(first, cost) / COARSE
        penalties = first * COARSE ** np.arange(np.log(LARGEST_PENALTY * cost / first) / np.log(COARSE) + 1)
        for i, penalty in enumerate(penalties.tolist()):
            points += self._up_to(points[-1], penalty)
            report(0.5 * (i + 1) / len(penalties))
            if not points[-1].K.any() or self._loss(points[-1]) > LAST_LOSS:
                break
        patterns = itertools.groupby(points, key=lambda point: (point.K != 0).tobytes())
        return [next(alike) for _, alike in patterns]

    def _loss(self, point: _Point) -> float:
        return float(cost_change(self.start, point.K - self.start.K) / self.start.cost)

    def _up_to(self, low: _Point, penalty: float) -> list[_Point]:
        """The point for this penalty, after as many between as keep the counts of nonzeros close."""
        if self._loss(low) > LAST_LOSS:
            return []
        high = _Point(penalty, self.pruned(low.K, penalty))
        before, after = np.count_nonzero(low.K), np.count_nonzero(high.K)
        if not low.penalty or before <= max(COUNT_RATIO * after, after + 1) or penalty < FINEST * low.penalty:
            return [high]
        first_half = self._up_to(low, (low.penalty * penalty) ** 0.5)
        return first_half + self._up_to(first_half[-1], penalty)

    def pruned(self, K: Floats, penalty: float) -> Floats:
        loop = ClosedLoop(self.plant, K, together=True)
        for _ in range(REWEIGHTINGS if penalty else 0):
            prices = penalty * self.units / (np.abs(self.units * loop.K) + self.softening)
            loop = self._minimized(loop, prices)
        return loop.K

    def _minimized(self, loop: ClosedLoop, prices: Floats) -> ClosedLoop:
        """Lower f(K) + Σ prices·|K| by proximal steps. Each lands on a sparse gain, and on a stabilizing one."""
        damping = 1.0
        for _ in range(PROXIMAL_STEPS):
            charge = np.sum(prices * np.abs(loop.K))
            for _ in range(MOST_DAMPINGS):
                trial = ClosedLoop(self.plant, _proximal_step(loop, prices, damping), together=True)
                gain = loop.cost + charge - trial.cost - np.sum(prices * np.abs(trial.K))
                if gain >= -ROUNDING * loop.cost and stabilizes(self.problem, trial.K):
                    break
                damping *= 2
            else:
                return loop
            loop, damping = trial, max(damping / 2, 1.0)
            if gain <= PROXIMAL_GAIN * charge / max(int(np.count_nonzero(loop.K)), 1) ** 0.5:
                break
        return loop


def _units(loop: ClosedLoop) -> Floats:
    return np.sqrt(np.outer(loop.H.diagonal(), np.maximum(loop.S.diagonal(), EPS * loop.S.max())))


def _proximal_step(loop: ClosedLoop, prices: Floats, damping: float) -> Floats:
    """The K + E that minimizes Tr(Eᵀ∇f) + damping·Tr(EᵀHES) + Σ prices·|K + E|, by Nesterov's accelerated iteration."""
    units, H, S = _units(loop), loop.H, loop.S
    h, s = units[:, 0] / units[0, 0], units[0]
    bound = np.linalg.eigvalsh(H / np.outer(h, h))[-1] * np.linalg.eigvalsh(S / np.outer(s, s))[-1]
    steps = loop.plant.free / (2 * damping * bound * units**2)
    K = ahead = loop.K
    first_move, age = 0.0, 0
    for _ in range(INNER_STEPS):
        target = ahead - steps * (loop.gradient + 2 * damping * H @ (ahead - loop.K) @ S)
        shrunk = np.sign(target) * np.maximum(np.abs(target) - steps * prices, 0)
        move = float(np.linalg.norm(units * (shrunk - ahead)))
        first_move = first_move or move
        age = (
            0 if np.vdot(units**2 * (ahead - shrunk), shrunk - K) > 0 else age + 1
        )  # restart where momentum overshoots
        K, ahead = shrunk, shrunk + age / (age + 3) * (shrunk - K)
        if move <= INNER_CHANGE * first_move:
            break
    return K
