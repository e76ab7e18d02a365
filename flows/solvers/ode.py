"""The equation that a solver is given, with tolerances and rates from the spectra at its start and its limit."""

import math
from dataclasses import dataclass

import numpy as np

from flows.analysis.evaluate import Evaluation
from flows.closed_loop import ClosedLoop
from flows.design.limit import estimated_limit
from flows.equation.base import Equation
from flows.equation.derivatives import slope_derivatives
from flows.equation.jacobians import measured_rate
from flows.fields import Field
from flows.lyapunov.doubling import FULL
from flows.numerics.spectra import extreme_eigenvalues
from flows.plant import Plant
from flows.problem import excitation_floor, plant_of
from flows.rates import rate_range
from flows.runs.goal import is_nominal
from flows.runs.norm import error_norm
from flows.runs.run import Run
from flows.solvers.settings import LONGEST_TIME, Settings
from flows.types import EPS, Array, Floats
from flows.validation.errors import InputError

FIRST_STEP = 0.3  # of the fastest time constant at the start
STEP_ERROR = 0.01  # of `tol`, at most: the errors of many steps must not add up to it
TIGHTEST_RTOL = 1e-14  # a step's own rounding is about this large
TIGHTEST_ATOL = 1e-16  # of an entry's size
GOOD_CONDITION = 3e3  # of X, Y and H: up to this, the Lyapunov solves may stop short of rounding
SINGLE_RANGE = 1e9  # products of numbers up to this, and down to its inverse, are safe in float32
# They then leave at most the first share of rtol, which a step controller does not notice, and at most the second
# over the condition number, by which their error can grow on its way into the field.
LYAPUNOV_ERROR, AMPLIFIED_ERROR = 1e-2, 3

STABLE_STEP = 3.5  # explicit steps up to this over a mode's rate damp it; at 5.2 it would neither grow nor decay
SMOOTH_STEP = 1.8  # steps up to this over a mode's rate also interpolate it well, however small it has become
NEAR_LIMIT = 1e-3  # the error below which the rates at the limit bound the step
FEWEST_STEPS = 100  # for a field that reads the time, lest a solver step over all that happens in it
JUST_AHEAD = 1e-4  # relative


def slope(plant: Plant, equation: Equation, Z: Array) -> Array:
    """For subclasses of `Scheme` that were written after the manual of release 0.3.0. They know no time."""
    return equation.evaluate(plant, math.nan, Z)[1]


@dataclass(frozen=True)
class ODE:
    """An equation on a plant, to be solved to the error atol + rtol·|Z| per step."""

    plant: Plant
    equation: Equation
    rtol: float
    atol: Floats  # in the shape of Z
    first_step: float = 0.0
    slowest: float = 0.0  # the field's slowest and fastest rates at its limit; 0 if unknown
    fastest: float = 0.0
    frequency: float = 0.0  # of an oscillation that every solver must follow
    oscillation_time: float = 0.0  # until that has decayed to rtol
    condition: float = math.inf  # the worst of X, Y and H at the start and the limit
    has_limit: bool = True  # and is not headed for the edge of stability or for infinity
    longest_step: float = math.inf

    @np.errstate(all="ignore")
    def is_finite_ahead(self, t: float, Z: Floats) -> bool:
        """Whether the field is, a little further along the flow, as far as the gain stabilizes there."""
        slope = self.equation.evaluate(self.plant, t, Z)[1]
        span = JUST_AHEAD / max(np.abs(slope / (self.atol / self.rtol + np.abs(Z))).max(), 1 / (t or 1.0))
        loop, ahead = self.equation.evaluate(self.plant, t + span, Z + span * slope)
        return bool(np.isfinite(ahead).all() or not np.isfinite(loop.cost))

    @property
    def accuracy(self) -> float:
        """What an explicit solver needs of the Lyapunov solves."""
        if self.condition > GOOD_CONDITION:
            return FULL
        return self.rtol * min(LYAPUNOV_ERROR, AMPLIFIED_ERROR / self.condition)

    @property
    def step_near_limit(self) -> float:
        """Left alone, explicit steps grow until the fastest mode stops decaying, and the error stays at rtol."""
        return min(STABLE_STEP / self.fastest, SMOOTH_STEP / self.slowest) if self.slowest else math.inf


