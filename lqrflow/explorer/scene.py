"""One view of the explorer: run the library on the chosen settings, draw it, and say what happened."""

import functools
import io
import threading
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from discretize.iterate import iterate
from flows.design.stability import stability_measure, stabilizes
from flows.fields import Field, NaturalGradient, named_field
from flows.integrate import integrate
from flows.numerics.types import Mask
from flows.problem import Problem
from flows.trajectory import Status, Trajectory
from flows.validation.errors import InputError
from lqrflow import examples, plot
from lqrflow.plot.landscapes import overlay

MAX_ITERATIONS = 300
TOL = 1e-6
_drawing = threading.Lock()  # Matplotlib's settings and text parser are shared by all browser tabs


class Stage(NamedTuple):
    problem: Problem
    limits: list[list[float]]  # of the view and of the start's sliders, per free entry
    start: list[float]
    mask: Mask | None = None

    @property
    def fields(self) -> list[str]:
        return ["gradient", "natural", "quasi-newton"] if self.mask is None else ["projected"]

    @property
    def free(self) -> Mask:
        return np.ones((self.problem.m, self.problem.n), bool) if self.mask is None else self.mask

    def field(self, name: str, gamma: float) -> Field:
        return _AnyGamma(gamma) if name == "natural" else named_field(name, mask=self.mask)

    def gain(self, entries: list[float]) -> np.ndarray:
        K = np.zeros(self.free.shape)
        K[self.free] = entries
        return K


STAGES = {
    "double integrator": Stage(examples.double_integrator(), [[-0.4, 2.4], [-0.2, 2.3]], [0.9, 1.45]),
    "mass on a spring": Stage(examples.mass_spring(1, sample_time=1.0), [[-2.3, 3.1], [-1.5, 1.9]], [0.5, 1.0]),
    "one state, two inputs": Stage(Problem(1.2, [1.0, 0.5]), [[-1.5, 3.0], [-1.5, 3.0]], [0.0, 2.0]),
    "scalar": Stage(examples.scalar(), [[0.0, 2.4]], [1.8]),
    "two islands (masked)": Stage(examples.two_islands(), [[-3, 3], [-3, 3]], [-2.0, 0.5], examples.two_islands_mask()),
}


class Scene(NamedTuple):
    png: bytes
    sentence: str
    kind: str  # "success", "warn" or "danger"


class _AnyGamma(NaturalGradient):
    """Takes the general power at whole γ too, so that one compiled program serves the whole slider."""

    def __init__(self, gamma: float) -> None:
        self.gamma, self._whole = float(gamma), None


def scene(plant: str, field_name: str, gamma: float, sigma: float, stepsize: str | float, start: list[float]) -> Scene:
    stage = STAGES[plant]
    problem, K0 = stage.problem.replace(Sigma=sigma), stage.gain(start)
    field = stage.field(field_name, gamma)
    runs: list[Trajectory] = []
    if not stabilizes(problem, K0):
        radius = stability_measure(problem, K0)
        sentence = (
            f"The start lies outside the stabilizing set: A − BK has spectral radius {radius:.2f}, so the cost is "
            "infinite and there is no gradient to follow. Move the start into the white region."
        )
        return Scene(_draw(plant, field, sigma, runs, start), sentence, "warn")
    try:
        runs.append(integrate(problem, field, K0, tol=TOL, solver="explicit"))
        runs.append(iterate(problem, field, K0, stepsize=stepsize, tol=TOL, max_iterations=MAX_ITERATIONS))
        sentence, kind = _tell(*runs)
    except InputError as error:
        sentence, kind = str(error), "warn"
    return Scene(_draw(plant, field, sigma, runs, start), sentence, kind)


def _tell(flow: Trajectory, steps: Trajectory) -> tuple[str, str]:
    count, rises = steps.stats["iterations"], steps.stats["cost_increases"]
    if flow.status == Status.converged:
        of_flow = f"The flow from the same start converges by t = {flow.t[-1]:.3g}."
    else:
        of_flow = f"The flow is so stiff here that it is drawn only to t = {flow.t[-1]:.3g}."
    if steps.status == Status.unstable:
        return f"Step {count + 1} left the stabilizing set: the stepsize is too large. {of_flow}", "danger"
    if steps.status == Status.converged:
        detour = f", although {rises} of them raised the cost" if rises else ""
        return f"The iteration converged in {count} steps, at t = {steps.t[-1]:.3g}{detour}. {of_flow}", "success"
    if rises > count / 10:
        return f"The iteration oscillates: {rises} of its {count} steps raised the cost. {of_flow}", "warn"
    return f"After {count} steps the iteration has only got to t = {steps.t[-1]:.3g}. {of_flow}", "warn"


@functools.lru_cache(maxsize=32)
def _backdrop(plant: str, field_name: str, gamma: float, sigma: float) -> Figure:
    stage = STAGES[plant]
    figure = Figure(figsize=(12.6, 4.7))
    FigureCanvasAgg(figure)
    # A fixed layout draws in half the time of a computed one, and does not jump as a slider moves.
    left, _ = figure.subplots(1, 2, gridspec_kw={"left": 0.07, "right": 0.98, "top": 0.97, "bottom": 0.32})
    plot.landscape(stage.problem.replace(Sigma=sigma), stage.field(field_name, gamma), limits=stage.limits, ax=left)
    return figure


def _draw(plant: str, field: Field, sigma: float, runs: list[Trajectory], start: list[float]) -> bytes:
    with _drawing, matplotlib.rc_context({"font.size": 13}):
        # σ scales the cost and the field, which changes neither level sets nor streamlines.
        figure = _backdrop(plant, field.name, getattr(field, "gamma", 1.0), sigma if len(start) == 1 else 1.0)
        left, right = figure.axes
        permanent = len(left.lines)
        right.clear()
        if runs:
            overlay(left, runs, np.flatnonzero(STAGES[plant].free))
            plot.convergence(*runs, log_time=False, ax=right).minorticks_off()
        else:
            _mark_start(left, right, start)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=100, pil_kwargs={"compress_level": 1})
        for line in left.lines[permanent:]:
            line.remove()
    return image.getvalue()


def _mark_start(left: Axes, right: Axes, start: list[float]) -> None:
    height = start[1] if len(start) > 1 else np.mean(left.get_ylim())
    left.plot(start[0], height, "s", color="black", markersize=8, clip_on=False, label="start")
    plot.legend(left)
    right.set_axis_off()
    right.text(0.5, 0.5, "Nothing runs from this start.", ha="center", transform=right.transAxes)
