"""Implicit Euler: K⁺ = K + ηv(K⁺), by a damped Newton iteration with the stiff solver's linear algebra."""

from collections import Counter
from typing import Any

import numpy as np

from discretize.schemes.base import Here, Scheme, Trial
from discretize.stepsizes import Move, StepsizeRule
from flows.equation.jacobians import jacobian_at
from flows.numerics.spectra import norm
from flows.types import EPS, Floats

MOST_NEWTON_STEPS = 60
SHORTEST_DAMPING, EARLY_DAMPING = 1e-4, 0.2  # at which it gives up: the second where a shorter step would do too
SOLVED = 1e-9  # a correction below this share of the step is the last
ROUNDING = 1e-9  # of the gain: so is one below this that no longer shrinks
# Where Newton's iteration fails from K, it starts from the solution for a step that is so much shorter.
SHORTER, MOST_STAGES = 8, 12


class Implicit(Scheme):
    name, label = "implicit", "implicit Euler"
    summary = "take the field at the step's end"
    can_compile = takes_random_fields = False
    failure = "Newton's iteration found no solution among the stabilizing gains"

    def move(self, here: Here, rule: StepsizeRule) -> Move:
        if not np.isfinite(here.step.direction).all():
            return Move(np.float64(0), here.Z, 0.0, 0.0)
        return super().move(here, rule)

    def trial(self, here: Here, eta: Any, may_shorten: bool) -> Trial:
        system = _System(here, EARLY_DAMPING if may_shorten else SHORTEST_DAMPING)
        step = system.solution(float(eta), 0 if may_shorten else MOST_STAGES)
        direction = np.nan * here.Z if step is None else here.equation.from_entries(step) / eta
        return Trial(direction, here.equation.reduced_state(direction), **system.counts)


class _System:
    """x = η·slope(t + η, Z + x), over the free entries."""

    def __init__(self, here: Here, shortest_damping: float) -> None:
        self.here, self.equation, self.shortest_damping = here, here.equation, shortest_damping
        self.scale = self.equation.entries(here.scale + self.equation.scale(np.abs(here.step.loop.K)))
        self.counts: Counter[str] = Counter()

    def solution(self, eta: float, stages: int) -> Floats | None:
        found = self._newton(eta, 0 * self.scale)
        if found is None and stages and (nearer := self.solution(eta / SHORTER, stages - 1)) is not None:
            return self._newton(eta, nearer)
        return found

    def _residual(self, eta: float, x: Floats) -> tuple[Any, Floats]:
        loop, slope = self.here.step.loop, self.equation.slope(self.here.step.direction, self.here.Z)
        if x.any() or self.equation.reads_time:
            self.counts["evaluations"] += 1
            loop, slope = self.equation.evaluate(loop.plant, loop.t + eta, self._moved(x))
        return loop, eta * self.equation.entries(slope) - x

    def _moved(self, x: Floats) -> Floats:
        return self.here.Z + self.equation.from_entries(x)

    def _size(self, x: Floats) -> float:
        return norm(x / self.scale) if np.isfinite(x).all() else np.inf

    def _newton(self, eta: float, x: Floats) -> Floats | None:
        """A step is halved until it stabilizes, and leaves a smaller correction. That test needs no units."""
        loop, residual = self._residual(eta, x)
        for _ in range(MOST_NEWTON_STEPS):
            self.counts["jacobians"] += 1
            solve = jacobian_at(self.equation, loop, self._moved(x), EPS * self.scale)(eta)
            correction, damping = solve(residual), 1.0
            size = self._size(correction)
            while True:
                loop, residual = self._residual(eta, x + damping * correction)
                rest = solve(residual) if np.isfinite(residual).all() else residual
                if self._size(rest) <= (1 - damping / 2) * size < np.inf:
                    break
                if size < ROUNDING and np.isfinite(residual).all():
                    return x + correction
                if (damping := damping / 2) < self.shortest_damping:
                    return None
            x = x + damping * correction
            if self._size(rest) <= max(SOLVED * self._size(x), EPS):
                return x + rest
        return None
