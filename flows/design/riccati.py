"""A head start for the optimum of a large plant: the Riccati equation by structured doubling.

For X = AᵀX(I + GX)⁻¹A + Q, each round doubles the horizon. It needs no stabilizing
gain, but fails where Q does not see an unstable mode. Hewer's iteration checks and polishes what it finds.
"""

import numpy as np

from flows.numerics.linalg import solve_definite, symmetric
from flows.plant import Plant
from flows.types import EPS, Floats

MAX_ROUNDS = 30  # a horizon of 10⁹ steps; a plant that needs more is left to the careful search


@np.errstate(all="ignore")
def riccati_gain(plant: Plant) -> Floats | None:
    """Nearly K*, or None."""
    dynamics, B, R, N = plant.dynamics, plant.input_matrix, plant.input_weight, plant.cross_term
    R_inverse = np.eye(len(R)) if plant.R is None else solve_definite(R, np.eye(len(R)))
    A, Q = plant.closed(R_inverse @ N.T), plant.Q - N @ R_inverse @ N.T
    try:
        X = _doubling(*dynamics.riccati_as_discrete(A, B @ R_inverse @ B.T, Q))
    except np.linalg.LinAlgError:
        return None
    if X is None:
        return None
    BtX = B.T @ symmetric(X)
    return solve_definite(R + dynamics.input_cost(lambda: BtX @ B), dynamics.advanced(BtX, plant.A) + N.T)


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
