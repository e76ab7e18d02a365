"""How much the loop at each input may change before a gain stops stabilizing.

With the loop gain L at one input and all others closed, T = L/(1 + L) is a response of the stable closed loop.
A factor g at that input puts a pole on the edge of stability where T = 1/(1 − g), and |L| = 1 where Re T = 1/2.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flows.analysis.frequency import Responses
from flows.analysis.stability import stabilizes, stabilizing_gain
from flows.closed_loop import framed
from flows.problem import Problem, as_gain, check_problem, dynamics_of, plant_of
from flows.runtime.threads import one_blas_thread
from flows.types import Floats
from flows.validation.errors import InputError
from flows.validation.spelling import as_printed

NO_LIMIT = 1e-9  # a factor below this is reported as 0, and one above its inverse as infinite


@dataclass(frozen=True, eq=False, repr=False)
class Margins:
    """The result of `margins`, which describes it."""

    gain_low: Floats
    gain_high: Floats
    phase: Floats
    disk: Floats

    def __repr__(self) -> str:
        return as_printed(f"Margins({worst_text(self)}{', at the worst input of each' * (len(self.disk) > 1)})")


def worst_text(found: Margins) -> str:
    low, high = found.gain_low.max(), found.gain_high.min()
    nearest_to_one = max(min(1 - low, high - 1), NO_LIMIT)
    digits = 2 + max(int(np.ceil(-np.log10(nearest_to_one))), 1)  # enough to tell the factors from 1
    factors = f"{low:.{digits}g} to {high:.{digits}g}"
    return f"gain factor {factors}, phase {found.phase.min():.3g}°, disk {found.disk.min():.3g}"


def margins(problem: Problem, K: ArrayLike) -> Margins:
    """The gain, phase and disk margins at each input, with the loops at the other inputs closed.

    The result has four arrays, each with one entry per input. L is the loop gain at that input.

    Args:
        problem: the plant. A discount plays no part. Multiplicative noise is left out, with a warning.
        K: a stabilizing gain of the problem's structure, with or without states.

    Result:
        gain_low, gain_high: the loop stays stable for all factors between these. They can be 0 and inf.
        phase: the least shift of phase that makes it unstable, in degrees. It is inf if |L| is never 1.
        disk: α = 1/max|1/(1 + L) − 1/2|. The loop stays stable under every complex factor in the disk whose
            diameter runs from (2 − α)/(2 + α) to (2 + α)/(2 − α).

    Example:
        >>> found = lf.margins(lf.Problem(A=1, B=1, dt=0), K=2)
        >>> found.gain_low.round(6), found.gain_high, found.phase.round(6)
        (array([0.5]), array([inf]), array([60.]))
    """
    check_problem(problem)
    found = margins_if_stable(problem, as_gain(problem, "K", K))
    if found is None:
        stabilizing_gain(problem, "K", K)
        raise InputError(
            "K stabilizes only the discounted plant, so the loop itself has no margins. Use a discount nearer to 1.",
            "K",
        )
    if left_out := dynamics_of(problem).words.random_part:
        warnings.warn(f"These are the margins of the plant's mean, without its {left_out}.", stacklevel=2)
    return found


@np.errstate(all="ignore")
def margins_if_stable(problem: Problem, K: Floats) -> Margins | None:
    if not dynamics_of(problem).has_modes or problem.discount < 1:
        problem = problem.replace(noise=None, discount=1)
    with one_blas_thread(problem.n):
        if not stabilizes(problem, K):
            return None
        T = _responses(problem, K)
        highest, lowest = T.highest_where_zero(np.imag, np.real), -T.highest_where_zero(np.imag, lambda t: -t.real)
        nearest = T.highest_where_zero(lambda t: t.real - 0.5, lambda t: np.abs(t.imag))
        peak = T.highest(lambda t: np.abs(t - 0.5))
    return Margins(
        gain_low=np.where(highest > 1 + NO_LIMIT, 1 - 1 / highest, 0.0),
        gain_high=np.where(lowest < -NO_LIMIT, 1 - 1 / lowest, np.inf),
        phase=np.where(nearest >= 0, np.degrees(2 * np.arctan2(0.5, nearest)), np.inf),
        disk=1 / peak,
    )


def _responses(problem: Problem, K: Floats) -> Responses:
    """T at each input, from coordinates that suit the loop."""
    plant, region = plant_of(problem), dynamics_of(problem).region
    if (frame := framed(plant, K).frame) is not None:
        plant, K = frame.plant, frame.gain
    B, gain = plant.input_matrix[:, : problem.m], plant.state_gain(K)[: problem.m]
    return Responses(plant.closed(K), B, gain, region.at_frequency, region.highest_frequency)
