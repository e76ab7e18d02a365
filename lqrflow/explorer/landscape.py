"""The explorer's main picture: the cost over the gains, with the runs on it."""

from typing import Any

import numpy as np
from contourpy import contour_generator

from flows.closed_loop import ClosedLoop
from flows.problem import plant_of
from flows.trajectory import Status, Trajectory
from flows.types import Floats
from lqrflow.explorer.canvas import Canvas
from lqrflow.explorer.plane import SIZE
from lqrflow.explorer.scene import Scene, color
from lqrflow.explorer.sentences import flow_name
from lqrflow.plot.parts.plane import LEVEL_SHARES, cost_ceiling
from lqrflow.plot.parts.style import GREY, OUTSIDE, VERMILION

ARROWS = 11  # per axis
ARROWS_UP_TO = 12  # states, beyond which they take too long
CORNER_CUTS = 3
LEVEL_COLOR = "#AAAAAA"


def landscape(scene: Scene) -> str:
    plane = scene.plane
    canvas = _cost_curve(scene) if plane.is_line else _level_sets(scene)
    if scene.steps is not None:
        _draw_iteration(canvas, scene, scene.steps)
    paths = [_path(scene, flow) for flow in scene.flows]
    for flow, path, width in zip(scene.flows, paths, scene.line_widths, strict=True):
        line = _along_the_cost(scene, path) if plane.is_line else _rounded(path)
        canvas.lines([line], color(flow.field), width, flow_name(flow))
    if ends := [path[-1] for flow, path in zip(scene.flows, paths, strict=True) if flow.status == Status.converged]:
        label = "minimum" if any(map(canvas.shows, ends)) else "minimum, off view"
        canvas.marks(ends, "star", "black", label, width=0)
    start = paths[0][0] if paths else _at_height(scene.start, 0.0)
    canvas.marks(start, "square", "black", "start")
    what = "A slice of the cost f, with the paths projected on it" if plane.is_slice else "The cost f over the gain K"
    return canvas.figure(f"{what}. Click to set the start.", start)


def _path(scene: Scene, run: Trajectory) -> Floats:
    """Over a line of gains, the second axis is the cost."""
    points = scene.plane.projected(run.K)
    return np.column_stack([points, run.cost]) if scene.plane.is_line else points


def _at_height(point: Floats, height: float) -> Floats:
    """A gain that does not stabilize has no cost, so over a line of gains it is drawn at this height."""
    return np.append(point, height) if len(point) == 1 else point


def _draw_iteration(canvas: Canvas, scene: Scene, steps: Trajectory) -> None:
    path = _path(scene, steps)
    canvas.marks(path, "circle", color(steps.field), "iterates", width=1)
    if scene.trial is not None:
        outside = _at_height(scene.plane.projected(scene.trial), path[-1, 1])
        label = "unstable step" if "unstable_gain" in steps.stats else "trial point"
        label += "" if canvas.shows(outside) else ", off view"
        canvas.marks(outside, "cross", VERMILION, label, width=3)
        path = np.vstack([path, outside])
    canvas.lines([path], color(steps.field), 1.2, dashes="2 3")


def _rounded(points: Floats) -> Floats:
    """Chaikin's corner cutting, since a flow is sampled only at its solver's steps."""
    for _ in range(CORNER_CUTS):
        first, second = points[:-1], points[1:]
        cuts = np.stack([0.75 * first + 0.25 * second, 0.25 * first + 0.75 * second], axis=1)
        points = np.concatenate([points[:1], cuts.reshape(-1, 2), points[-1:]])
    return points


def _along_the_cost(scene: Scene, path: Floats) -> Floats:
    """Over a line of gains, a flow covers the curve of the cost between its least and its greatest gain."""
    K, inverse_cost = scene.grid.points[:, 0], scene.grid.inverse_cost
    is_covered = (path[:, 0].min() < K) & (path[:, 0].max() > K) & (inverse_cost > 0)
    points = np.vstack([path, np.column_stack([K[is_covered], 1 / inverse_cost[is_covered]])])
    return points[points[:, 0].argsort()]


def _cost_curve(scene: Scene) -> Canvas:
    grid = scene.grid
    K, inside = grid.points[:, 0], grid.inverse_cost > 0
    cost = 1 / grid.inverse_cost[inside]
    top = cost_ceiling(cost, [flow.cost[0] for flow in scene.flows])
    canvas = Canvas(SIZE, [scene.plane.limits[0], [0, top]], [scene.plane.names[0], "cost f"])
    unstable_spans = np.flatnonzero(np.diff(np.concatenate([[False], grid.excess >= 0, [False]]))).reshape(-1, 2)
    bands = [[(K[a], -top), (K[a], 2 * top), (K[b - 1], 2 * top), (K[b - 1], -top)] for a, b in unstable_spans]
    canvas.region(bands, OUTSIDE, "not stabilizing")
    canvas.lines([np.column_stack([K[inside], cost])], GREY, 1.2)
    return canvas


def _level_sets(scene: Scene) -> Canvas:
    plane, grid = scene.plane, scene.grid
    canvas, x, y = Canvas(SIZE, plane.limits, plane.names), grid.points[..., 0], grid.points[..., 1]
    outside: Any = contour_generator(x, y, grid.excess, fill_type="OuterOffset").filled(0, np.inf)
    rings = [ring for part, offsets in zip(*outside, strict=True) for ring in np.split(part, offsets[1:-1])]
    canvas.region(rings, OUTSIDE, "not stabilizing")
    if (inside := grid.inverse_cost > 0).any():
        levels = np.quantile(grid.inverse_cost[inside], 1 - LEVEL_SHARES)
        curves = contour_generator(x, y, grid.inverse_cost).multi_lines(levels)
        canvas.lines([line for level in curves for line in level], LEVEL_COLOR, 1, "equal cost")
    if len(scene.fields) == 1 and scene.problem.n <= ARROWS_UP_TO and not plane.is_slice:
        _draw_arrows(canvas, scene)
    return canvas


@np.errstate(all="ignore")
def _draw_arrows(canvas: Canvas, scene: Scene) -> None:
    plane, plant, field = scene.plane, plant_of(scene.problem), scene.fields[0]
    points = plane.grid(ARROWS + 2)[1:-1, 1:-1]
    points = points[plant.excess(plane.gain(points)) < 0]
    moves = np.reshape([plane.projected(field(ClosedLoop(plant, K))) for K in plane.gain(points)], (-1, 2))
    canvas.arrows(points, np.nan_to_num(moves), color(field))
