"""The LQG controller: the optimal gain K on a Kalman filter's estimate of the state.

    ξ′ = Aξ + Bu + L(y − Cξ)        u = −K(ξ + J(y − Cξ))

Lᵀ is the optimal gain of the dual problem, whose X is the covariance Π of x − ξ. In discrete time J = ΠCᵀ(CΠCᵀ + V)⁻¹
brings in the present measurement. In continuous time J is zero.
"""

from typing import NamedTuple

import numpy as np

from flows.analysis.stability import pole_text, states_text
from flows.design.limit import Limit
from flows.design.unstructured.obstacles import least_reachable
from flows.design.unstructured.solution import optimal_limit
from flows.lazy import remembered
from flows.numerics.linalg import solve_definite
from flows.numerics.spectra import is_definite
from flows.problem import Problem, plant_of, sensors_of
from flows.types import EPS, Floats
from flows.validation.errors import InputError

COST_RESOLUTION = 1e-10  # relatively; the costs of two different controllers are compared no closer


class Lqg(NamedTuple):
    K: Floats  # of the whole controller
    uncertainty: Floats  # of each entry
    cost: float


def has_lqg(problem: Problem) -> bool:
    """A Kalman filter of the full order needs noise in every sensor."""
    return problem.sensor_noise is not None and is_definite(problem.sensor_noise)


def lqg(problem: Problem) -> Lqg:
    """Whatever the problem's own order and mask."""
    regulator, estimator = optimal_limit(problem), _estimator(problem)
    A, B, C, identity = problem.A, problem.B, sensors_of(problem), np.eye(problem.n)
    at, dual = regulator.evaluation, estimator.evaluation
    K, L = at.K, dual.K.T
    J = solve_definite(dual.H, C @ dual.X).T if plant_of(problem).dynamics.clock.has_steps else 0 * L
    from_y, from_estimate = K @ J, K @ (identity - J @ C)
    gain = np.block([[from_y, from_estimate], [B @ from_y - L, B @ from_estimate + L @ C - A]])

    # To first order, with J as uncertain as L.
    dK, dL = regulator.uncertainty + EPS * abs(K), estimator.uncertainty.T + EPS * abs(L)
    d_from_y = (dK + estimator.relative_uncertainty * abs(K)) @ abs(J)
    of_inputs = np.hstack([d_from_y, dK + d_from_y @ abs(C)])
    uncertainty = np.vstack([of_inputs, abs(B) @ of_inputs + np.hstack([dL, dL @ abs(C)])])
    return Lqg(gain, uncertainty, at.cost + float(np.vdot(K.T @ at.H @ K, (identity - J @ C) @ dual.X)))


def _dual(problem: Problem, Sigma: Floats | float, V: Floats | float) -> Problem:
    return Problem(problem.A.T, sensors_of(problem).T, Sigma, V, dt=problem.dt, states=problem.states)


def _estimator(problem: Problem) -> Limit:
    assert problem.sensor_noise is not None
    try:
        return optimal_limit(_dual(problem, problem.Sigma, problem.sensor_noise))
    except InputError as error:
        check_detectable(problem)
        if error.argument == "Q":
            raise InputError(
                "There is no stabilizing Kalman filter: a pole of the plant lies on the edge of stability, and Sigma "
                "does not excite it. Add a small multiple of I to Sigma.",
                "Sigma",
            ) from None
        raise InputError(
            "The Kalman filter cannot be computed in float64. Look for unstable poles that the sensors barely see, "
            "or use less extreme sizes of Sigma and sensor_noise.",
            "C",
        ) from None


def check_detectable(problem: Problem) -> None:
    """Refuse a plant with an unstable pole that no sensor sees."""
    dual = plant_of(_dual(problem, 1, 1))
    mode = least_reachable(dual, dual.edge)
    if mode is not None and not mode.reach:
        raise InputError(
            "The plant is not detectable, so no controller of any order stabilizes it: to working precision, no "
            f"sensor sees its pole at {pole_text(problem, mode.pole)}. That mode lives in "
            f"{states_text(problem, mode.states)}. Add a sensor that sees it.",
            "C",
        ) from None


@remembered
def lqg_cost(problem: Problem) -> float | None:
    """None where there is no LQG controller."""
    try:
        return lqg(problem).cost if has_lqg(problem) else None
    except InputError:
        return None


def above_lqg_text(problem: Problem, cost: float) -> str:
    if (best := lqg_cost(problem)) is None:
        return ""
    if cost - best <= COST_RESOLUTION * best:
        return "It costs the same as the LQG controller, the best of any order."
    percent = float(f"{100 * (cost - best) / (best or 1):.3g}")  # so that 22000 is not written 2.2e+04
    return f"It costs {cost - best:.6g} ({percent:g}%) more than the LQG controller."
