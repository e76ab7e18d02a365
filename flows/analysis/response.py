"""What a gain does: the closed loop's response from an initial state, and the cost that it runs up."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flows.analysis.motion import SETTLED, Motion, even_samples, suited_samples
from flows.analysis.stability import closed_loop_poles, stability_measure
from flows.dynamics.parts import MOST_SAMPLES
from flows.problem import Problem, as_gain, check_problem, dynamics_of
from flows.types import Floats
from flows.validation import arrays
from flows.validation.errors import InputError

DIED_OUT = 1e-3  # the default horizon lets each state fall to this share of its peak
GROWN = 100  # or lets an unstable loop grow by this factor
MOST_GROWN = 1e100  # under a discount it may grow by this one, if that completes the cost
GONE = 1e-9  # of their peaks: states below this hold none of the slow modes that the horizon was chosen for
AT_REST = 1e-11  # of the largest peak: a state that stays below this moves only by rounding
EXTENSION, MOST_EXTENSIONS = 1.5, 8  # of that horizon, while a state is still moving
LAST_PART = 0.1  # of the horizon, over which that is judged
NO_DECAY = 1e-12  # a rate below this share of the fastest is no decay
PERIODS = 50  # of the fastest pole's time constant, for a loop that neither decays nor grows
MOST_STEPS = 10**7
UNSKIPPED_STEPS = 10**5  # by default, of a loop that has no modes by which to skip any


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """The closed loop's motion from one initial state.

    Attributes:
        t: the times, in the plant's own unit, or in steps if it has no period.
        x, u: the states (samples, n) and the inputs (samples, m). A controller's own states are further columns of x.
        cost: the stage cost from 0 to the last time, with any discount. It tends to x₀ᵀXx₀, with noise on average.
        settling_time: from when every state stays within 2% of its own peak. NaN if that is not reached.
        problem, K: what was simulated.

    Example:
        >>> lf.simulate(lf.Problem(A=1, B=1), K=0.5, x0=8, t_end=3).x.ravel()
        array([8., 4., 2., 1.])
    """

    t: Floats
    x: Floats
    u: Floats
    cost: float
    problem: Problem
    K: Floats

    @property
    def settling_time(self) -> float:
        return _time_within(self, SETTLED)

    def __repr__(self) -> str:
        return f"Response({len(self.t)} samples to t = {self.t[-1]:.4g}, cost {self.cost:.6g})"


def _time_within(response: Response, share: float) -> float:
    """From when each state stays within this share of its peak, or NaN."""
    peaks, unit = np.abs(response.x).max(axis=0), time_unit(response.problem)
    moves = peaks > AT_REST * peaks.max()
    x = response.x[:, moves] / peaks[moves]
    outside = np.flatnonzero((np.abs(x) > share).any(axis=1))
    if not outside.size:
        return 0.0
    if (last := outside[-1]) == len(x) - 1:
        return math.nan
    before, after = x[last : last + 2, np.abs(x[last]) > share]
    part = np.max((before - np.copysign(share, before)) / (before - after))  # of the way to the next sample
    crossing = response.t[last] + part * (response.t[last + 1] - response.t[last])
    return float(dynamics_of(response.problem).clock.whole(crossing / unit) * unit)


def time_unit(problem: Problem) -> float:
    """The length of a step, or 1 in continuous time."""
    return float(problem.dt or 1)


def slowest_rate(problem: Problem, K: Floats) -> float:
    """The r of the slowest mode's exp(−rt), per step or per unit of time. With noise, of the root mean square."""
    return dynamics_of(problem).clock.decay_rate(stability_measure(problem, K)) / dynamics_of(problem).power


def settling_estimate(problem: Problem, K: Floats) -> float:
    """When the slowest mode has fallen to 2%, in the plant's time. Infinite if it does not decay."""
    rate = slowest_rate(problem, K)
    return dynamics_of(problem).clock.whole(-math.log(SETTLED) / rate) * time_unit(problem) if rate > 0 else math.inf


