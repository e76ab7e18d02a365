"""Find the pole that is to blame when a plant has no stabilizing gain, or no optimum."""

import numpy as np

from flows.design.evaluate import Evaluation
from flows.numerics.types import TINY, Floats
from flows.problem import Problem

MOST_SUSPECTS = 20  # poles that are examined; each costs a singular value decomposition
NEARLY_UNSTABLE = 1 - 1e-6  # rounding moves a double pole on the unit circle by up to about this much
LOST_RANK = 1e-7  # a relative singular value below this is zero, given that the pole itself is inexact
# Hewer's iteration leaves a hidden pole beyond the first modulus, and its open-loop twin lies beyond the second.
NEAR_CIRCLE, TWIN_NEAR_CIRCLE = 0.98, 0.9
ROUNDING = 1e-13  # of a sum over the states, relative to its terms


def unreachable_pole(problem: Problem, radius: float) -> complex | None:
    """An unstable pole λ at which [A − λI, B] loses rank. Those near the radius that the search reached come first."""
    from scipy.linalg import matrix_balance

    A, (scale, _) = matrix_balance(problem.A, permute=False, separate=True)
    size = np.linalg.norm(A)
    B = problem.B / scale[:, None]
    B = B / np.maximum(np.linalg.norm(B, axis=0), TINY) * size

    def reach(pole: complex) -> float:
        return np.linalg.svd(np.hstack([A - pole * np.eye(problem.n), B]), compute_uv=False)[-1]

    unstable = [pole for pole in np.linalg.eigvals(A) if abs(pole) > NEARLY_UNSTABLE and pole.imag >= 0]
    suspects = sorted(unstable, key=lambda pole: abs(abs(pole) - radius))[:MOST_SUSPECTS]
    weakest = min(suspects, key=reach, default=None)
    return weakest if weakest is not None and reach(weakest) < LOST_RANK * size else None


def invisible_pole(problem: Problem, last: Evaluation, settled: bool) -> complex | None:
    """A pole on the unit circle that costs nothing, so that K creeps to the edge of the stabilizing set.

    `last` is where Hewer's iteration ended, and `settled` whether it had come to rest there.
    """
    from scipy.linalg import matrix_balance

    poles, modes = np.linalg.eig(problem.A - problem.B @ last.K)
    suspect = np.abs(poles) > NEAR_CIRCLE
    if settled:
        suspect &= ~_has_a_price(problem, last, modes)
    if not suspect.any():
        return None
    costless = matrix_balance(problem.A - problem.B @ np.linalg.solve(problem.R, problem.N.T), permute=False)[0]
    twins = np.linalg.eigvals(costless)
    for pole in sorted(poles[suspect], key=abs, reverse=True)[:MOST_SUSPECTS]:
        twin = twins[np.abs(twins - pole).argmin()]
        if abs(twin) < TWIN_NEAR_CIRCLE:
            continue
        # Unlike an eigenvalue, a singular value stays sharp at a repeated pole.
        on_circle = twin / abs(twin)
        values = np.linalg.svd(costless - on_circle * np.eye(problem.n), compute_uv=False)
        if values[-1] < ROUNDING * max(values[0], 1):
            return on_circle
    return None


def _has_a_price(problem: Problem, last: Evaluation, modes: Floats) -> np.ndarray:
    """Whether each mode's stage cost exceeds what rounding in Q and X could give a hidden one."""
    W = problem.Q + last.K.T @ problem.R @ last.K - 2 * problem.N @ last.K
    price = np.sum(modes.conj() * ((W + W.T) / 2 @ modes), axis=0).real
    terms = np.sum(np.abs(modes) * ((np.abs(problem.Q) + np.abs(last.X)) @ np.abs(modes)), axis=0)
    return price > ROUNDING * terms
