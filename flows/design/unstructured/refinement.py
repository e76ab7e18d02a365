"""The last digits of K*, and how many of them are right.

Hewer's iteration is Newton's method for the Riccati equation, so it is as accurate as its residual. Here that has
thirty digits, and the float64 kernel solves only for the corrections.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flows.frame import Coordinates, suited_coordinates
from flows.lyapunov import doubling
from flows.lyapunov.cancellation import Cancellation
from flows.numerics.extended import Extended, perturbed_by_rounding, solve_nearly_singular
from flows.numerics.linalg import symmetric
from flows.problem import Problem, dynamics_of, plant_of, relaxation_of
from flows.types import EPS, Floats

MOST_STEPS = 60  # three or four mostly do
NEAR = 1e-3  # a relative step below this that does not shrink is rounding


class Refined(NamedTuple):
    K: Floats
    uncertainty: Floats  # of each entry; NaN if a correction could not be computed


class _Equation:
    """The Riccati equation in the coordinates z. Even the discount is applied with thirty digits."""

    def __init__(self, problem: Problem, z: Coordinates, entries: Callable[[Floats], Extended]) -> None:
        self.dynamics = plant_of(problem).dynamics.transformed(lambda A: z.similar(A).high, lambda B: z.inputs(B).high)
        self.A, self.B = z.similar(entries(problem.A)), z.inputs(entries(problem.B))
        self.noise = [(z.similar(entries(A)), z.inputs(entries(B))) for A, B in dynamics_of(problem).noise]
        if problem.discount < 1:
            discounting, g = self.dynamics.discounting, relaxation_of(problem)
            self.A, self.B = discounting.relaxed(self.A, g), discounting.relaxed_input(self.B, g)
            self.noise = [(discounting.relaxed_input(A, g), discounting.relaxed_input(B, g)) for A, B in self.noise]
        self.Q, self.R, self.Nt = z.weight(problem.Q), problem.R, z.outputs(problem.N.T)

    def corrected_value(self, K: Extended, X: Extended) -> Extended:
        """The X of this gain, from a guess at it."""
        F, cross = self.A - self.B @ K, K.T @ self.Nt
        residual = self.dynamics.equations.change(F, X) + self.Q + K.T @ (self.R @ K) - cross - cross.T
        for A, B in self.noise:
            residual = residual + (A - B @ K).T @ X @ (A - B @ K)
        try:
            correction, _ = self.dynamics.under(K.high).solve(doubling.solve, F.high, symmetric(residual.high), None)
        except Cancellation:
            correction = np.nan * F.high
        return X + symmetric(correction)

    def step(self, K: Extended, X: Extended) -> Floats:
        """H⁻¹M."""
        BtX = self.B.T @ X
        M = self.R @ K - self.Nt - self.dynamics.equations.advanced(BtX, self.A - self.B @ K)
        H = Extended(self.R) + self.dynamics.equations.input_cost(lambda: BtX @ self.B)
        for A, B in self.noise:
            M, H = M - B.T @ X @ (A - B @ K), H + B.T @ X @ B
        return solve_nearly_singular(H, M)


def _solved_in(z: Coordinates, problem: Problem, start: Floats, entries: Callable[[Floats], Extended]) -> Refined:
    equation, K = _Equation(problem, z, entries), z.outputs(start)
    X, previous = equation.corrected_value(K, Extended(0 * problem.Q)), np.inf
    for _ in range(MOST_STEPS):
        X = equation.corrected_value(K, X)
        step = equation.step(K, X)
        K, size = K - step, float(np.linalg.norm(step))
        whole = np.linalg.norm(K.high)
        if not size > EPS * whole or previous <= size < NEAR * whole:
            break
        previous = size
    return Refined((K @ z.T).high, np.abs(step @ z.T))


@np.errstate(all="ignore")
def refined(problem: Problem, K: Floats) -> Refined:
    """From a stabilizing K. A second solve, in other units and with A and B rounded otherwise, tells the error.

    Thirty digits would solve even a plant that only its rounding makes stabilizable, and that gain would be of no use.
    """
    z = suited_coordinates(plant_of(problem), K)
    first = _solved_in(z, problem, K, Extended)
    second = _solved_in(z.in_other_units(), problem, first.K, perturbed_by_rounding)
    apart = np.abs(second.K - first.K) if np.isfinite(second.K).all() else np.abs(first.K)
    return Refined(first.K, apart + first.uncertainty + EPS * np.abs(first.K))
