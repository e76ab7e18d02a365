"""The line or plane of gains that the landscape shows, and the cost on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import zoom

from flows.closed_loop import ClosedLoop
from flows.design.evaluate import evaluate
from flows.design.optimum import best_gain
from flows.design.stability import stabilizes, stabilizing_gain
from flows.design.stabilize import stabilize
from flows.numerics.types import Floats
from flows.problem import Problem, plant_of
from lqrflow.explorer.plants import ExplorerPlant
from lqrflow.plot.plane import stabilizing_box

GRID_WORK, GRID_OVERHEAD = 1.2e7, 20  # a point costs about (n + overhead)³
FEWEST_POINTS, CURVE_POINTS = 12, 200  # per axis
NOISE_WORK = 8  # times the work, for a plant with noise
FINER = 3  # times the points, for the edge and for smooth level sets
SLICE_LIMITS = [[-0.7, 1.4], [-1.0, 1.0]]
MOST_HALVINGS = 40
PARALLEL = 1e-8  # what is left of a direction, relatively, when it is the same as another


class Plane(NamedTuple):
    """The gains origin + a·directions[0] + b·directions[1]."""

    origin: Floats
    directions: Floats
    limits: Floats
    start: Floats  # (a, b)
    names: list[str]
    is_slice: bool = False

    def gain(self, point: Floats) -> Floats:
        """Of one point, or of a stack."""
        return self.origin + np.tensordot(point, self.directions, 1)

    def projected(self, gains: Floats) -> Floats:
        """The directions are orthogonal."""
        return np.tensordot(gains - self.origin, self.directions, ([-2, -1], [1, 2])) / (self.directions**2).sum((1, 2))

    def grid(self, points: int) -> Floats:
        return np.stack(np.meshgrid(*(np.linspace(low, high, points) for low, high in self.limits)), axis=-1)


def plane_of(chosen: ExplorerPlant, problem: Problem) -> Plane:
    entries, shape = np.flatnonzero(plant_of(problem).free), (problem.m, problem.p)
    if len(entries) > 2:
        return _slice(problem, _start(chosen))
    directions = np.eye(problem.m * problem.p)[entries].reshape(-1, *shape)
    start = _start(chosen).ravel()[entries] if chosen.start is None else np.array(chosen.start)
    if chosen.limits is None:
        limits = stabilizing_box(problem, entries, np.array([start, best_gain(problem).K.ravel()[entries]]))
    else:
        limits = np.array(chosen.limits, float)
    names = [f"K[{i + 1},{j + 1}]" for i, j in (divmod(entry, problem.p) for entry in entries)]
    return Plane(np.zeros(shape), directions, limits, start, names)


def _start(chosen: ExplorerPlant) -> Floats:
    return stabilize(chosen.problem) if chosen.K0 is None else stabilizing_gain(chosen.problem, "K0", chosen.K0)


def _slice(problem: Problem, start: Floats) -> Plane:
    """Through the optimum and the start, and across that line the way that the gradient at the start points."""
    best, free = best_gain(problem, None if plant_of(problem).structure is None else start).K, plant_of(problem).free
    any_two = free * np.random.default_rng(0).standard_normal((2, *free.shape))
    along = start - best if (start != best).any() else _shortened(problem, best, any_two[0])
    for wanted in (evaluate(problem, best + along).gradient, any_two[1]):
        across = wanted - along * np.vdot(along, wanted) / np.vdot(along, along)
        if np.linalg.norm(across) > PARALLEL * np.linalg.norm(wanted):
            break
    across = 2 * _shortened(problem, best, across * np.linalg.norm(along) / np.linalg.norm(across))
    names = ["from the optimum (0) to the first start (1)", "across, towards the gradient"]
    return Plane(best, np.array([along, across]), np.array(SLICE_LIMITS), np.array([1.0, 0.0]), names, is_slice=True)


def _shortened(problem: Problem, K: Floats, step: Floats) -> Floats:
    """Until it stabilizes both ways."""
    for _ in range(MOST_HALVINGS):
        if stabilizes(problem, K + step) and stabilizes(problem, K - step):
            break
        step = step / 2
    return step


class CostGrid(NamedTuple):
    points: Floats  # (…, 1 or 2)
    excess: Floats  # of the measure of stability over its bound
    height: Floats  # 1/f, which unlike f stays smooth up to the edge


@np.errstate(all="ignore")
def cost_grid(problem: Problem, plane: Plane) -> CostGrid:
    plant, is_curve = plant_of(problem), len(plane.limits) == 1
    work = (problem.n + GRID_OVERHEAD) ** 3 * (NOISE_WORK if problem.noise else 1)
    count = CURVE_POINTS if is_curve else max(int((GRID_WORK / work) ** 0.5), FEWEST_POINTS)
    gains = plane.gain(plane.grid(count))
    excess = plant.measure(gains) - plant.dynamics.edge
    height = np.zeros(excess.shape)
    height[excess < 0] = np.nan_to_num([1 / ClosedLoop(plant, K).cost for K in gains[excess < 0]], posinf=0)
    if is_curve:
        return CostGrid(plane.grid(count), excess, height)
    points = plane.grid(FINER * count)
    is_cheap = count > 2 * FEWEST_POINTS
    excess = plant.measure(plane.gain(points)) - plant.dynamics.edge if is_cheap else zoom(excess, FINER, order=1)
    return CostGrid(points, excess, np.where(excess < 0, zoom(height, FINER, order=2, mode="nearest"), 0))
