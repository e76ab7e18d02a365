"""The line or plane of gains that the landscape shows, and the cost on it."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import binary_dilation

from flows.analysis.evaluate import evaluate
from flows.analysis.stability import stabilizes, stabilizing_gain
from flows.closed_loop import ClosedLoop
from flows.design.optimum import best_gain
from flows.design.stabilize import stabilize
from flows.plant import Plant
from flows.problem import Problem, plant_of
from flows.types import Floats
from lqrflow.explorer.canvas import aspect_of
from lqrflow.explorer.plants import ExplorerPlant
from lqrflow.plot.parts.plane import stabilizing_box

SIZE = 640, 455  # pixels
MOST_STRETCH = 2.5  # a view that is stretched less than this is widened until angles show as they are
GRID_WORK, GRID_OVERHEAD = 8e6, 20  # a point costs about (n + overhead)³
FEWEST_POINTS, CURVE_POINTS = 12, 200  # per axis
NOISE_WORK = 8  # times the work, for a plant with noise
FINER = 4  # times the points, for the edge and for smooth level sets
EXACT_EDGE_FROM = 20  # points per axis; with fewer, the plant is too large for an eigenvalue at each finer one
BENT = 0.03  # of the largest value: a difference between linear and quadratic interpolation that discredits both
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

    @property
    def is_line(self) -> bool:
        return len(self.directions) == 1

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
    return Plane(np.zeros(shape), directions, _to_scale(limits), start, names)


def _to_scale(limits: Floats) -> Floats:
    if len(limits) == 1:
        return limits
    spans = np.ptp(limits, axis=1)
    stretch = spans[0] / spans[1] / aspect_of(SIZE)
    if not 1 / MOST_STRETCH < stretch < MOST_STRETCH:
        return limits
    spans *= [max(1 / stretch, 1), max(stretch, 1)]
    return limits.mean(axis=1, keepdims=True) + np.outer(spans, [-0.5, 0.5])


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
    inverse_cost: Floats  # 1/f, which unlike f stays smooth up to the edge


@np.errstate(all="ignore")
def cost_grid(problem: Problem, plane: Plane) -> CostGrid:
    plant = plant_of(problem)
    work = (problem.n + GRID_OVERHEAD) ** 3 * (1 if plant.dynamics.has_modes else NOISE_WORK)
    points = plane.grid(CURVE_POINTS if plane.is_line else max(int((GRID_WORK / work) ** 0.5), FEWEST_POINTS))
    excess = plant.excess(plane.gain(points))
    inverse_cost = np.zeros(excess.shape)
    inverse_cost[excess < 0] = _inverse_costs(plant, plane.gain(points[excess < 0]))
    grid = CostGrid(points, excess, inverse_cost)
    return grid if plane.is_line else _refined(plant, plane, grid)


def _inverse_costs(plant: Plant, gains: Floats) -> Floats:
    return np.nan_to_num([1 / ClosedLoop(plant, K).cost for K in gains], posinf=0)


def _refined(plant: Plant, plane: Plane, coarse: CostGrid) -> CostGrid:
    """By interpolation. That fails near the edge and in narrow valleys, so a small plant gets exact values there."""
    count = len(coarse.points)
    points, places = plane.grid(FINER * count), np.linspace(0, count - 1, FINER * count)

    def interpolated(values: Floats, order: int) -> Floats:
        return RectBivariateSpline(np.arange(count), np.arange(count), values, kx=order, ky=order)(places, places)

    inverse_cost = interpolated(coarse.inverse_cost, order=2)
    if count < EXACT_EDGE_FROM:
        excess = interpolated(coarse.excess, order=1)
    else:
        excess = plant.excess(plane.gain(points))
        is_bent = np.abs(inverse_cost - interpolated(coarse.inverse_cost, order=1)) > BENT * coarse.inverse_cost.max()
        doubtful = binary_dilation(is_bent | (excess >= 0), iterations=FINER // 2) & (excess < 0)
        inverse_cost[doubtful] = _inverse_costs(plant, plane.gain(points[doubtful]))
    return CostGrid(points, excess, np.where(excess < 0, inverse_cost, 0))