def simulate(problem: Problem, K: ArrayLike, x0: ArrayLike, *, t_end: float | None = None, seed: int = 0) -> Response:
    """The response of the closed loop from x(0) = x0. Its samples and its cost are exact, however stiff the plant.

    The samples resolve each mode that x0 excites, so the peaks of x and u and the settling time are right to 1%.
    They are evenly spaced if 20,000 will do, and are all the steps of a discrete plant if `t_end` is given.
    Otherwise they grow sparser as fast modes die out, and of very long ringing they keep the outline.

    Args:
        problem: the plant and its weights.
        K: any gain of the problem's structure. It need not stabilize, and 0 gives the open loop.
        x0: the initial state. A controller's states start at zero, unless x0 has them after the plant's.
        t_end: in the plant's own time; a discrete plant takes the whole steps up to it, and at least one.
            By default, until every state has died out.
        seed: of the plant's multiplicative noise, if it has any. The sensors' noise is left out.

    Example:
        >>> problem = lf.Problem(A=0, B=1, dt=0)
        >>> response = lf.simulate(problem, K=1, x0=2)
        >>> round(response.cost, 3), round(response.settling_time, 1)
        (4.0, 3.9)
    """
    check_problem(problem)
    K, seed = as_gain(problem, "K", K), arrays.count("seed", seed, 0)
    start = _initial_state(problem, x0)
    if t_end is not None:
        span = arrays.number("t_end", t_end) / time_unit(problem)
        response = _response(problem, K, start, span, seed, may_skip=not problem.dt)
        return _finite(response, "Shorten t_end.", "t_end")
    return _finite(_until_died_out(problem, K, start, seed), "Scale x0 down, or give a short t_end.", "x0")


def _initial_state(problem: Problem, x0: ArrayLike) -> Floats:
    given = np.reshape(arrays.real_array("x0", x0), (-1, 1))
    if len(given) == problem.n + problem.order:
        return given[:, 0]
    meaning = "states × 1" + f", or {problem.n + problem.order}×1 with the controller's" * bool(problem.order)
    return np.pad(arrays.matrix("x0", given, (problem.n, 1), meaning)[:, 0], (0, problem.order))


def _finite(response: Response, remedy: str, argument: str) -> Response:
    if not (np.isfinite(response.x).all() and np.isfinite(response.cost)):
        raise InputError(f"The response overflows, since the state grows too large for float64. {remedy}", argument)
    return response


@np.errstate(all="ignore")
def _until_died_out(problem: Problem, K: Floats, x0: Floats, seed: int) -> Response:
    span, decays = _first_span(problem, K)
    response = _response(problem, K, x0, span, seed, may_skip=True)
    if 0 < _time_within(response, GONE) < response.t[-1] / 2:
        excited = _time_within(response, DIED_OUT) / time_unit(problem) / (1 - 2 * LAST_PART)
        return _response(problem, K, x0, max(excited, _shortest_span(problem)), seed, may_skip=True)
    for _ in range(MOST_EXTENSIONS if decays else 0):
        if _time_within(response, DIED_OUT) <= (1 - LAST_PART) * response.t[-1]:
            break
        span *= EXTENSION
        response = _response(problem, K, x0, span, seed, may_skip=True)
    return response


def _shortest_span(problem: Problem) -> float:
    """A deadbeat loop needs up to n steps."""
    return dynamics_of(problem).clock.whole(0.0) * 2 * (problem.n + problem.order)


def _first_span(problem: Problem, K: Floats) -> tuple[float, bool]:
    """In steps or in the plant's time, and whether the state dies out."""
    dynamics, rate = dynamics_of(problem), slowest_rate(problem, K)
    fastest = dynamics.region.pole_scale(closed_loop_poles(problem, K)) or 1.0
    shortest = _shortest_span(problem)
    if rate > NO_DECAY * fastest:
        return max(-math.log(DIED_OUT) / rate / (1 - 2 * LAST_PART), shortest), True
    discounted = rate - math.log(problem.discount) / 2
    if discounted > max(NO_DECAY * fastest, rate * math.log(DIED_OUT) / math.log(MOST_GROWN)):
        return max(-math.log(DIED_OUT) / discounted, shortest), False
    if -rate > NO_DECAY * fastest:
        return max(math.log(GROWN) / -rate, shortest), False
    return max(PERIODS / fastest, shortest), False


@np.errstate(all="ignore")
def _response(problem: Problem, K: Floats, x0: Floats, span: float, seed: int, may_skip: bool) -> Response:
    if may_skip and not dynamics_of(problem).has_modes:
        span, may_skip = min(span, UNSKIPPED_STEPS), False
    count, interval = dynamics_of(problem).clock.sampling(closed_loop_poles(problem, K), span)
    motion = Motion(problem, K, count, interval)
    if may_skip and count > MOST_SAMPLES:
        t, signals, cost = suited_samples(motion, x0)
    elif count > MOST_STEPS:
        raise InputError(f"t_end is {count:,} steps away, and the limit is {MOST_STEPS:,}. Shorten it.", "t_end")
    else:
        arrays.check_count("The states at all times", count * len(x0))
        t, signals, cost = even_samples(motion, x0, seed)
    signals[0, : len(x0)] = x0  # exactly, whatever the coordinates
    return Response(t * time_unit(problem), signals[:, : len(x0)], signals[:, len(x0) :], cost, problem, K)
