"""Balanced coordinates, in which the controller's blocks of X and Y are one diagonal matrix.

Its entries, the Hankel values, fall from the first state to the last. Each says how much its state is excited, and
how much it then costs.
"""

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.numerics.linalg import square_root
from flows.plant import Plant
from flows.problem import Problem, plant_of, with_order
from flows.types import Floats

UNUSED = 1e-7  # of the largest Hankel value; they are roots, so one below this may be only rounding


def order_of(problem: Problem, K: Floats) -> int:
    return len(K) - problem.m


def plant_for(problem: Problem, K: Floats) -> Plant:
    """Of the order that this controller has."""
    return plant_of(with_order(problem, order_of(problem, K)))


@np.errstate(all="ignore")
def balanced(problem: Problem, K: Floats) -> Floats:
    """The same stabilizing controller, without any states that do nothing. Under a mask its states are only scaled."""
    n, m, p = problem.n, problem.m, problem.p
    if not order_of(problem, K):
        return K
    loop = ClosedLoop(plant_for(problem, K), K, together=True)
    X, Y = loop.X[n:, n:], loop.Y[n:, n:]
    if not (np.isfinite(X).all() and np.isfinite(Y).all() and X.any() and Y.any()):
        return K
    if problem.mask is not None:
        scales = (X.diagonal() / Y.diagonal()) ** 0.25
        scales = np.where((scales > 0) & (scales < np.inf), scales, 1.0)
        T, inverse = np.diag(scales), np.diag(1 / scales)
    else:
        of_X, of_Y = square_root(X), square_root(Y)
        left, values, right = np.linalg.svd(of_X.T @ of_Y)
        if not (used := values > UNUSED * values[0]).any():
            return K
        roots = np.sqrt(values[used])
        T, inverse = (of_X @ left[:, used] / roots).T, of_Y @ right[used].T / roots
    readout = K[:m, p:] @ inverse
    signs = np.where(readout[np.abs(readout).argmax(axis=0), np.arange(len(T))] < 0, -1.0, 1.0)
    T, inverse = signs[:, None] * T, inverse * signs
    return np.block([[K[:m, :p], K[:m, p:] @ inverse], [T @ K[m:, :p], T @ K[m:, p:] @ inverse]]) + 0.0


@np.errstate(all="ignore")
def hankel_shares(problem: Problem, K: Floats) -> Floats:
    """The Hankel values as shares of the cost, the largest first."""
    loop, n = ClosedLoop(plant_for(problem, K), K, together=True), problem.n
    X, Y = loop.X[n:, n:], loop.Y[n:, n:]
    if not (np.isfinite(X).all() and np.isfinite(Y).all()):
        return np.full(len(X), np.nan)
    return np.linalg.svd(square_root(X).T @ square_root(Y), compute_uv=False) / loop.cost


def truncated(problem: Problem, K: Floats, order: int) -> Floats:
    return K[: problem.m + order, : problem.p + order]


def without_state(problem: Problem, K: Floats, i: int) -> Floats:
    return np.delete(np.delete(K, problem.m + i, 0), problem.p + i, 1)


def with_idle_states(problem: Problem, K: Floats) -> Floats:
    """Up to the problem's order. They are stable, and joined to nothing."""
    plant, more = plant_of(problem), problem.order - order_of(problem, K)
    whole = np.pad(K, (0, more))
    whole[len(K) :, K.shape[1] :] = (controller_rate(plant) - plant.edge) * np.eye(more)
    return whole


def controller_rate(plant: Plant) -> float:
    """The natural size of the entries of A_K."""
    return 1 / (plant.time_constant or 1.0)
