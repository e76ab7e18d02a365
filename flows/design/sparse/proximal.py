"""The sparse gain for one penalty λ on each nonzero entry.

Proximal steps in the metric H ⊗ S minimize f(K) + λ Σ wᵢⱼ|Kᵢⱼ|. With the weights w = 1/(|K| + ε) taken anew a few
times, that sum counts the nonzero entries.
"""

import numpy as np

from flows.analysis.stability import stabilizes
from flows.closed_loop import ClosedLoop
from flows.problem import Problem, plant_of
from flows.types import EPS, Floats

REWEIGHTINGS = 3
SOFTENING = 1e-3  # ε, as a share of the dense gain's largest entry, with the units removed
PROXIMAL_STEPS, LEAST_DECREASE = 8, 1e-2  # they end when one saves less than this share of the penalty
MOST_DAMPINGS = 30  # doublings of the metric, until a step descends
INNER_STEPS = 300  # of the accelerated iteration for one proximal step
INNER_CHANGE = 1e-3  # the share of its first move at which that iteration ends
ROUNDING = 1e-12  # of the cost


class PenalizedProblem:
    """Solves the penalized problem. Entries are measured in `units`, in which the square of one is a cost."""

    def __init__(self, problem: Problem, dense: Floats) -> None:
        self.problem, self.plant = problem, plant_of(problem)
        self.dense = ClosedLoop(self.plant, dense, together=True)
        self.units = _units(self.dense)
        self.softening = SOFTENING * (np.abs(self.units * dense).max() or 1.0)

    def solution(self, K: Floats, penalty: float) -> Floats:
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
                decrease = loop.cost + charge - trial.cost - np.sum(prices * np.abs(trial.K))
                if decrease >= -ROUNDING * loop.cost and stabilizes(self.problem, trial.K):
                    break
                damping *= 2
            else:
                return loop
            loop, damping = trial, max(damping / 2, 1.0)
            if decrease <= LEAST_DECREASE * charge / max(int(np.count_nonzero(loop.K)), 1) ** 0.5:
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
        overshoots = np.vdot(units**2 * (ahead - shrunk), shrunk - K) > 0
        age = 0 if overshoots else age + 1  # of the momentum
        K, ahead = shrunk, shrunk + age / (age + 3) * (shrunk - K)
        if move <= INNER_CHANGE * first_move:
            break
    return K
