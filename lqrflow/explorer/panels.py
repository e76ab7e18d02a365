"""The explorer's four pictures of a scene."""

from __future__ import annotations

from typing import Any

import numpy as np
from contourpy import contour_generator

from flows.closed_loop import ClosedLoop
from flows.design.response import simulate
from flows.design.stability import closed_loop_poles
from flows.numerics.types import TINY, Floats
from flows.problem import plant_of
from flows.trajectory import is_structured
from lqrflow.explorer.canvas import Canvas
from lqrflow.explorer.scene import Scene, flow_name
from lqrflow.plot.loops import evenly
from lqrflow.plot.pole_maps import pole_path, z_plane_view
from lqrflow.plot.responses import signal_names, visible_until
from lqrflow.plot.style import GREY, OUTSIDE, PALETTE, color

LARGE, WIDE, SMALL = (640, 455), (660, 180), (325, 220)
ARROWS, ARROWS_UP_TO = 11, 12  # per axis; and states, beyond which they take too long
LEVELS = np.linspace(0.15, 0.93, 8) ** 2  # the shares of the stabilizing set that lie below each level set
POLE_GAINS, CURVE_SAMPLES, MOST_MARKS, MOST_STATES = 60, 300, 40, 4
CORNER_CUTS = 3
MARGIN = 0.08


def _padded(values: Any) -> list[float]:
    low, high = np.min(values), np.max(values)
    pad = MARGIN * (high - low) or 1.0
    return [low - pad, high + pad]


