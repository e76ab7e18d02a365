"""Find the pole that is to blame when a plant has no stabilizing gain, or no optimum."""

from typing import NamedTuple

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.frame import similar_loop
from flows.plant import Plant
from flows.types import EPS, TINY, Floats

MOST_CANDIDATES = 20  # poles that are examined; each costs a singular value decomposition
LOST_RANK = 1e-14  # a relative singular value below this, per state, is only rounding
REFINEMENT_STEPS = 20  # Newton steps on a pole, which rounding scatters if it is repeated
WELL_REACHED = 1e-2  # no such error explains a relative singular value above this
MAIN_PART = 0.1  # of a mode's largest entry, in balanced units: states with less are not named
UNOBSERVED = 1e-6  # a mode with a smaller share of Q may be unobservable, given that its direction is inexact
ROUNDING = 1e-13  # of a sum over the states, relative to its terms
# Relative distances from the edge of stability. Rounding moves a double pole by up to the first. Hewer's iteration
# leaves a hidden pole within the second, and the matching open-loop pole lies within the third.
DOUBLE_POLE_ERROR, NEAR_EDGE, OPEN_LOOP_NEAR_EDGE = 1e-6, 0.02, 0.1


class Mode(NamedTuple):
    pole: complex
    states: list[int]  # those that it lives in, the largest part first
    reach: float = 0.0  # how well the inputs reach it, relatively; 0 if that is only rounding


def _mode(pole: complex, vector: Floats) -> Mode:
    sizes = np.abs(vector)
    return Mode(pole, [int(i) for i in np.argsort(-sizes, kind="stable") if sizes[i] >= MAIN_PART * sizes.max()])


def _margins(plant: Plant, poles: Floats, scale: float) -> Floats:
    return (plant.edge - plant.dynamics.region.pole_measure(poles)) / (scale or 1.0)


def least_reachable(plant: Plant, stuck: complex) -> Mode | None:
    """The PBH test: an unstable pole λ at which [A − λI, B] nearly loses rank. It tries those near `stuck` first."""
    from scipy.linalg import matrix_balance

    A, (scale, _) = matrix_balance(plant.A, permute=False, separate=True)
    size = float(np.linalg.norm(A)) or 1.0
    B = plant.input_matrix / scale[:, None]

    poles = np.linalg.eigvals(A)
    pole_scale = plant.dynamics.region.pole_scale(poles)
    unstable = poles[(_margins(plant, poles, pole_scale) < DOUBLE_POLE_ERROR) & (poles.imag >= 0)]
    candidates = sorted(unstable, key=lambda pole: abs(pole - complex(stuck.real, abs(stuck.imag))))[:MOST_CANDIDATES]
    weak = []
    for mode in (_refined_mode(A, B, pole) for pole in candidates):
        if (
            mode.reach < DOUBLE_POLE_ERROR
            and _margins(plant, np.array(mode.pole), max(pole_scale, size)) < DOUBLE_POLE_ERROR
        ):
            if mode.reach < LOST_RANK * len(A):
                return mode._replace(reach=0.0)
            weak.append(mode)
    return min(weak, key=lambda mode: mode.reach, default=None)


def _refined_mode(A: Floats, B: Floats, pole: complex) -> Mode:
    """Move the pole towards a zero of the least singular value, for as long as that falls quickly."""
    rows = np.linalg.norm(A, axis=1, keepdims=True) + abs(pole)  # a fast state must not make the others look small
    rows = np.where(rows > EPS * rows.max(), rows, rows.max() or 1.0)
    A, B, identity = A / rows, B / rows, np.eye(len(A)) / rows
    B = B / np.maximum(np.linalg.norm(B, axis=0), TINY)
    best = Mode(pole, [], np.inf)
    for _ in range(REFINEMENT_STEPS):
        left, values, right = np.linalg.svd(np.hstack([A - pole * identity, B]), full_matrices=False)
        if not values[-1] < best.reach / 2:
            break
        mode = identity @ left[:, -1]
        best, slope = _mode(pole, mode)._replace(reach=values[-1]), mode @ right[-1, : len(A)]
        if not (EPS < best.reach < WELL_REACHED and abs(slope) * rows.max() > best.reach):
            break
        pole = pole + values[-1] / slope.conjugate()
    return best


@np.errstate(all="ignore")
def unobservable_pole(plant: Plant, first: Floats, last: Floats, settled: bool) -> Mode | None:
    """A pole on the edge of stability that costs nothing, so that K creeps to the edge of the stabilizing set.

    Hewer's iteration went from the gain `first` to `last`, and `settled` says whether it had come to rest there.
    """
    from scipy.linalg import matrix_balance

    dynamics, N = plant.dynamics, plant.cross_term
    loop = ClosedLoop(plant, last).inner
    poles, modes = np.linalg.eig(np.nan_to_num(loop.F))
    scale = dynamics.region.pole_scale(poles)
    first_scale = dynamics.region.pole_scale(np.linalg.eigvals(similar_loop(plant, first)[1]))
    if scale < ROUNDING * first_scale:  # all poles have crept to the edge together
        scale = first_scale
    margins = _margins(plant, poles, scale)
    is_candidate = (margins < NEAR_EDGE) & ~_has_a_cost(loop, modes, scale) if settled else margins < np.inf
    if not is_candidate.any():
        return None
    free_gain = np.linalg.solve(plant.input_weight, N.T)  # the gain with the least stage cost
    A, (units, _) = matrix_balance(plant.closed(free_gain), permute=False, separate=True)
    weight, size = ((Z * np.outer(units, units)) for Z in (plant.Q - N @ free_gain, np.abs(plant.Q)))
    terms = np.linalg.norm((np.abs(plant.A) + np.abs(plant.input_matrix @ free_gain)) / units[:, None] * units)
    open_loop_poles = np.linalg.eigvals(A)
    for pole in poles[is_candidate][np.argsort(margins[is_candidate])][:MOST_CANDIDATES]:
        open_loop_pole = open_loop_poles[np.abs(open_loop_poles - pole).argmin()]
        if _margins(plant, open_loop_pole, scale) > OPEN_LOOP_NEAR_EDGE:
            continue
        # Unlike an eigenvalue, a singular value stays sharp at a repeated pole.
        _, values, vectors = np.linalg.svd(A - dynamics.region.onto_edge(open_loop_pole) * np.eye(len(A)))
        on_edge = vectors[values <= ROUNDING * max(values[0], terms)]
        prices, mixtures = np.linalg.eigh(on_edge @ weight @ on_edge.conj().T)
        if len(prices) and prices[0] <= UNOBSERVED * size.max():
            return _mode(dynamics.region.onto_edge(open_loop_pole), on_edge.conj().T @ mixtures[:, 0])
    return None


def _has_a_cost(loop: ClosedLoop, modes: Floats, scale: float) -> np.ndarray:
    """Whether each mode's stage cost exceeds what rounding in Q and X could give a hidden one."""
    price = np.sum(modes.conj() * (loop.W @ modes), axis=0).real
    terms = np.sum(np.abs(modes) * ((np.abs(loop.plant.Q) + scale * np.abs(loop.X)) @ np.abs(modes)), axis=0)
    return price > ROUNDING * terms
