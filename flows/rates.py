"""Exponential rates of the flows: guaranteed, asymptotic, and as measured."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flows.analysis.evaluate import Evaluation, evaluate, evaluation_at
from flows.analysis.stability import stabilizing_gain
from flows.design.stabilize import stabilize
from flows.fields import Field, Gradient, NaturalGradient, QuasiNewton
from flows.fields.derived import Momentum
from flows.fields.names import as_field
from flows.numerics.decay import count_before_plateau, ends_exponentially, exponential_rate, final_level
from flows.numerics.spectra import extreme_eigenvalues, norm
from flows.problem import Problem, excitation_floor, plant_of, state_weight_floor
from flows.runs.excitation import check_invertible, excited_part
from flows.runs.limit import own_limit
from flows.trajectory import Trajectory, is_from_elsewhere, is_structured, optimum_of, optimum_to_measure_by
from flows.types import Floats
from flows.validation.errors import InputError
from flows.validation.text import counted

SAMPLE_ROUNDING = 1e-14  # the relative error of a gain that only rounding has touched
UNKNOWN_RTOL = 1e-4  # what is assumed of a flow from elsewhere that does not decay cleanly to its end
ERROR_MARGIN = 10  # a distance within this factor of the error of a gain may be only that error
LEAST_FALL = 1e-3  # a run that levels off above this share of its largest error shows only its transient

_MORE_TO_FIT = "Sample it at more and earlier times, start farther away, or lower rtol."


def rate_range(field: Field, H: tuple[float, float], Y: tuple[float, float]) -> tuple[float, float] | None:
    """The slowest and fastest local rates, from the extreme eigenvalues of H and Y, if the field knows them."""
    with np.errstate(over="ignore", under="ignore", divide="ignore"):
        rates = [rate for h in H for y in Y if (rate := field.rate(np.float64(h), np.float64(y))) is not None]
    return (float(min(rates)), float(max(rates))) if rates else None


def _unknown(field: Field) -> InputError:
    return InputError(f"There is no formula for this rate of the {field.label} flow here. Use fitted_rate.", "field")


def _check_has_rates(best: Evaluation | None, field: Field, problem: Problem) -> Evaluation:
    if best is None or is_structured(problem, field):
        raise _unknown(field)
    if excitation_floor(problem) == 0:
        check_invertible(plant_of(problem), field, {"the optimum": best.K})
    return best


def with_default_mass(problem: Problem, field: Field) -> Field:
    """The same field, unless it is momentum whose mass is still open."""
    if not isinstance(field, Momentum) or field.mass is not None:
        return field
    best = None if is_structured(problem, field) else optimum_to_measure_by(problem, field, None)
    if best is None or field.field.rate(1.0, 1.0) is None or _has_singular_Y(problem, best.evaluation.K, field):
        raise InputError(
            f"The default mass needs the slowest rate of the {field.field.label} flow, which is not known here. "
            "Give a mass, such as a quarter of its slowest time constant: Momentum(field, mass) or --momentum MASS.",
            "mass",
        )
    return Momentum(field.field, 1 / (4 * asymptotic_rate_at(best.evaluation, field.field, problem)))


def _has_singular_Y(problem: Problem, K: Floats, field: Field) -> bool:
    return field.needs_Y and excitation_floor(problem) == 0 and excited_part(plant_of(problem), K) is not None


def asymptotic_rate(problem: Problem, field: Field | str) -> float:
    """The r with which ‖K − K*‖ decays like exp(−rt) in the end. The gap's rate is twice this.

    It is 2λ₁(H*)λ₁(Y*^(1−γ)) for the gradient (γ = 0) and natural flows, and 2 for the quasi-Newton flow.
    These come from the Hessian at K*, in the paper's Proposition 3.10. Momentum with the default mass doubles them.

    Args:
        problem: the plant and its weights.
        field: any field that knows its rates. There is no formula under a structure.

    Example:
        >>> lf.asymptotic_rate(lf.examples.cart_pole(), lf.QuasiNewton())
        2.0
    """
    field = with_default_mass(problem, as_field(field))
    best = optimum_to_measure_by(problem, field, None)
    return asymptotic_rate_at(best and best.evaluation, field, problem)


def asymptotic_rate_at(best: Evaluation | None, field: Field, problem: Problem) -> float:
    """`asymptotic_rate` for a caller that has the optimum."""
    best = _check_has_rates(best, field, problem)
    rates = rate_range(field, extreme_eigenvalues(best.H), extreme_eigenvalues(best.Y))
    if rates is None:
        raise _unknown(field)
    return rates[0]


def guaranteed_rate(problem: Problem, field: Field | str, K0: ArrayLike | None = None) -> float:
    """The r for which gap(t) ≤ exp(−rt) gap(0) at all times.

    With s = λ₁(Σ), it is 4λ₁(H*)s^(2−γ)/λₙ(Y*) up to γ = 2, and 4s/λₙ(Y*) for the quasi-Newton flow.
    These follow from the paper's Lemma 3.12, as its Lemmas 4.3 and 5.4 do. Its Remark 5.7 ranks the flows in reverse.
    In continuous time s is smaller, and depends on the first cost; see docs/math.md.

    Args:
        problem: the plant and its weights.
        field: one of the paper's three. There is no formula under a structure.
        K0: the start, which matters only for γ > 2 and in continuous time.

    Example:
        >>> round(lf.guaranteed_rate(lf.Problem(A=1, B=1), lf.QuasiNewton()), 3)
        3.416
    """
    field = as_field(field)
    best = optimum_to_measure_by(problem, field, None if K0 is None else stabilizing_gain(problem, "K0", K0))
    return guaranteed_rate_at(best and best.evaluation, field, problem, K0)


def guaranteed_rate_at(best: Evaluation | None, field: Field, problem: Problem, K0: ArrayLike | None) -> float:
    """`guaranteed_rate` for a caller that has the optimum."""
    best = _check_has_rates(best, field, problem)
    s, top = covariance_floor(problem, K0), extreme_eigenvalues(best.Y)[1]
    if isinstance(field, QuasiNewton):
        return 4 * s / top
    if not isinstance(field, Gradient | NaturalGradient):
        raise _unknown(field)
    gamma = field.gamma if isinstance(field, NaturalGradient) else 0.0
    if gamma <= 2:
        y = s ** (2 - gamma)
    elif q := state_weight_floor(problem):
        y = (_first_cost(problem, K0) / q) ** (2 - gamma)
    else:
        y = 0.0
    return 4 * extreme_eigenvalues(best.H)[0] * y / top


def _first_cost(problem: Problem, K0: ArrayLike | None) -> float:
    return evaluate(problem, stabilize(problem) if K0 is None else K0).cost


def covariance_floor(problem: Problem, K0: ArrayLike | None) -> float:
    """A bound under λ₁(Y) along any run that descends from K0. In discrete time it is λ₁(Σ)."""
    plant = plant_of(problem)

    def input_term() -> float:
        return _first_cost(problem, K0) * float(np.linalg.norm(problem.B, 2)) ** 2 / extreme_eigenvalues(problem.R)[0]

    # Shifting K by R⁻¹Nᵀ removes the cross term, and changes no flow.
    A = plant.A if plant.N is None else plant.closed(np.linalg.solve(problem.R, plant.N.T))
    return plant.dynamics.equations.covariance_floor(excitation_floor(problem), A, input_term)


def fitted_rate(trajectory: Trajectory) -> float:
    """The r with which ‖K − K*‖ decays like exp(−rt) over the last third of its decades, by least squares.

    A long run levels off at the error of its solver, and that part is left out. If too little remains, the rate is
    refused. Under a structure, or where a singular Σ leaves the limit open, it fits the gradient's norm.
    For a field of your own, its rest point takes the place of K*.

    Args:
        trajectory: a flow or an iteration.

    Example:
        >>> round(lf.fitted_rate(lf.integrate(lf.examples.scalar(), lf.QuasiNewton(), t_end=1000)), 2)
        2.0
    """
    if not isinstance(trajectory, Trajectory):
        raise InputError(f"trajectory is a {type(trajectory).__name__}. Pass one run, such as runs[0].", "trajectory")
    errors, accuracy = _distances(trajectory, _step_tolerance(trajectory))
    if is_from_elsewhere(trajectory) and trajectory.iteration is None and not ends_exponentially(trajectory.t, errors):
        accuracy = min(
            _distances(trajectory, UNKNOWN_RTOL * norm(trajectory.gain))[1], final_level(trajectory.t, errors)
        )
    count = count_before_plateau(trajectory.t, errors, ERROR_MARGIN * accuracy)
    times = len(np.unique(trajectory.t[:count]))
    if times < 2:
        raise InputError(
            f"The trajectory has {counted(times, 'sample')} away from its limit, and a rate needs two. {_MORE_TO_FIT}",
            "trajectory",
        )
    has_little = times == 2 or errors[count - 1] > LEAST_FALL * errors.max()
    if count < len(errors) and has_little:
        raise InputError(
            f"After t = {trajectory.t[count - 1]:.3g} the run levels off, or is within the error of its solver. Too "
            f"little of its decay comes before that to fit a rate. {_MORE_TO_FIT}",
            "trajectory",
        )
    if has_little and (np.diff(errors[errors.argmax() :]) > 0).any():
        raise InputError("The run oscillates, and has decayed too little to show a rate. Run it longer.", "trajectory")
    return exponential_rate(trajectory.t[:count], errors[:count])


def _distances(run: Trajectory, accuracy: float) -> tuple[Floats, float]:
    """A measure of each sample's distance from the limit, and how accurate that is if the gains have this error."""
    if (own := own_limit(run)) is not None:
        return own.size * np.linalg.norm(own.offsets(run.K), axis=1), max(accuracy, own.size * own.resolution)
    best = optimum_of(run)
    if best is None or is_structured(run.problem, run.field) or _has_singular_Y(run.problem, run.gain, run.field):
        last = evaluation_at(run.problem, run.gain)
        curvature = 2 * norm(last.H) * norm(plant_of(run.problem).any_structure.covariance(last.Y))
        return run.gradient_norm, curvature * accuracy
    return run.error, max(accuracy, norm(best.rounding_offset))


def _step_tolerance(run: Trajectory) -> float:
    """The error that the solver was allowed in a gain near the end. An iteration has only rounding."""
    rtol = run.stats.get("loosened_rtol", run.settings.get("rtol", 0.0))
    if run.settings.get("t_end") is None:  # a run to convergence resolves tol
        rtol = min(rtol, run.settings.get("tol", np.inf) / ERROR_MARGIN)
    atol = run.settings.get("atol") or 0.0
    return max(rtol, SAMPLE_ROUNDING) * norm(run.gain) + atol