def _thinned(points: Floats, most: int) -> Floats:
    return np.vstack([points[: -1 : -(-len(points) // most)], points[-1:]])


def _rounded(points: Floats) -> Floats:
    """Chaikin's corner cutting, since a flow is sampled only at its solver's steps."""
    for _ in range(CORNER_CUTS):
        first, second = points[:-1], points[1:]
        cuts = np.stack([0.75 * first + 0.25 * second, 0.25 * first + 0.75 * second], axis=1)
        points = np.concatenate([points[:1], cuts.reshape(-1, 2), points[-1:]])
    return points


def landscape(scene: Scene) -> str:
    plane = scene.plane
    canvas = _cost_curve(scene) if len(plane.limits) == 1 else _level_sets(scene)

    def points(gains: Floats, costs: Any) -> Floats:
        return np.column_stack([plane.projected(gains), costs()][: 3 - len(plane.limits)])

    if steps := scene.steps:
        path = points(steps.K, lambda: steps.cost)
        canvas.marks(path, "circle", color(steps.field), "iterates", width=1)
        if outside := steps.stats.get("unstable_gain"):
            path = np.vstack([path, points(np.array([outside]), lambda: canvas.limits[1, 1:])])
            in_view = (path[-1].clip(*canvas.limits.T) == path[-1]).all()
            canvas.marks(path[-1], "cross", PALETTE[4], "unstable step" + ", off view" * (not in_view), width=3)
        canvas.lines([path], color(steps.field), 1.2, dashes="2 3")
    for flow in scene.flows:
        path = points(flow.K, lambda flow=flow: flow.cost)
        canvas.lines([_rounded(path) if len(plane.limits) == 2 else path], color(flow.field), 2.5, flow_name(flow))
        if flow.status == "converged":
            canvas.marks(path[-1], "star", "black", "minimum", width=0)
    first = points(plane.gain(scene.start)[None], lambda: [scene.flows[0].cost[0] if scene.flows else 0.0])
    canvas.marks(first, "square", "black", "start")
    what = "a slice, with the paths projected on it" if plane.is_slice else "the cost f over the gain K"
    return canvas.figure(f"The landscape: {what}. Click to set the start.", clickable=True)


def _cost_curve(scene: Scene) -> Canvas:
    K, excess, height = scene.grid.points[:, 0], *scene.grid[1:]
    cost = 1 / height[height > 0]
    top = 1.15 * max([np.quantile(cost, 0.85) if cost.size else 1, *(flow.cost[0] for flow in scene.flows)])
    canvas = Canvas(LARGE, [scene.plane.limits[0], [0, top]], [scene.plane.names[0], "cost f"])
    edges = np.flatnonzero(np.diff(np.concatenate([[False], excess >= 0, [False]]))).reshape(-1, 2)
    bands = [[(K[a], -top), (K[a], 2 * top), (K[b - 1], 2 * top), (K[b - 1], -top)] for a, b in edges]
    canvas.region(bands, OUTSIDE, "not stabilizing")
    canvas.lines([np.column_stack([K[height > 0], cost])], GREY, 1.2)
    return canvas


def _level_sets(scene: Scene) -> Canvas:
    plane, (points, excess, height) = scene.plane, scene.grid
    canvas, x, y = Canvas(LARGE, plane.limits, plane.names), points[..., 0], points[..., 1]
    outside: Any = contour_generator(x, y, excess, fill_type="OuterOffset").filled(0, np.inf)
    rings = [ring for part, offsets in zip(*outside, strict=True) for ring in np.split(part, offsets[1:-1])]
    canvas.region(rings, OUTSIDE, "not stabilizing")
    if (height > 0).any():
        lines = contour_generator(x, y, height).multi_lines(np.quantile(height[height > 0], 1 - LEVELS))
        canvas.lines([line for level in lines for line in level], "#AAAAAA", 1, "equal cost")
    if len(scene.fields) == 1 and scene.problem.n <= ARROWS_UP_TO and not plane.is_slice:
        plant, field, spots = plant_of(scene.problem), scene.fields[0], plane.grid(ARROWS + 2)[1:-1, 1:-1]
        spots = spots[plant.measure(plane.gain(spots)) < plant.dynamics.edge]
        with np.errstate(all="ignore"):
            moves = np.reshape([plane.projected(field(ClosedLoop(plant, K))) for K in plane.gain(spots)], (-1, 2))
        canvas.arrows(spots, np.nan_to_num(moves), color(field))
    return canvas


def convergence(scene: Scene) -> str:
    runs = [*scene.flows, *([scene.steps] if scene.steps else [])]
    quantity, name = ("gradient_norm", "‖∇f‖") if is_structured(scene.problem, runs[0].field) else ("error", "‖K − K*‖")
    curves = [np.column_stack([run.t, np.log10(getattr(run, quantity) + TINY)]) for run in runs]
    top, end = max(curve[:, 1].max() for curve in curves), max(run.t[-1] for run in runs)
    bottom = np.clip(min(curve[:, 1].min() for curve in curves), top - 6, top - 2)
    canvas = Canvas(WIDE, [[0, 1.02 * end or 1], _padded([bottom, top])], ["flow time t", name], decades=True)
    for run, curve in zip(runs, curves, strict=True):
        if run.iteration is None:
            canvas.lines([curve], color(run.field), 2.5)
        else:
            canvas.marks(_thinned(curve, MOST_MARKS), "circle", color(run.field))
    return canvas.figure("How far there is still to go")


def poles(scene: Scene) -> str:
    paths = [pole_path(scene.problem, _along(flow.K)) for flow in scene.flows]
    every = np.concatenate([path.ravel() for path in paths])
    if scene.problem.dt:
        view, circle = z_plane_view(every)
        if np.ptp(view[1]) >= 2:  # the whole circle, which should be round
            view[0] = np.mean(view[0]) + np.ptp(view[1]) * np.array([-0.72, 0.72])
        canvas = Canvas(SMALL, view, ["Re z", "Im z"])
        far = 10 * np.array([1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j, 1 + 1j])
        canvas.region([_plane(far), _plane(circle)], OUTSIDE)
    else:
        view = np.array([_padded([0, *every.real]), _padded(every.imag)])
        canvas = Canvas(SMALL, view, ["Re s", "Im s"])
        canvas.region([2 * np.abs(view).max() * np.array([[0, -1], [0, 1], [1, 1], [1, -1]])], OUTSIDE)
    canvas.marks(_plane(closed_loop_poles(scene.problem, scene.flows[0].K[0])), "square", "black", "start", width=0)
    for flow, path in zip(scene.flows, paths, strict=True):
        canvas.marks(_plane(path), "dot", color(flow.field), "along the flow" * (len(paths) == 1))
        canvas.marks(_plane(path[-1]), "cross", "black", "end", width=2)
    return canvas.figure("The closed loop's poles")


def _along(gains: Floats) -> Floats:
    """With gains in between the solver's steps."""
    shares = np.linspace(0, 1, POLE_GAINS // 4, endpoint=False)[:, None, None]
    between = gains[:-1, None] + shares * np.diff(gains, axis=0)[:, None]
    return evenly(np.concatenate([*between, gains[-1:]]), POLE_GAINS)


def _plane(numbers: Any) -> Floats:
    return np.column_stack([np.ravel(numbers).real, np.ravel(numbers).imag])


def response(scene: Scene) -> str:
    problem, flow = scene.problem, scene.flows[0]
    shown = list(range(min(problem.n, MOST_STATES)))
    settled = simulate(problem, flow.gain, np.ones(problem.n))
    until = max(visible_until(settled, shown), settled.t[1])
    first, last = (simulate(problem, K, settled.x[0], t_end=until) for K in (flow.K[0], flow.gain))
    view = [[0, until], _padded(np.vstack([first.x, last.x])[:, shown])]
    canvas = Canvas(SMALL, view, ["step" if problem.dt is True else "time", "state"])
    for i, name, tint in zip(shown, signal_names(problem), PALETTE, strict=False):
        canvas.lines([_thinned(np.column_stack([first.t, first.x[:, i]]), CURVE_SAMPLES)], tint, 1.3, dashes="3 3")
        canvas.lines([_thinned(np.column_stack([last.t, last.x[:, i]]), CURVE_SAMPLES)], tint, 2.2, name)
    return canvas.figure("Response: start dashed, end solid")
