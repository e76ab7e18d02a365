"""What the explorer shows for one position of its controls: the library's own runs, and the cost around them."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from discretize.iterate import iterate
from discretize.model_free import ModelFree
from discretize.rollout_iteration import RolloutIteration
from discretize.stepsizes import Constant
from flows.analysis.stability import instability_text, stabilizes
from flows.arrival import arrival_time
from flows.fields import Field, QuasiNewton
from flows.fields.derived import Momentum
from flows.fields.langevin import Langevin
from flows.fields.names import name_and_gamma, named_field
from flows.integrate import integrate
from flows.problem import Problem
from flows.trajectory import Status, Trajectory, is_structured
from flows.types import Floats
from flows.validation.errors import InputError
from flows.vector_field import vector_field
from lqrflow.explorer import sentences
from lqrflow.explorer.paths import coinciding
from lqrflow.explorer.plane import CostGrid, Plane, cost_grid, plane_of
from lqrflow.explorer.plants import PLANTS
from lqrflow.plot.parts.style import named_color

FIELDS, ALL = ("gradient", "natural", "quasi-newton"), "all three"
TOL, RTOL = 1e-3, 1e-5  # a picture needs few digits
MAX_STEPS, MAX_ITERATIONS, ROLLOUT_ITERATIONS = 300, 300, 100  # so that a control answers at once
HORIZON, RADIUS = 25, 0.03  # of the rollouts
REMEMBERED_LANDSCAPES = 64
LINE_WIDTH, WIDER = 2.2, 1.8  # pixels


class Settings(NamedTuple):
    plant: str = "double integrator"
    field: str = "gradient"  # or ALL
    gamma: float = 1.0
    sigma: float = 1.0  # these three multiply the plant's Σ, Q and R
    q: float = 1.0
    r: float = 1.0
    rule: str = "constant"
    eta: float = 0.01
    rollouts: int = 0  # for the exact gradient
    start: tuple[float, ...] | None = None  # a point of the landscape
    scheme: str = "euler"
    mass: float = 0.0
    temperature: float = 0.0


class Scene(NamedTuple):
    problem: Problem
    plane: Plane
    grid: CostGrid
    start: Floats  # the point
    fields: list[Field]
    flows: list[Trajectory]
    steps: Trajectory | None
    verdict: sentences.Verdict
    trial: Floats | None = None  # the gain outside the stabilizing set that ended the iteration

    @property
    def line_widths(self) -> list[float]:
        """Later flows are thinner, so that one which lies on another shows both."""
        return [LINE_WIDTH + WIDER * later for later in reversed(range(len(self.flows)))]


def color(field: Field) -> str:
    """Unlike in a figure, the natural field keeps its colour as γ moves."""
    return named_color(name_and_gamma(field)[0], 1.0)


def warm_up() -> None:
    """Do now what the first use of each control would have to wait for. A bad plant is refused here."""
    for plant in PLANTS:
        _landscape(plant, 1.0, 1.0)
    scene(opening_settings()._replace(field=ALL))


def opening_settings() -> Settings:
    name, first = next(iter(PLANTS.items()))
    return Settings(name, field=first.field, rule=first.rule)


@functools.lru_cache(maxsize=REMEMBERED_LANDSCAPES)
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
        grid = grid._replace(inverse_cost=grid.inverse_cost / settings.sigma)
    start = plane.start if settings.start is None else np.array(settings.start[: len(plane.start)], float)
    fields = [named_field(name, settings.gamma) for name in (FIELDS if settings.field == ALL else [settings.field])]
    K0, flows, steps, trial = plane.gain(start), [], None, None
    try:
        _check_start(problem, K0)
        whole = [
            integrate(problem, _with_mass(v, settings), K0, tol=TOL, rtol=RTOL, max_steps=MAX_STEPS) for v in fields
        ]
        arrivals = list(map(_arrival, whole))
        flows = list(map(_up_to_arrival, whole, arrivals))
        if settings.field == ALL:
            verdict = sentences.of_flows(flows, arrivals, coinciding(plane, flows))
        else:
            steps = _iteration(problem, fields[0], K0, settings)
            verdict, trial = sentences.beside_flow(steps, flows[0], arrivals[0]), _failed_gain(steps)
    except InputError as error:
        verdict = sentences.Verdict(sentences.cause_in(str(error)), "warn")
    return Scene(problem, plane, grid, start, fields, flows, steps, verdict, trial)


def _with_mass(field: Field, settings: Settings) -> Field:
    return Momentum(field, settings.mass) if settings.mass else field


def _check_start(problem: Problem, K0: Floats) -> None:
    if not stabilizes(problem, K0):
        raise InputError(
            f"The start lies outside the stabilizing set: the closed loop has {instability_text(problem, K0)}. "
            "The cost is infinite there. Click in the white region."
        )


def _arrival(flow: Trajectory) -> float | None:
    try:
        return arrival_time(flow, TOL) if flow.status == Status.converged else None
    except InputError:  # as for a limit that is only a cost
        return None


def _up_to_arrival(flow: Trajectory, arrival: float | None) -> Trajectory:
    """Under a structure a run can notice late which minimum it has reached. It is cut off where it arrived."""
    problem, field = flow.problem, flow.field
    if arrival is None or not is_structured(problem, field) or isinstance(field, Momentum):
        return flow
    count = np.searchsorted(flow.t, arrival) + 1
    return dataclasses.replace(flow, t=flow.t[:count], K=flow.K[:count])


def _iteration(problem: Problem, field: Field, K0: Floats, settings: Settings) -> Trajectory:
    _check_combination(problem, field, settings)
    if settings.rollouts:
        estimated = _with_mass(ModelFree(field, rollouts=settings.rollouts, horizon=HORIZON, radius=RADIUS), settings)
        rule = Constant(settings.eta)
        return RolloutIteration(problem, estimated, K0, rule, TOL, ROLLOUT_ITERATIONS, never_compile=True).finish(None)
    stepsize = settings.eta if settings.rule == "constant" else settings.rule
    options: Any = {"stepsize": stepsize, "scheme": settings.scheme, "tol": TOL, "max_iterations": MAX_ITERATIONS}
    method = Langevin(field, settings.temperature) if settings.temperature else _with_mass(field, settings)
    return iterate(problem, method, K0, **options)


def _check_combination(problem: Problem, field: Field, settings: Settings) -> None:
    """In the words of the page, where the library would name its own arguments."""
    if not (settings.rollouts or settings.temperature):
        return
    chance = "rollouts" if settings.rollouts else "a temperature"
    if settings.rule != "constant":
        cause = "needs the model" if settings.rollouts else "needs a descent"
        raise InputError(f'The rule "{settings.rule}" {cause}. With {chance}, choose the rule "constant".')
    if settings.scheme != "euler":
        raise InputError(f'The scheme "{settings.scheme}" is not for random steps. With {chance}, choose "euler".')
    if settings.temperature and (settings.rollouts or settings.mass):
        raise InputError("A temperature does not go with rollouts or a mass. Set one of them to 0.")
    if settings.rollouts and not problem.dt:
        raise InputError("Rollouts need a plant in discrete time. Set them to 0, or choose another plant.")
    if settings.rollouts and isinstance(field, QuasiNewton):
        raise InputError("Rollouts cannot estimate the quasi-Newton field. Choose the gradient or the natural one.")


def _failed_gain(steps: Trajectory) -> Floats | None:
    """The next iterate, or else Heun's trial point, which is Euler's step."""
    if steps.status != Status.unstable:
        return None
    if "unstable_gain" in steps.stats or steps.settings["scheme"] != "heun" or steps.stepsize is None:
        return np.array(steps.stats["unstable_gain"]) if "unstable_gain" in steps.stats else None
    velocity = vector_field(steps.problem, steps.field)(0, steps.gain) if steps.state is None else steps.state[1][-1]
    return steps.gain + steps.stepsize[-1] * velocity
