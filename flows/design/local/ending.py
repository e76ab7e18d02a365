"""Where a descent under a structure has ended. `optimum`, runs and the sparsity path all take this one judgement.

A minimum or a saddle needs a gradient that is small, and that does not push the loop towards the edge of stability.
A short step proves neither: near that edge the curvature is so large that every step is short.
"""

from enum import StrEnum

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.design.linesearch import cost_change
from flows.design.local.newton import Directions
from flows.dynamics.base import margin_of
from flows.numerics.spectra import is_definite
from flows.plant import Plant
from flows.types import EPS, Floats

ZERO_SLOPE = 1e-6  # a relative slope below this predicts a decrease of less than 1e-12 of the cost
NEAR_EDGE = 1e-3  # the margin within which an end that is not stationary is blamed on the edge
MARGIN_CHANGE = 1e-2  # the share of the margin by which a step along the gradient may change it, at a stationary point
HIGH_GAIN = 300  # times the plant's own rates: the speed from which a loop may be on its way to an infinite gain
COST_ROUNDING = 1e-13
COST_ERROR = 3e-8  # the relative error of the cost at which a descent stops, lest it follow rounding


class Ending(StrEnum):
    """The values are the statuses of an `Optimum`."""

    minimum = "converged"
    saddle = "saddle"
    edge = "boundary"
    infinity = "unbounded"
    rounding = "stalled"

    @property
    def is_stationary(self) -> bool:
        return self in (Ending.minimum, Ending.saddle)


CAUSES = {
    Ending.saddle: "This gain is a saddle of the cost, and no minimum: the gradient vanishes, but the cost falls in "
    "some direction. To leave it, add a small random change to K0, or call optimum, which steps off saddles.",
    Ending.edge: "The cost falls all the way to the stability boundary, so this gain is no minimum, and those that "
    "cost less are barely stable. Give every mode a weight in Q and a variance in Sigma.",
    Ending.infinity: "The cost keeps falling as the gain grows towards infinity, so this gain is no minimum. "
    "Give every state a variance in Sigma.",
    Ending.rounding: "The search stopped before it reached a minimum, because the problem is badly conditioned. "
    "Go on from this gain as K0, or rescale the states.",
}
# Where Σ and Q are not to blame.
_OF_A_CONTROLLER = {
    Ending.edge: "The cost falls all the way to the stability boundary, so this controller is no minimum: a pole of "
    "the loop drifts to the edge, where it is neither excited nor seen. Try another start or another order.",
    Ending.infinity: "The cost keeps falling as the controller grows ever faster, so it is no minimum. Give every "
    "sensor some noise and every state a variance in Sigma, or try a lower order.",
}
CONSTANT = (
    "Sigma excites nothing that is fed back, so the input stays zero and the cost is constant: every stabilizing gain "
    "is as good as any other. Measure a state that Sigma excites, or give more states a variance."
)


def cause_of(ending: Ending, plant: Plant) -> str:
    """Why this is no minimum, and what to do."""
    return (CAUSES | _OF_A_CONTROLLER if plant.has_controller_states else CAUSES)[ending]


def margin(loop: ClosedLoop, step: Floats | float = 0.0) -> float:
    """The distance of the slowest pole from the edge of stability after this step, relative to the poles' scale."""
    inner = loop.inner
    K = inner.K + loop.inward(step + 0 * loop.K)
    if not np.isfinite(K).all():
        return -np.inf
    distance, scale = margin_of(inner.plant.dynamics_under(K), inner.plant.closed(K))
    return float(distance / (scale or 1.0))


def _loop_rate(plant: Plant, K: Floats) -> float:
    """√Σ|FᵢⱼFⱼᵢ|: an estimate of the fastest pole that does not depend on the units."""
    F = np.abs(plant.closed(K))
    return float(np.sqrt(np.vdot(F, F.T)))


def _has_bounded_initial_input(plant: Plant, step: Floats) -> bool:
    """Whether this gain E has EΣEᵀ ≈ 0. Otherwise the input at t = 0 would grow with it."""
    E = plant.state_gain(step)
    terms = np.vdot(np.abs(E) @ np.abs(plant.Sigma), np.abs(E))
    return bool(np.vdot(E @ plant.Sigma, E) <= terms / HIGH_GAIN)


