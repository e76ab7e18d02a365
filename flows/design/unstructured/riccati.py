"""A head start for the optimum of a large plant: the Riccati equation by structured doubling.

See Chu, Fan, Lin and Wang, "Structure-preserving algorithms for periodic discrete-time algebraic Riccati
equations" (2004).

For X = AᵀX(I + GX)⁻¹A + Q, each round doubles the horizon. It needs no stabilizing
gain, but fails where Q does not see an unstable mode. Hewer's iteration checks and polishes what it finds.
Noise has no such doubling, but on a fast loop the plain recursion is quicker than any solve.
"""

from typing import Any, NamedTuple

import numpy as np

from flows.numerics.linalg import solve_definite, symmetric
from flows.plant import Plant, step_terms
from flows.types import EPS, Floats

MAX_ROUNDS = 30  # a horizon of 10⁹ steps; a plant that needs more is left to the careful search
SLOW = 0.9  # the recursion is left once its changes shrink by less per step
EVALUATION_STEPS = 7  # of its steps keep the last gain, which makes them half as dear
SETTLED = 2e-14  # its relative change, at which X is as good as a solve would make it
SINGLE_UNTIL, SINGLE_FROM = 1e-5, 32  # down to this change, and from this many states, it runs in float32


class Recursion(NamedTuple):
    K: Floats
    X: Floats | None  # if it has settled


@np.errstate(all="ignore")
def riccati_gain(plant: Plant) -> Floats | None:
    """Nearly K*, or None."""
    equations, B, R, N = plant.dynamics.equations, plant.input_matrix, plant.input_weight, plant.cross_term
    R_inverse = np.eye(len(R)) if plant.R is None else solve_definite(R, np.eye(len(R)))
    A, Q = plant.closed(R_inverse @ N.T), plant.Q - N @ R_inverse @ N.T
    try:
        X = _doubling(*equations.riccati_as_discrete(A, B @ R_inverse @ B.T, Q))
    except np.linalg.LinAlgError:
        return None
    if X is None:
        return None
    BtX = B.T @ symmetric(X)
    return solve_definite(R + equations.input_cost(lambda: BtX @ B), equations.advanced(BtX, plant.A) + N.T)


def _doubling(A: Floats, G: Floats, X: Floats) -> Floats | None:
    identity = np.eye(len(A))
    for _ in range(MAX_ROUNDS):
        inverse = np.linalg.inv(identity + G @ X)
        carried = inverse @ A
        X = X + A.T @ (X @ carried)
        next_A = A @ carried
        square = np.vdot(next_A, next_A)  # the next round would change X by about this share
        if not EPS < square < np.inf:
            return X if square <= EPS else None
        A, G = next_A, G + A @ (inverse @ G) @ A.T
    return None


@np.errstate(all="ignore")
def value_iteration(plant: Plant) -> Recursion | None:
    """The Riccati recursion in discrete time, for as long as it contracts quickly."""
    n, terms = len(plant.A), np.array(step_terms(plant))
    weights = np.block([[plant.Q, plant.cross_term], [plant.cross_term.T, plant.input_weight]])
    X = plant.Q
    try:
        if n >= SINGLE_FROM:
            single: Any = [Z.astype(np.float32) for Z in (terms, weights, X)]
            K, rough, change = _recursion(single[0], single[1], single[2], SINGLE_UNTIL)
            if SINGLE_UNTIL**0.5 < change < np.inf:
                return Recursion(K.astype(float), None)
            X = rough.astype(float) if change < np.inf else X
        K, X, change = _recursion(terms, weights, X, SETTLED)
    except np.linalg.LinAlgError:
        return None
    return Recursion(K, X if change <= SETTLED else None) if np.isfinite(K).all() else None


def _recursion(terms: Floats, weights: Floats, X: Floats, goal: float) -> tuple[Floats, Floats, float]:
    """The last gain, X and change. Each diagonal entry is judged by itself, so that no state's units hide it."""
    n, flat = len(X), terms.reshape(-1, terms.shape[-1])
    changes: list[float] = []
    while True:
        whole = weights + flat.T.dot((X @ terms).reshape(flat.shape))
        K = np.linalg.solve(whole[n:, n:], whole[n:, :n])
        before, X = X.diagonal(), whole[:n, :n] - whole[n:, :n].T.dot(K)
        X = (X + X.T) / 2
        changes.append(float((abs(X.diagonal() - before) / (abs(X.diagonal()) + np.finfo(X.dtype).tiny)).max()))
        is_slow = len(changes) > 3 and not changes[-1] < SLOW ** (2 * EVALUATION_STEPS) * changes[-3]
        if is_slow or not changes[-1] > goal:
            return K, X, changes[-1]
        closing = np.vstack([np.eye(n, dtype=K.dtype), -K])
        Fs, W = flat.dot(closing), closing.T.dot(weights).dot(closing)
        for _ in range(EVALUATION_STEPS if len(changes) > 1 else 0):
            X = W + Fs.T.dot((X @ Fs.reshape(-1, n, n)).reshape(Fs.shape))
