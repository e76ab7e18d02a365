"""Frequency responses tᵢ = cᵢ(sI − F)⁻¹bᵢ of a stable F, and their highest values along a curve such as s = iω.

A response is analytic up to its poles. So samples that are spaced by a small share of the distance to the nearest pole
miss no resonance, however lightly damped it is. What they find is then narrowed down to rounding.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from flows.types import EPS, Floats

SPACING = 0.06  # of the distance to the nearest pole
NEAR_ENDS = np.geomspace(1e-4, 0.3, 8)  # of the first and last interval, since t is real at the ends themselves
MOST_CANCELLATION = 1e5  # in the eigenvectors and in the sum over the modes, against 1 + |t|
HALVINGS, GOLDEN_STEPS = 30, 28
GOLDEN = (5**0.5 - 1) / 2
BLOCK = 2**20  # numbers that are held at once

Measure = Callable[[Any], Floats]  # of values of t, and changing by no more than they do


class Responses:
    """One for each column of B and row of C, at the points `curve(ω)` for ω from 0 to `end`."""

    def __init__(
        self, F: Floats, B: Floats, C: Floats, curve: Callable[[Floats], Any], end: Callable[..., float]
    ) -> None:
        self.curve, self.count = curve, len(C)
        self.poles, vectors = np.linalg.eig(F)
        self.omega = self._grid(end(self.poles))
        self._residues = _residues(vectors, B, C)
        values = None if self._residues is None else self._by_modes()
        if values is None:
            self._residues, self._triangular = None, _schur_form(F, B, C)
            values = np.transpose([self.at(self.omega, np.full(len(self.omega), i)) for i in range(self.count)])
        self.values = np.where(curve(self.omega)[:, None].imag == 0, values.real, values)  # (frequencies, count)

    def at(self, omega: Floats, which: Any) -> Any:
        """Each of these responses at its own frequency."""
        size = max(BLOCK // len(self.poles), 1)
        parts = [self._at(self.curve(omega[i : i + size]), which[i : i + size]) for i in range(0, len(omega), size)]
        return np.concatenate(parts) if parts else np.empty(0, complex)

    def _at(self, points: Any, which: Any) -> Any:
        if self._residues is not None:
            return (self._residues[which] / (points[:, None] - self.poles)).sum(axis=1)
        T, B, C = self._triangular
        x = B[:, which]
        for row in reversed(range(len(T))):
            x[row] = (x[row] + T[row, row + 1 :] @ x[row + 1 :]) / (points - T[row, row])
        return (C[which] * x.T).sum(axis=1)

    def _by_modes(self) -> Any:
        """The values on the grid, or None if their terms cancel, as those of repeated poles do."""
        blocks = []
        for points in self._blocks(self.omega):
            shares = 1 / (points[:, None] - self.poles)
            blocks.append(shares @ self._residues.T)
            if not (np.abs(shares) @ np.abs(self._residues.T) <= MOST_CANCELLATION * (1 + np.abs(blocks[-1]))).all():
                return None
        return np.vstack(blocks)

    def _blocks(self, omega: Floats) -> list[Any]:
        return np.array_split(self.curve(omega), 1 + len(omega) * len(self.poles) // BLOCK)

    def _grid(self, end: float) -> Floats:
        low, high, found = np.zeros(1), np.array([end]), [np.array([0, end])]
        while len(low):
            middle = (low + high) / 2
            distances = np.concatenate(
                [np.abs(part[:, None] - self.poles).min(axis=1) for part in self._blocks(middle)]
            )
            wide = high - low > np.maximum(SPACING * distances, 4 * EPS * high)
            found.append(middle[wide])
            low, high = np.append(low[wide], middle[wide]), np.append(middle[wide], high[wide])
        omega = np.sort(np.concatenate(found))
        return np.unique([*omega, *(NEAR_ENDS * omega[1]), *(end - NEAR_ENDS * (end - omega[-2]))])

    def highest(self, score: Measure) -> Floats:
        """For each response, at any frequency."""
        scores, reach = score(self.values), self._reach()
        best = scores.max(axis=0)
        middle = scores[1:-1]
        j, which = np.nonzero((middle > scores[:-2]) & (middle >= scores[2:]) & (middle + reach > best))
        _, values = self._peaks(score, self.omega[j], self.omega[j + 2], which)
        np.maximum.at(best, which, score(values))
        return best

    def highest_where_zero(self, level: Measure, score: Measure) -> Floats:
        """For each response, among the frequencies at which `level` is zero. With none, it is −inf."""
        levels, scores = level(self.values), score(self.values)
        best = np.where(levels == 0, scores, -np.inf).max(axis=0)
        steps = np.abs(np.diff(self.values, axis=0))
        crosses = levels[:-1] * levels[1:] < 0
        assured = np.maximum(best, np.where(crosses, scores[:-1] - 2 * steps, -np.inf).max(axis=0))
        j, which = np.nonzero(crosses & (scores[:-1] + 2 * steps >= assured))
        crossings = [
            (self.omega[j], self.omega[j + 1], which),
            *self._double_crossings(level, scores[1:-1] + self._reach() >= assured),
        ]
        low, high, which = map(np.concatenate, zip(*crossings, strict=True))
        np.maximum.at(best, which, score(self._zeros(level, low, high, which)))
        return best

    def _reach(self) -> Floats:
        """For each inner sample, how far its response may stray up to the next ones."""
        steps = np.abs(np.diff(self.values, axis=0))
        return steps[:-1] + steps[1:]

    def _double_crossings(self, level: Measure, matters: Any) -> list[tuple[Floats, Floats, Any]]:
        """The intervals around zeros that come in a pair between two samples."""
        levels = level(self.values)
        signs = np.sign(levels[1:-1])
        before, here, after = signs * levels[:-2], signs * levels[1:-1], signs * levels[2:]
        is_dip = (here > 0) & (here < before) & (here <= after) & (here < before + after - 2 * here)
        j, which = np.nonzero(is_dip & matters)
        low, high, sign = self.omega[j], self.omega[j + 2], signs[j, which]
        middle, values = self._peaks(lambda t: -sign * level(t), low, high, which)
        deep = sign * level(values) < 0
        return [(low[deep], middle[deep], which[deep]), (middle[deep], high[deep], which[deep])]

    def _peaks(self, score: Measure, low: Floats, high: Floats, which: Any) -> tuple[Floats, Any]:
        """By golden sections: where the score is highest in each interval, and the response there."""
        kept = low + GOLDEN * (high - low)
        values = self.at(kept, which)
        for _ in range(GOLDEN_STEPS if len(which) else 0):
            tried = high - GOLDEN * (high - low)
            new = self.at(tried, which)
            is_higher = score(new) > score(values)
            # `kept` stays nearer to `high`, so the ends may swap.
            low, high = np.where(is_higher, low, high), np.where(is_higher, kept, tried)
            kept, values = np.where(is_higher, tried, kept), np.where(is_higher, new, values)
        return kept, values

    def _zeros(self, level: Measure, low: Floats, high: Floats, which: Any) -> Any:
        """By bisection: the response where the level changes its sign."""
        values = self.at(low, which)
        is_positive = level(values) > 0
        for _ in range(HALVINGS if len(which) else 0):
            middle = (low + high) / 2
            values = self.at(middle, which)
            is_before = (level(values) > 0) == is_positive
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        return values


@np.errstate(all="ignore")
def _residues(vectors: Any, B: Floats, C: Floats) -> Any:
    """(count, n), or None if the eigenvectors are nearly dependent in any units."""
    try:
        inverse = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return None
    condition = (np.abs(inverse) * np.abs(vectors.T)).sum(axis=1).max()
    return (C @ vectors) * (inverse @ B).T if condition < MOST_CANCELLATION else None


def _schur_form(F: Floats, B: Floats, C: Floats) -> tuple[Any, Any, Any]:
    from scipy.linalg import matrix_balance, schur  # slow to import

    F, (units, _) = matrix_balance(F, permute=False, separate=True)
    T, U = schur(F, output="complex")
    return T, U.conj().T @ (B / units[:, None]), (C * units) @ U
