"""The pictures beside the explorer's landscape: how the runs converge, and what their gains do to the plant."""

import math
from typing import Any

import numpy as np

from flows.analysis.response import simulate
from flows.trajectory import Status, is_structured
from flows.types import TINY, Floats
from lqrflow.explorer.canvas import Canvas, aspect_of
from lqrflow.explorer.scene import Scene, color
from lqrflow.plot.parts.loops import evenly
from lqrflow.plot.parts.style import OUTSIDE, PALETTE
from lqrflow.plot.pole_maps import pole_path, z_plane_view
from lqrflow.plot.responses import signal_names, visible_until

WIDE, SMALL = (660, 180), (325, 220)  # pixels
FEWEST_DECADES, MOST_DECADES = 2, 8  # of the convergence
POLE_GAINS, GAINS_PER_STEP = 60, 15  # at which poles are drawn, and that are put into each step of the solver
CURVE_SAMPLES, MOST_MARKS, MOST_STATES = 300, 40, 4
MARGIN = 0.08  # of an axis
SQUARE = np.array([1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j, 1 + 1j])


def _padded(values: Any) -> list[float]:
    low, high = np.min(values), np.max(values)
    pad = MARGIN * (high - low) or 1.0
    return [low - pad, high + pad]


def _thinned(points: Floats, most: int) -> Floats:
    stride = math.ceil(len(points) / most)
    return np.vstack([points[:-1:stride], points[-1:]])


def _as_points(numbers: Any) -> Floats:
    return np.column_stack([np.ravel(numbers).real, np.ravel(numbers).imag])


def convergence(scene: Scene) -> str:
    runs = [*scene.flows, *([] if scene.steps is None else [scene.steps])]
    if is_structured(scene.problem, runs[0].field):
        quantity, name, title = "gradient_norm", "‖∇f‖", "The slope that is left"
    else:
        quantity, name, title = "error", "‖K − K*‖", "The distance from the optimal gain K*"
    curves = [np.column_stack([run.t, np.log10(getattr(run, quantity) + TINY)]) for run in runs]
    end, top = np.vstack(curves).max(axis=0)
    bottom = np.clip(np.vstack(curves)[:, 1].min(), top - MOST_DECADES, top - FEWEST_DECADES)
    canvas = Canvas(WIDE, [[0, _padded([0, end])[1]], _padded([bottom, top])], ["flow time t", name], decades=True)
    for flow, curve, width in zip(scene.flows, curves, scene.line_widths, strict=False):
        canvas.lines([curve], color(flow.field), width)
    if scene.steps is not None:
        canvas.marks(_thinned(curves[-1], MOST_MARKS), "circle", color(scene.steps.field))
    return canvas.figure(title)


def poles(scene: Scene) -> str:
    paths = [pole_path(scene.problem, _between_steps(flow.K)) for flow in scene.flows]
    every_pole = np.concatenate([path.ravel() for path in paths])
    canvas = _z_plane(every_pole) if scene.problem.dt else _s_plane(every_pole)
    canvas.marks(_as_points(paths[0][0]), "square", "black", "start", width=0)
    for flow, path in zip(scene.flows, paths, strict=True):
        canvas.marks(_as_points(path), "dot", color(flow.field), "along the flow" if len(paths) == 1 else "")
    canvas.marks(_as_points([path[-1] for path in paths]), "cross", "black", "end", width=2)
    return canvas.figure("The closed loop's poles")


def _between_steps(gains: Floats) -> Floats:
    shares = np.linspace(0, 1, GAINS_PER_STEP, endpoint=False)[:, None, None]
    between = gains[:-1, None] + shares * np.diff(gains, axis=0)[:, None]
    return evenly(np.concatenate([*between, gains[-1:]]), POLE_GAINS)


def _z_plane(every_pole: Any) -> Canvas:
    (across, up), circle = z_plane_view(every_pole)
    if up[1] >= 1:  # the whole circle shows, and should be round
        across = across.mean() + aspect_of(SMALL) * up
    canvas = Canvas(SMALL, [across, up], ["Re z", "Im z"])
    canvas.region([_as_points(2 * np.abs([across, up]).max() * SQUARE), _as_points(circle)], OUTSIDE)
    return canvas


def _s_plane(every_pole: Any) -> Canvas:
    view = [_padded([0, *every_pole.real]), _padded(every_pole.imag)]
    canvas = Canvas(SMALL, view, ["Re s", "Im s"])
    canvas.region([_as_points(2 * np.abs(view).max() * (SQUARE + 1))], OUTSIDE)
    return canvas


def response(scene: Scene) -> str:
    problem, flow = scene.problem, scene.flows[0]
    shown, x0 = list(range(min(problem.n, MOST_STATES))), np.ones(problem.n)
    # A flow may end at the edge of stability, where nothing settles.
    settled = simulate(problem, flow.K[0] if flow.status == Status.stalled else flow.gain, x0)
    until = max(visible_until(settled, shown), settled.t[1])
    first, last = (simulate(problem, K, x0, t_end=until) for K in (flow.K[0], flow.gain))
    view = [[0, until], _padded(np.vstack([first.x, last.x])[:, shown])]
    states = "state" if len(shown) == problem.n else f"first {len(shown)} states"
    canvas = Canvas(SMALL, view, ["step" if problem.dt is True else "time", states])
    for i, name, tint in zip(shown, signal_names(problem), PALETTE, strict=False):
        canvas.lines([_thinned(np.column_stack([first.t, first.x[:, i]]), CURVE_SAMPLES)], tint, 1.3, dashes="3 3")
        canvas.lines([_thinned(np.column_stack([last.t, last.x[:, i]]), CURVE_SAMPLES)], tint, 2.2, name)
    solid = "end solid" if len(scene.flows) == 1 else f"{flow.field.name}'s end solid"
    return canvas.figure(f"Response: start dashed, {solid}")
