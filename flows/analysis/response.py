"""What a gain does: the closed loop's response from an initial state, and the cost that it runs up."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flows.analysis.stability import closed_loop_poles, own_loop, stability_measure
from flows.closed_loop import ClosedLoop
from flows.problem import Problem, as_gain, check_problem, plant_of
from flows.types import Floats
from flows.validation import arrays
from flows.validation.errors import InputError

SETTLED = 0.02  # of its peak, the band in which a state counts as settled
DIED_OUT = 1e-3  # the default horizon lets each state fall to this share of its peak
GROWN = 100  # or lets an unstable loop grow by this factor
EXTENSION, MOST_EXTENSIONS = 1.5, 8  # of that horizon, while a state is still moving
LAST_PART = 0.1  # of the horizon, over which that is judged
LEVEL = 1e-12  # a rate below this share of the fastest is no decay
PERIODS = 50  # of the fastest pole's time constant, for a loop that neither decays nor grows
MOST_STEPS = 10**7
NOISY_STEPS = 10**5  # by default; a noisy loop cannot skip any


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """The closed loop's motion from one initial state.

    Attributes:
        t: the times, in the plant's own unit, or in steps if it has no period.
        x, u: the states (samples, n) and the inputs (samples, m).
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
        first = _first_within(self.x, SETTLED)
        return float(self.t[first]) if first < len(self.t) else math.nan

    def __repr__(self) -> str:
        return f"Response({len(self.t)} samples to t = {self.t[-1]:.4g}, cost {self.cost:.6g})"


def _first_within(x: Floats, share: float) -> int:
    """The sample from which each state stays within this share of its peak."""
    outside = np.flatnonzero((np.abs(x) > share * np.abs(x).max(axis=0)).any(axis=1))
    return int(outside[-1]) + 1 if outside.size else 0


def time_unit(problem: Problem) -> float:
    """The length of a step, or 1 in continuous time."""
    return float(problem.dt or 1)


def slowest_rate(problem: Problem, K: Floats) -> float:
    """The r of the slowest mode's exp(−rt), per step or per unit of time. With noise, of the root mean square."""
    return problem._dynamics.decay_rate(stability_measure(problem, K))


def settling_estimate(problem: Problem, K: Floats) -> float:
    """When the slowest mode has fallen to 2%, in the plant's time. Infinite if it does not decay."""
    rate = slowest_rate(problem, K)
    return problem._dynamics.whole(-math.log(SETTLED) / rate) * time_unit(problem) if rate > 0 else math.inf


def simulate(problem: Problem, K: ArrayLike, x0: ArrayLike, *, t_end: float | None = None, seed: int = 0) -> Response:
    """The response of the closed loop from x(0) = x0. Its samples and its cost are exact, however stiff the plant.

    The samples are evenly spaced, and in continuous time at most 20,000. A shorter `t_end` shows a fast transient.

    Args:
        problem: the plant and its weights.
        K: any gain of the problem's structure. It need not stabilize, and 0 gives the open loop.
        x0: the initial state.
        t_end: in the plant's own time; a discrete plant takes the whole steps up to it, and at least one.
            By default, until every state has died out.
        seed: of the plant's noise, if it has any.

    Example:
        >>> problem = lf.Problem(A=0, B=1, dt=0)
        >>> response = lf.simulate(problem, K=1, x0=2)
        >>> round(response.cost, 3), round(response.settling_time, 1)
        (4.0, 3.9)
    """
    check_problem(problem)
    K, seed = as_gain(problem, "K", K), arrays.count("seed", seed, 0)
    start = arrays.matrix("x0", np.reshape(arrays.real_array("x0", x0), (-1, 1)), (problem.n, 1), "states × 1")[:, 0]
    if t_end is not None:
        return _response(problem, K, start, arrays.number("t_end", t_end) / time_unit(problem), seed, may_skip=False)
    span, decays = _first_span(problem, K)
    for _ in range(MOST_EXTENSIONS):
        response = _response(problem, K, start, span, seed, may_skip=True)
        if not decays or _first_within(response.x, DIED_OUT) <= (1 - LAST_PART) * len(response.t):
            break
        span *= EXTENSION
    return response


def _first_span(problem: Problem, K: Floats) -> tuple[float, bool]:
    """In steps or in the plant's time, and whether the state dies out."""
    dynamics, rate = problem._dynamics, slowest_rate(problem, K)
    fastest = dynamics.pole_scale(closed_loop_poles(problem, K)) or 1.0
    shortest = dynamics.whole(0.0) * 2 * problem.n  # a deadbeat loop needs up to n steps
    if rate > LEVEL * fastest:
        return max(-math.log(DIED_OUT) / rate / (1 - 2 * LAST_PART), shortest), True
    if (discounted := rate - math.log(problem.discount) / 2) > LEVEL * fastest:
        return max(-math.log(DIED_OUT) / discounted, shortest), False
    if -rate > LEVEL * fastest:
        return max(math.log(GROWN) / -rate, shortest), False
    return max(PERIODS / fastest, shortest), False


@np.errstate(all="ignore")
def _response(problem: Problem, K: Floats, x0: Floats, span: float, seed: int, may_skip: bool) -> Response:
    loop, F = ClosedLoop(plant_of(problem), K), own_loop(problem, K)
    gain = loop.plant.state_gain(K)
    noise = problem._dynamics.under(gain).noise
    if noise is not None and may_skip:
        span, may_skip = min(span, NOISY_STEPS), False
    count, interval = problem._dynamics.sampling(F, span, may_skip)
    if count > MOST_STEPS:
        raise InputError(f"t_end is {count:,} steps away, and the limit is {MOST_STEPS:,}. Shorten it.", "t_end")
    arrays.check_count("The states at all times", count * problem.n)
    transition = problem._dynamics.over(F, loop.W, interval)[0]
    weight = problem._dynamics.over(loop.F, loop.W, interval)[1]  # with the discount

    rng, x = np.random.default_rng(seed), np.empty((count + 1, problem.n))
    x[0] = x0
    for k in range(count):
        x[k + 1] = transition @ x[k]
        if noise is not None:
            x[k + 1] += rng.standard_normal(len(noise[0])) @ (noise[0] @ x[k])
    times = interval * np.arange(count + 1.0)
    cost = float(problem.discount ** times[:-1] @ ((x[:-1] @ weight) * x[:-1]).sum(axis=1))
    if not (np.isfinite(x).all() and np.isfinite(cost)):
        raise InputError("The response overflows, since K does not stabilize the plant. Shorten t_end.", "t_end")
    return Response(times * time_unit(problem), x, -x @ gain.T, cost, problem, K)
