"""Find the pole that is to blame when a plant has no stabilizing gain, or no optimum."""

from typing import NamedTuple

import numpy as np

from flows.analysis.evaluate import Evaluation
from flows.plant import Plant
from flows.types import TINY, Floats

MOST_SUSPECTS = 20  # poles that are examined; each costs a singular value decomposition
LOST_RANK = 1e-7  # a relative singular value below this is zero, given that the pole itself is inexact
MAIN_PART = 0.1  # of a mode's largest entry, in balanced units: states with less are not named
UNSEEN = 1e-6  # a mode with less than this share of Q may have none, given that its direction is inexact
ROUNDING = 1e-13  # of a sum over the states, relative to its terms
# Relative distances from the edge of stability. Rounding moves a double pole by up to the first. Hewer's iteration
# leaves a hidden pole within the second, and its open-loop twin lies within the third.
SCATTER, NEAR_EDGE, TWIN_NEAR_EDGE = 1e-6, 0.02, 0.1


class Mode(NamedTuple):
    pole: complex
    states: list[int]  # those that it lives in, the largest part first


def _mode(pole: complex, vector: Floats) -> Mode:
    sizes = np.abs(vector)
    return Mode(pole, [int(i) for i in np.argsort(-sizes, kind="stable") if sizes[i] >= MAIN_PART * sizes.max()])


def _margins(plant: Plant, poles: Floats, scale: float) -> Floats:
    return (plant.dynamics.edge - plant.dynamics.pole_measure(poles)) / (scale or 1.0)


def unreachable_pole(plant: Plant, stuck: complex) -> Mode | None:
    """An unstable pole λ at which [A − λI, B] loses rank. Those near where a search got `stuck` come first."""
    from scipy.linalg import matrix_balance

    A, (scale, _) = matrix_balance(plant.A, permute=False, separate=True)
    size = np.linalg.norm(A) or 1.0
    B = plant.input_matrix / scale[:, None]
    B = B / np.maximum(np.linalg.norm(B, axis=0), TINY) * size

    poles = np.linalg.eigvals(A)
    unstable = poles[(_margins(plant, poles, plant.dynamics.pole_scale(poles)) < SCATTER) & (poles.imag >= 0)]
    suspects = sorted(unstable, key=lambda pole: abs(pole - complex(stuck.real, abs(stuck.imag))))[:MOST_SUSPECTS]
    for pole in suspects:
        vectors, values, _ = np.linalg.svd(np.hstack([A - pole * np.eye(len(A)), B]), full_matrices=False)
        if values[-1] < LOST_RANK * size:
            return _mode(pole, vectors[:, -1])
    return None


def invisible_pole(plant: Plant, first: Floats, last: Evaluation, settled: bool) -> Mode | None:
    """A pole on the edge of stability that costs nothing, so that K creeps to the edge of the stabilizing set.

    Hewer's iteration went from the gain `first` to `last`, and `settled` says whether it had come to rest there.
    """
    from scipy.linalg import matrix_balance

    dynamics, N = plant.dynamics, plant.cross_term
    poles, modes = np.linalg.eig(plant.closed(last.K))
    scale = dynamics.pole_scale(poles)
    first_scale = dynamics.pole_scale(np.linalg.eigvals(plant.closed(first)))
    if scale < ROUNDING * first_scale:  # all poles have crept to the edge together
        scale = first_scale
    margins = _margins(plant, poles, scale)
    suspect = (margins < NEAR_EDGE) & ~_has_a_price(plant, last, modes, scale) if settled else margins < np.inf
    if not suspect.any():
        return None
    free_gain = np.linalg.solve(plant.input_weight, N.T)  # the gain with the least stage cost
    A, (units, _) = matrix_balance(plant.closed(free_gain), permute=False, separate=True)
    weight, size = ((Z * np.outer(units, units)) for Z in (plant.Q - N @ free_gain, np.abs(plant.Q)))
    twins = np.linalg.eigvals(A)
    for pole in poles[suspect][np.argsort(margins[suspect])][:MOST_SUSPECTS]:
        twin = twins[np.abs(twins - pole).argmin()]
        if _margins(plant, twin, scale) > TWIN_NEAR_EDGE:
            continue
        # Unlike an eigenvalue, a singular value stays sharp at a repeated pole.
        _, values, vectors = np.linalg.svd(A - dynamics.onto_edge(twin) * np.eye(len(A)))
        on_edge = vectors[values <= ROUNDING * max(values[0], scale)]
        prices, mixtures = np.linalg.eigh(on_edge @ weight @ on_edge.conj().T)
        if len(prices) and prices[0] <= UNSEEN * size.max():
            return _mode(dynamics.onto_edge(twin), on_edge.conj().T @ mixtures[:, 0])
    return None


def _has_a_price(plant: Plant, last: Evaluation, modes: Floats, scale: float) -> np.ndarray:
    """Whether each mode's stage cost exceeds what rounding in Q and X could give a hidden one."""
    W = plant.Q + last.K.T @ plant.input_weight @ last.K - 2 * plant.cross_term @ last.K
    price = np.sum(modes.conj() * ((W + W.T) / 2 @ modes), axis=0).real
    terms = np.sum(np.abs(modes) * ((np.abs(plant.Q) + scale * np.abs(last.X)) @ np.abs(modes)), axis=0)
    return price > ROUNDING * terms