def ode_of(run: Run, settings: Settings) -> ODE:
    field, equation, force = run.field, run.equation, run.equation.reduced.field
    limit = run.goal.limit.evaluation
    X0, Y0, H0 = (extreme_eigenvalues(S) for S in (run.start.X, run.start.Y, run.start.H))
    X, Y, H = (extreme_eigenvalues(S) for S in (limit.X, limit.Y, limit.H))
    s = excitation_floor(run.problem)
    S0, S = (_output_eigenvalues(run, at, known) for at, known in ((run.start, Y0), (limit, Y)))
    has_limit = run.goal.ending.is_stationary
    slowest = fastest = 0.0
    if has_limit and not run.goal.Y_is_singular and is_nominal(run.goal):
        slowest = (rate_range(field, H, S) or (0.0, 0.0))[0]
        fastest = (rate_range(force, H, S) or (0.0, 0.0))[1]
        if not fastest and equation.is_plain and not equation.has_state:
            slowest, fastest = _measured_rates(run, H, S)
    # Near the edge of the stabilizing set, where Y is large, the field changes faster than its rates say.
    variance = s or run.problem.Sigma.max()
    first_step = FIRST_STEP * (variance / Y0[1] if 0 < variance < Y0[1] else 1)
    (rtol, atol), (frequency, damping) = _tolerances(run, settings), equation.oscillation(fastest)
    return ODE(
        run.plant,
        equation,
        rtol,
        equation.scale(atol),
        first_step / equation.fastest(_fastest_rate(force, H0, S0)),
        slowest,
        equation.fastest(fastest),
        frequency,
        -math.log(rtol) / damping,
        condition=max(map(_condition, (X0, X, H0, H, Y0, Y, (s, Y0[1]), (s, Y[1])))),
        has_limit=has_limit,
        longest_step=settings.t_end / FEWEST_STEPS if equation.reads_time else math.inf,
    )


@np.errstate(all="ignore")
def _measured_rates(run: Run, H: tuple[float, float], S: tuple[float, float]) -> tuple[float, float]:
    """The slowest and the fastest of a user's function at its goal. Zeros if they cannot be told."""
    K = run.goal.limit.evaluation.K
    loop = ClosedLoop(run.plant, K, together=True)
    rates = measured_rate(slope_derivatives(run.equation, loop, K, rough=True), loop)(*np.meshgrid(H, S))
    is_usable = (rates > EPS * rates.max()).all() and 1 / LONGEST_TIME < rates.max() < LONGEST_TIME
    return (float(rates.min()), float(rates.max())) if is_usable else (0.0, 0.0)


def _output_eigenvalues(run: Run, at: Evaluation, of_Y: tuple[float, float]) -> tuple[float, float]:
    """Those of S, which sets the rates. Dependent outputs add zeros, along which nothing moves."""
    plant = plant_of(run.problem)
    if plant.C is None:
        return of_Y
    rank = np.linalg.matrix_rank(plant.C if plant.V is None else np.hstack([plant.C, plant.V]))
    values = np.linalg.eigvalsh(plant.any_structure.covariance(at.Y))[-rank:]
    return max(float(values[0]), EPS * values[-1]), float(values[-1])


def _fastest_rate(field: Field, H: tuple[float, float], Y: tuple[float, float]) -> float:
    """For a field that does not know its rates, that of the gradient or the natural field."""
    rates = rate_range(field, H, Y)
    fastest = rates[1] if rates else 2 * H[1] * max(Y[1], 1)
    if not 1 / LONGEST_TIME < fastest < LONGEST_TIME:
        raise InputError(
            f"The {field.label} field has a rate of {fastest:.1g} at K0, beyond float64. "
            "Lower gamma, or rescale Sigma and the weights."
        )
    return fastest


def _condition(eigenvalues: tuple[float, float]) -> float:
    """Infinite for a matrix whose products float32 could not hold."""
    lowest, highest = eigenvalues
    return highest / lowest if 1 / SINGLE_RANGE < lowest < SINGLE_RANGE else math.inf


def _tolerances(run: Run, settings: Settings) -> tuple[float, Floats]:
    """rtol, and atol for each entry. A run to convergence must be able to resolve `tol`."""
    norm = run.goal.norm
    if not run.goal.ending.is_stationary:  # a gain at the edge, or far out, is no measure of those on the way
        norm = error_norm(run.goal.plant.free, estimated_limit(run.goal.plant, run.start, 0 * run.start.K), 0.0)
    sizes = np.minimum(norm.scale, norm.size / math.sqrt(norm.entries))
    loosest = math.inf if settings.timed else STEP_ERROR * max(settings.tol, run.goal.field_rounding)
    rtol = max(min(settings.rtol, loosest), TIGHTEST_RTOL)
    if settings.atol is None:
        return rtol, rtol * sizes
    return rtol, np.clip(settings.atol, TIGHTEST_ATOL * sizes, loosest * sizes)
