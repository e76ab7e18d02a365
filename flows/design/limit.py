"""A minimum, with evidence of how well it is known."""

from typing import NamedTuple

import numpy as np

from flows.analysis.evaluate import Evaluation
from flows.analysis.sizes import ZERO_GAIN, natural_sizes
from flows.closed_loop import ClosedLoop, framed
from flows.frame import Frame
from flows.lyapunov.cancellation import MOST_CANCELLATION, Cancellation, rounding_growth
from flows.numerics.spectra import norm
from flows.plant import Plant
from flows.types import EPS, TINY, Floats

MOST_UNCERTAINTY = 1e-6  # relative, of a gain that is called optimal
GOOD_ENOUGH = 1e-10  # a gain whose relative error may be above this is solved for again


class Limit(NamedTuple):
    """Where a run is headed. The arrays have the shape of K."""

    evaluation: Evaluation
    uncertainty: Floats  # by how much each entry of that gain may be off
    rounding_offset: Floats  # from that gain to the zero of the field as float64 computes it
    sizes: Floats  # the natural ones of its entries
    size: float  # ‖K‖_F, or theirs where K is zero
    rounding: float  # about the relative error of X and the cost
    frame: Frame | None  # if the user's coordinates do not suit this gain

    @property
    def is_zero(self) -> bool:
        return self.size > norm(self.evaluation.K)

    @property
    def relative_uncertainty(self) -> float:
        return norm(self.uncertainty) / (self.size or TINY)


def _growth(plant: Plant, K: Floats) -> tuple[float, float]:
    try:
        return rounding_growth(plant.dynamics.equations.as_discrete(plant.closed(K))[0])
    except Cancellation:
        return np.inf, np.inf


@np.errstate(all="ignore")
def estimated_limit(plant: Plant, at: Evaluation, last_step: Floats, zero: float = ZERO_GAIN) -> Limit:
    """With a cheap and pessimistic uncertainty: Newton's last step, and the rounding of X as it reaches each entry.

    A gain counts as zero if all its entries are below the share `zero` of their natural sizes.
    """
    terms, cancellation = _growth(plant, at.K)
    frame = framed(plant, at.K).frame if cancellation > MOST_CANCELLATION else None
    if frame is None:
        rounding = terms * cancellation * _stage_cancellation(plant, at)
        sizes, alone = natural_sizes(plant, at)
    else:
        inner = ClosedLoop(frame.plant, frame.gain, together=True)
        terms, cancellation = _growth(frame.plant, frame.gain)
        rounding = terms * cancellation * _stage_cancellation(frame.plant, inner)
        sizes, alone = (Z @ np.abs(frame.outward) for Z in natural_sizes(frame.plant, inner))
    # Hewer's and Newton's steps are taken in the user's coordinates, so in a frame they are not trusted.
    last_step = np.where(np.isnan(last_step), np.inf, last_step)
    share = EPS * rounding / len(plant.A) ** 0.5  # the sizes add n terms, whose errors add only like a random walk
    uncertainty = np.abs(last_step) + (share if frame is None else 1.0) * plant.free * sizes
    is_nonzero = (np.abs(at.K) > zero * alone).any() or _is_better_than_zero(plant, at)
    size = norm(at.K if is_nonzero else alone)
    return Limit(at, uncertainty, last_step, sizes, size, EPS * rounding, frame)


def _is_better_than_zero(plant: Plant, at: Evaluation) -> bool:
    """With cheap inputs the natural sizes are huge, and a structure may keep the gain far below them."""
    if plant.structure is None or not at.K.any():
        return False
    return not ClosedLoop(plant, 0 * at.K).cost <= at.cost * (1 + GOOD_ENOUGH)


def _stage_cancellation(plant: Plant, at: Evaluation | ClosedLoop) -> float:
    """By how much the terms of Q exceed the cost, as where a cross term nearly undoes them."""
    return max(float(np.abs(plant.Q * at.Y).sum() / (abs(at.cost) + TINY)), 1.0)
