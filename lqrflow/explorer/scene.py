"""One view of the explorer: run the library on the chosen settings, and say what happened."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from discretize.iterate import iterate
from discretize.model_free import ModelFree
from flows.design.stability import instability_text, stabilizes
from flows.fields import Field, named_field
from flows.integrate import integrate
from flows.numerics.types import Floats
from flows.problem import Problem
from flows.trajectory import Status, Trajectory
from flows.validation.errors import InputError
from lqrflow.explorer.plane import CostGrid, Plane, cost_grid, plane_of
from lqrflow.explorer.plants import PLANTS

FIELDS, ALL = ("gradient", "natural", "quasi-newton"), "all three"
# A picture needs few digits.
MAX_ITERATIONS, ROLLOUT_ITERATIONS, MAX_STEPS, TOL, RTOL = 300, 100, 300, 1e-3, 1e-6
HORIZON, RADIUS = 25, 0.03


class Settings(NamedTuple):
    plant: str = "double integrator"
    field: str = "gradient"  # or ALL
    gamma: float = 1.0
    sigma: float = 1.0  # these three multiply the plant's Σ, Q and R
    q: float = 1.0
    r: float = 1.0
    stepsize: str | float = 0.01
    rollouts: int = 0  # for the exact gradient
    start: tuple[float, ...] | None = None  # a point of the landscape


class Scene(NamedTuple):
    problem: Problem
    plane: Plane
    grid: CostGrid
    start: Floats  # the point
    fields: list[Field]
    flows: list[Trajectory]
    steps: Trajectory | None
    sentence: str
    kind: str  # "success", "warn" or "danger"


@functools.lru_cache(maxsize=64)
def _landscape(plant: str, q: float, r: float) -> tuple[Problem, Plane, CostGrid]:
    """σ only scales the cost, which changes no level set."""
    given = PLANTS[plant].problem
    problem = given.replace(Q=q * given.Q, R=r * given.R, N=(q * r) ** 0.5 * given.N)
    plane = plane_of(PLANTS[plant], problem)
    return problem, plane, cost_grid(problem, plane)


def scene(settings: Settings) -> Scene:
    problem, plane, grid = _landscape(settings.plant, settings.q, settings.r)
    if settings.sigma != 1:
        problem = problem.replace(Sigma=settings.sigma * problem.Sigma)
        grid = grid._replace(height=grid.height / settings.sigma)
    start = plane.start if settings.start is None else np.array(settings.start[: len(plane.start)], float)
    fields = [named_field(name, settings.gamma) for name in (FIELDS if settings.field == ALL else [settings.field])]
    K0, flows, steps = plane.gain(start), [], None
    try:
        _check_start(problem, K0)
        flows = [integrate(problem, field, K0, tol=TOL, rtol=RTOL, max_steps=MAX_STEPS) for field in fields]
        steps = None if settings.field == ALL else _iterate(problem, fields[0], K0, settings)
        sentence, kind = _of_flows(flows) if steps is None else _of_steps(flows[0], steps)
    except InputError as error:
        sentence, kind = str(error), "warn"
    return Scene(problem, plane, grid, start, fields, flows, steps, sentence, kind)


def _check_start(problem: Problem, K0: Floats) -> None:
    if not stabilizes(problem, K0):
        raise InputError(
            f"The start lies outside the stabilizing set: the closed loop has {instability_text(problem, K0)}. "
            "The cost is infinite there. Click in the white region."
        )


def _iterate(problem: Problem, field: Field, K0: Floats, settings: Settings) -> Trajectory:
    most = MAX_ITERATIONS
    if settings.rollouts:
        field, most = ModelFree(field, rollouts=settings.rollouts, horizon=HORIZON, radius=RADIUS), ROLLOUT_ITERATIONS
    return iterate(problem, field, K0, stepsize=settings.stepsize, tol=TOL, max_iterations=most)


def flow_name(flow: Trajectory) -> str:
    return f"{flow.field.label.partition(',')[0]} flow"


def _arrival(flow: Trajectory) -> str:
    return f"{'arrives by' if flow.status == Status.converged else 'is drawn only up to'} t = {flow.t[-1]:.3g}"


def _of_flows(flows: list[Trajectory]) -> tuple[str, str]:
    sentence = " ".join(f"The {flow_name(flow)} {_arrival(flow)}." for flow in flows)
    return sentence, "success" if all(flow.status == Status.converged for flow in flows) else "warn"


def _of_steps(flow: Trajectory, steps: Trajectory) -> tuple[str, str]:
    count, rises = steps.stats["iterations"], steps.stats["cost_increases"]
    of_flow = f"The flow from the same start {_arrival(flow)}."
    if steps.status == Status.unstable:
        return f"Step {count + 1} left the stabilizing set: the stepsize is too large. {of_flow}", "danger"
    if steps.status == Status.converged:
        detour = f", although {rises} of them raised the cost" if rises else ""
        return f"The iteration converged in {count} steps, at t = {steps.t[-1]:.3g}{detour}. {of_flow}", "success"
    if "rollouts" in steps.stats:
        spent = f"{count} steps took {steps.stats['rollouts']:,} rollouts, and {rises} of them raised the cost."
        if steps.status == Status.stalled:
            return f"At step {count + 1} rollouts blew up: the gain is too near the edge. {of_flow}", "danger"
        return f"{spent} The relative error is {steps.stats['relative_error']:.2g}. {of_flow}", "warn"
    if rises > count / 10:
        return f"The iteration oscillates: {rises} of its {count} steps raised the cost. {of_flow}", "warn"
    return f"After {count} steps the iteration has only got to t = {steps.t[-1]:.3g}. {of_flow}", "warn"
