"""Exponential rates of the flows: guaranteed, asymptotic, and as measured."""

import numpy as np
from numpy.typing import ArrayLike

from flows.design.evaluate import Evaluation, evaluate
from flows.design.optimum import optimal_limit
from flows.design.stabilize import stabilize
from flows.fields import Field, Gradient, NaturalGradient, QuasiNewton, check_field
from flows.numerics.spectra import extreme_eigenvalues
from flows.problem import Problem, state_weight_floor
from flows.trajectory import Trajectory
from flows.validation.errors import InputError

FLAT = 1e-12  # relative values below this are bent by rounding, and are not fitted
BLUR_MARGIN = 100  # nor are errors within this factor of the uncertainty of K*


def rate_range(field: Field, H: tuple[float, float], Y: tuple[float, float]) -> tuple[float, float] | None:
    """The slowest and fastest local rates, from the extreme eigenvalues of H and Y, if the field knows them."""
    with np.errstate(over="ignore", under="ignore"):
        rates = [rate for h in H for y in Y if (rate := field.rate(np.float64(h), np.float64(y))) is not None]
    return (float(min(rates)), float(max(rates))) if rates else None


def _optimum(problem: Problem, field: Field) -> Evaluation:
    check_field(field)
    if field.mask is not None:
        raise _unknown(field)
    return optimal_limit(problem).evaluation


def _unknown(field: Field) -> InputError:
    return InputError(f"There is no formula for this rate of the {field.label} flow. Use fitted_rate.", "field")


def asymptotic_rate(problem: Problem, field: Field) -> float:
    """The rate at which ‖K − K*‖ decays in the end: 2λ₁(H*)λ₁(Y*^(1−γ)), or 2. The gap's is twice this."""
    best = _optimum(problem, field)
    rates = rate_range(field, extreme_eigenvalues(best.H), extreme_eigenvalues(best.Y))
    if rates is None:
        raise _unknown(field)
    return rates[0]


def guaranteed_rate(problem: Problem, field: Field, K0: ArrayLike | None = None) -> float:
    """The r for which gap(t) ≤ exp(−rt) gap(0) at all times. K0 matters only for γ > 2."""
    best = _optimum(problem, field)
    s, top = extreme_eigenvalues(problem.Sigma)[0], extreme_eigenvalues(best.Y)[1]
    if isinstance(field, QuasiNewton):
        return 4 * s / top
    if not isinstance(field, Gradient | NaturalGradient):
        raise _unknown(field)
    gamma = field.gamma if isinstance(field, NaturalGradient) else 0.0
    if gamma <= 2:
        y = s ** (2 - gamma)
    elif q := state_weight_floor(problem):
        y = (evaluate(problem, stabilize(problem) if K0 is None else K0).cost / q) ** (2 - gamma)
    else:
        y = 0.0
    return 4 * extreme_eigenvalues(best.H)[0] * y / top


def fitted_rate(trajectory: Trajectory) -> float:
    """The rate at which ‖K − K*‖ decays over the last third of its decades, by least squares.

    Samples that rounding has flattened are left out. Under a mask it fits the projected gradient's norm.
    """
    t = trajectory.t
    if trajectory.field.mask is None:
        best = optimal_limit(trajectory.problem)
        values = trajectory.error
        floor = max(FLAT * np.linalg.norm(best.evaluation.K), BLUR_MARGIN * np.linalg.norm(best.uncertainty))
    else:
        values = trajectory.gradient_norm
        floor = FLAT * values.max()
    usable = np.minimum.accumulate(values) > floor
    t, logs = t[usable], np.log(values[usable])
    if len(t) < 2 or t[-1] == t[0]:
        raise InputError(
            f"The trajectory has {len(np.unique(t))} samples away from its limit, and a rate needs two. "
            "Sample it at more and earlier times.",
            "trajectory",
        )
    early = np.flatnonzero((logs >= logs[-1] + (logs.max() - logs[-1]) / 3) & (t < t[-1]))
    first = early[-1] if early.size else 0
    span = t[-1] - t[first]
    return float(-np.polyfit((t[first:] - t[first]) / span, logs[first:], 1)[0] / span)
