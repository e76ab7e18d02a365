"""Backward differentiation formulas of variable step and order, for dy/dt = f(t, y).

The method of order k keeps the backward differences ∇ʲy at a constant spacing h, and solves
∇y + ∇²y/2 + … + ∇ᵏy/k = h·f by Newton's iteration. See Shampine and Reichelt, "The MATLAB ODE suite" (1997).

SciPy's stiff solvers cannot be given a linear solver, and its LSODA accepts a step that ends in NaN
and never frees its work array. Here the caller solves the linear systems, and NaN rejects a step.
"""

import math
from collections.abc import Callable

import numpy as np

from flows.equation.base import Map
from flows.equation.jacobians import Jacobian
from flows.types import Floats

MAX_ORDER = 5
SAFETY = 0.8  # of the step that would just meet the tolerance
LEAST_GROWTH, MOST_GROWTH = 1.15, 10  # a smaller gain is not worth a new Newton matrix
MOST_SHRINK = 0.2  # after a step that was not accurate enough
NEWTON_SHRINK = 0.3  # after one in which Newton's iteration failed, even with a new Jacobian

NEWTON_ITERATIONS = 4
NEWTON_ERROR = 0.03  # of the tolerance: what the iteration may leave
RATE_MEMORY = 0.3  # an estimate of its rate of convergence falls by no more than this factor at a time
# A Jacobian is renewed after this many steps, or once it has caused this many extra iterations.
JACOBIAN_AGE, WASTED_ITERATIONS = 50, 15

_ORDERS = np.arange(MAX_ORDER + 1)
_HARMONIC = np.append(0, np.cumsum(1 / _ORDERS[1:]))  # 1 + 1/2 + … + 1/k
_DIFFERENCES = np.array([[(-1) ** i * math.comb(j, i) for i in _ORDERS] for j in _ORDERS], float)

Slope = Callable[[float, Floats], Floats]  # its time counts from the latest point


def _interpolation(order: int, places: Floats) -> Floats:
    """The weights of the differences for y at these places, which count steps from the latest point."""
    weights = np.ones((len(places), order + 1))
    weights[:, 1:] = np.cumprod((places[:, None] + _ORDERS[:order]) / _ORDERS[1 : order + 1], axis=1)
    return weights


def _rms(vector: Floats) -> float:
    return math.sqrt(vector.dot(vector) / len(vector))


class BDF:
    """`linearize(y, tolerance)` gives the Jacobian at y; `tolerance` is the error allowed in each entry."""

    def __init__(
        self, f: Slope, linearize: Callable[[Floats, Floats], Jacobian], y: Floats, h: float, rtol: float, atol: Floats
    ) -> None:
        self.f, self.linearize, self.rtol, self.atol = f, linearize, rtol, atol
        self.h, self.order = h, 1
        self.differences = np.zeros((MAX_ORDER + 3, len(y)))
        self.differences[:2] = y, h * f(0.0, y)
        self.equal_steps = 0  # since the step or the order last changed
        self.jacobian: Jacobian
        self.age = math.inf  # of the Jacobian, in steps
        self.wasted = 0  # Newton iterations beyond the first of each step, with this Jacobian
        self.solve: Map | None = None
        self.rate = 1.0

    @property
    def y(self) -> Floats:
        return self.differences[0]

    def before(self, spans: Floats) -> Floats:
        """y at these distances in time before the latest point, within the last step. One row each."""
        return _interpolation(self.order, -spans / self.h) @ self.differences[: self.order + 1]

    def attempt(self, longest: float = math.inf) -> bool:
        """Try one step. If it is accepted, its length is `h`."""
        tolerance = self.atol + self.rtol * np.abs(self.y)
        if self.equal_steps > self.order:
            self._adapt(tolerance, longest)
        if self.h > longest:
            self._respace(longest / self.h)
            self.h = longest  # to the last bit
        correction = self._correction(tolerance)
        if correction is None:
            self._respace(NEWTON_SHRINK)
            return False
        error = _rms(correction / tolerance) / (self.order + 1)
        if error > 1:
            self._respace(max(SAFETY * error ** (-1 / (self.order + 1)), MOST_SHRINK))
            return False
        self._accept(correction)
        return True

    def _correction(self, tolerance: Floats) -> Floats | None:
        """What the formula adds to the extrapolated y, which is also ∇ᵏ⁺¹y. None if Newton's iteration fails."""
        extrapolated = self.differences[: self.order + 1].sum(axis=0)
        slope = self.f(self.h, extrapolated)
        if not math.isfinite(slope.sum()):
            return None
        if self.age <= JACOBIAN_AGE and self.wasted <= WASTED_ITERATIONS:
            correction = self._newton(extrapolated, slope, tolerance)
            if correction is not None:
                return correction
        self.jacobian, self.solve, self.age, self.wasted = self.linearize(extrapolated, tolerance), None, 0, 0
        return self._newton(extrapolated, slope, tolerance)

    def _newton(self, extrapolated: Floats, slope: Floats, tolerance: Floats) -> Floats | None:
        """Solve correction + history = c·f(extrapolated + correction)."""
        k = self.order
        c, history = self.h / _HARMONIC[k], _HARMONIC[: k + 1].dot(self.differences[: k + 1]) / _HARMONIC[k]
        if self.solve is None:
            self.solve, self.rate = self.jacobian(c), 1.0
        correction, last_size = np.zeros_like(history), 0.0
        for iteration in range(NEWTON_ITERATIONS):
            if iteration:
                slope = self.f(self.h, extrapolated + correction)
            change = self.solve(c * slope - history - correction)
            correction, size = correction + change, _rms(change / tolerance)
            if iteration:
                self.rate = max(RATE_MEMORY * self.rate, size / last_size)
            if size * min(self.rate, 1) <= NEWTON_ERROR:
                self.wasted += iteration
                return correction
            if not math.isfinite(size) or (iteration and size > last_size):
                break
            last_size = size
        return None

    def _accept(self, correction: Floats) -> None:
        k, D = self.order, self.differences
        D[k + 2], D[k + 1] = correction - D[k + 1], correction
        D[k + 1 :: -1] = D[k + 1 :: -1].cumsum(axis=0)  # ∇ʲ at the new point is ∇ʲ at the old plus the new ∇ʲ⁺¹
        self.equal_steps += 1
        self.age += 1

    def _adapt(self, tolerance: Floats, longest: float) -> None:
        """Change to whichever of the neighbouring orders allows the longest step, if that gains enough."""

        def growth(order: int) -> float:
            error = _rms(self.differences[order + 1] / tolerance) / (order + 1)
            return min(SAFETY * error ** (-1 / (order + 1)), MOST_GROWTH) if error else MOST_GROWTH

        growths = {order: growth(order) for order in range(max(self.order - 1, 1), min(self.order + 1, MAX_ORDER) + 1)}
        best = max(growths, key=growths.__getitem__)
        if growths[best] >= LEAST_GROWTH and (self.h < longest or best > self.order):
            self.order = best
            self._respace(growths[best])

    def _respace(self, factor: float) -> None:
        """Multiply h by this factor: sample the same polynomial at the new spacing, and take differences again."""
        count = self.order + 1
        change = _DIFFERENCES[:count, :count] @ _interpolation(self.order, -factor * np.arange(float(count)))
        self.differences[:count] = np.triu(change) @ self.differences[:count]  # below the diagonal it is only rounding
        self.h, self.equal_steps, self.solve = factor * self.h, 0, None
