"""Random stabilizing gains, spread over a sublevel set of the cost."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from flows.analysis.sizes import state_scales
from flows.analysis.stability import stabilizes
from flows.closed_loop import ClosedLoop, framed
from flows.design.optimum import STARTS, Found, search
from flows.plant import Plant
from flows.problem import Problem, check_problem, gain_shape, plant_of
from flows.runtime.threads import one_blas_thread
from flows.types import Floats
from flows.validation import arrays
from flows.validation.errors import InputError

LINES = 4  # along which each gain moves, one after the other
LONGEST_CHORD = 32  # times the level and the first step. That bounds it where the set has no end
MORE_IN_THE_PLANE = 4  # times the starts of the search for minima
MOST_DRAWS = 60  # on one chord
FLATTEST = 1e-10  # of the largest eigenvalue of H or S: a flatter direction is taken to have this


def random_gains(problem: Problem, count: int, *, level: float = 10, seed: int = 0) -> Floats:
    """A stack of allowed, stabilizing gains that cost at most `level` times the least. They serve as starts.

    Each begins at a minimum, and moves four times to a uniform point on a random chord of that set. This is the
    hit-and-run method of Smith (1984). The gains are independent, and the first ones do not depend on `count`.

    Args:
        problem: the plant and its weights. Under a structure, the minima that `optimum` finds take turns.
        count: how many.
        level: a number above 1.
        seed: the same seed gives the same gains.

    Example:
        >>> lf.random_gains(lf.examples.double_integrator(), 100).shape
        (100, 1, 2)
    """
    check_problem(problem)
    count, seed, level = arrays.count("count", count), arrays.seed_of(seed), arrays.number("level", level)
    if level <= 1:
        raise InputError(f"level is {level:g}, and no gain costs less than the least. Give a number above 1.", "level")
    arrays.check_count("The gains", count * int(np.prod(gain_shape(problem))))
    found = known_minima(problem)
    ceiling = level * found.optimum.cost
    if not ceiling > 0:
        raise InputError("The least cost is 0, so it sets no level. Give the states a weight and a variance.", "level")
    with one_blas_thread(problem.n), np.errstate(all="ignore"):
        plant = framed(plant_of(problem), found.optimum.K)

        def is_inside(K: Floats) -> bool:
            return bool(0 <= ClosedLoop(plant, K).cost <= ceiling)

        minima = filter(is_inside, (found.optimum.K, *found.other_minima))
        centres = [(K, [_directions(metric, K, level) for metric in (_excited(plant, K), plant)]) for K in minima]
        lengths: Floats = np.exp2(np.arange(np.log2(LONGEST_CHORD * level)))
        gains = []
        for i in range(count):
            rng, (K, directions) = np.random.default_rng([seed, i]), centres[i % len(centres)]
            path = [K]
            for line in range(LINES):
                path.append(_on_chord(path[-1], directions[line % 2](rng), lengths, is_inside, rng))
            gains.append(next((K for K in reversed(path) if stabilizes(problem, K)), K))
    return np.array(gains)


def known_minima(problem: Problem) -> Found:
    """In the plane a search is cheap, and a minimum that it misses would show in a picture."""
    return search(problem, None, STARTS * (MORE_IN_THE_PLANE if plant_of(problem).free.sum() <= 2 else 1), 0)


def _excited(plant: Plant, K: Floats) -> Plant:
    """With a variance in every state. Where S is nearly singular, its own directions all lie in its null space."""
    loop = ClosedLoop(plant, K, together=True)
    variances = loop.cost / state_scales(loop) ** 2 / len(plant.A)
    return plant.reweighted(Sigma=plant.Sigma + np.diag(variances), frame=None)


def _directions(plant: Plant, K: Floats, level: float) -> Callable[[np.random.Generator], Floats]:
    """Normal ones in the metric Tr(EᵀHES), which needs no units. Near a minimum their length reaches the level."""
    loop, is_diagonal = ClosedLoop(plant, K, together=True), not plant.free.all()
    left, right = (_inverse_root(np.diag(Z.diagonal()) if is_diagonal else Z) for Z in (loop.H, loop.S))

    def direction(rng: np.random.Generator) -> Floats:
        G = plant.free * rng.standard_normal(K.shape)
        return plant.free * (left @ G @ right.T) * np.sqrt(min(level - 1, 1) * loop.cost) / np.linalg.norm(G)

    return direction


def _inverse_root(S: Floats) -> Floats:
    """An L with LᵀSL = I, as far as S is definite."""
    diagonal = S.diagonal()
    scale = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)[:, None] ** -0.5
    unit = scale * S * scale.T + np.diag(diagonal <= 0)
    if np.count_nonzero(unit) == len(unit):
        return np.diag(scale.ravel())
    values, V = np.linalg.eigh(unit)
    return scale * V / np.sqrt(np.maximum(values, FLATTEST * values[-1]))


def _on_chord(
    K: Floats, E: Floats, lengths: Floats, is_inside: Callable[[Floats], bool], rng: np.random.Generator
) -> Floats:
    """A uniform point of the set on the line K + sE, by the shrinking interval of Neal (2003), "Slice sampling"."""
    low, high = (sign * next((s for s in lengths if not is_inside(K + sign * s * E)), lengths[-1]) for sign in (-1, 1))
    for _ in range(MOST_DRAWS):
        s = rng.uniform(low, high)
        if is_inside(K + s * E):
            return K + s * E
        low, high = (s, high) if s < 0 else (low, s)
    return K