def is_high_gain(plant: Plant, K: Floats) -> bool:
    """Whether the feedback is far stronger than the plant. With a definite Σ, that would cost without bound."""
    speed = _loop_rate(plant, K)
    if not speed > HIGH_GAIN * plant.edge or is_definite(plant.Sigma):
        return False
    return bool(speed > HIGH_GAIN * max(_loop_rate(plant, 0 * K), plant.natural_rate()))


def diverges(loop: ClosedLoop, directions: Directions) -> bool:
    """Whether the gain is high, and a higher one costs no more."""
    plant, speed = loop.plant, _loop_rate(loop.plant, loop.K)
    if not is_high_gain(plant, loop.K):
        return False
    for step in (directions.newton, directions.flat):
        is_outwards = _loop_rate(plant, loop.K + step) > (1 + MARGIN_CHANGE) * speed and _has_bounded_initial_input(
            plant, loop.K + step
        )
        if is_outwards and not cost_change(loop, step) > COST_ROUNDING * loop.cost:
            return True
    return False


def has_inaccurate_cost(loop: ClosedLoop) -> bool:
    """Whether rounding shows in it. With a singular Σ, X can grow without bound while the cost does not."""
    inner = loop.inner
    effort = np.vdot(inner.plant.input_weight @ inner.K, inner.K @ inner.S)
    terms = inner.W * inner.Y  # their sum is the cost too
    of_noise = 0.0 if inner.plant.V is None else np.vdot(inner.plant.input_weight, inner.jitter)
    error = abs(inner.cost - terms.sum() - of_noise) + EPS * np.abs(terms).sum()
    return not error <= COST_ERROR * (abs(inner.cost) + abs(effort)) and not is_definite(loop.plant.Sigma)


def is_unexcited(loop: ClosedLoop) -> bool:
    """Whether Σ excites nothing that is fed back. The input is then zero, and the cost constant, under every gain."""
    inner = loop.inner
    C, is_used = np.abs(inner.plant.output_matrix), inner.plant.free.any(axis=0)
    terms = ((C @ np.abs(inner.Y)) * C).sum(axis=1)
    is_silent = is_used.any() and (inner.S.diagonal() <= COST_ROUNDING * terms)[is_used].all()
    return bool(is_silent and not is_high_gain(loop.plant, loop.K))  # a huge gain silences the outputs too


def judged(loop: ClosedLoop, directions: Directions) -> Ending:
    """For a gain from which Newton's method gets no further."""
    if diverges(loop, directions):
        return Ending.infinity
    here = margin(loop)
    moves_the_margin = not abs(margin(loop, directions.steepest) - here) < MARGIN_CHANGE * here
    if directions.slope < ZERO_SLOPE and not moves_the_margin:
        return Ending.minimum if directions.is_convex else Ending.saddle
    # With cheap inputs the metric is far flatter than the cost, and makes a long step of a gradient that is rounding.
    is_inside = here >= NEAR_EDGE or _has_barrier(loop.plant)
    if (
        is_inside
        and directions.is_convex
        and abs(np.vdot(loop.gradient, directions.newton)) < ZERO_SLOPE**2 * loop.cost
    ):
        return Ending.minimum
    if is_high_gain(loop.plant, loop.K) and _has_bounded_initial_input(loop.plant, loop.K):  # on a curved path
        return Ending.infinity
    if _is_only_stiff(loop, here):
        return Ending.infinity if _has_an_exact_sensor(loop.plant) else Ending.rounding
    return Ending.rounding if is_inside else Ending.edge


def _has_barrier(plant: Plant) -> bool:
    """Whether the cost grows without bound towards the edge of stability."""
    weights = np.block([[plant.Q, plant.cross_term], [plant.cross_term.T, plant.input_weight]])
    return is_definite(plant.Sigma) and is_definite(weights)


def _is_only_stiff(loop: ClosedLoop, margin: float) -> bool:
    """Whether the relative margin is small only because one pole is far faster than the plant."""
    plant = loop.plant
    if not is_high_gain(plant, loop.K):
        return False
    return bool(margin * _loop_rate(plant, loop.K) > NEAR_EDGE * plant.natural_rate())


def _has_an_exact_sensor(plant: Plant) -> bool:
    """Other than the controller's states, each of which is an output with no noise and an input with no weight."""
    return plant.V is None or bool((plant.V.diagonal() == 0).sum() > (plant.input_weight.diagonal() == 0).sum())
