"""The gain to which a finished run is headed."""

from typing import NamedTuple

import numpy as np

from flows.design.limit import Limit
from flows.design.local.stationary import descend, local_limit
from flows.numerics.spectra import norm
from flows.problem import excitation_floor, plant_of, with_mask
from flows.runs.excitation import excited_part
from flows.runs.goal import ROUNDING_MARGIN
from flows.trajectory import Trajectory, is_structured, optimum_of
from flows.types import EPS, Floats
from flows.validation.errors import InputError


class RunLimit(NamedTuple):
    K: Floats
    size: float  # ‖K‖_F, or its stand-in where K is zero
    resolution: float  # the smallest relative distance from it that means anything

    def offsets(self, gains: Floats) -> Floats:
        """Of a stack of gains from it, relative to its size. One row each."""
        return (gains - self.K).reshape(len(gains), -1) / self.size


@np.errstate(all="ignore")
def limit_of(run: Trajectory) -> RunLimit:
    """K*, or under a structure the minimum at which Newton's method ends from the last gain."""
    best = optimum_of(run)
    if best is None or is_structured(run.problem, run.field):
        allowed = with_mask(run.problem, run.field.mask)
        descent = descend(plant_of(allowed), run.gain)
        if not descent.ending.is_stationary:
            raise InputError("The run has no limit: no minimum lies downhill from its last gain.", "run")
        return _of(local_limit(allowed, descent), descent.K)
    K = best.evaluation.K
    if excitation_floor(run.problem) == 0 and run.field.needs_Y:
        excited = excited_part(plant_of(run.problem), K)
        K = K if excited is None else run.gain + (K - run.gain) @ excited  # elsewhere the gain stays where it is
    return _of(best, K)


def _of(limit: Limit, K: Floats) -> RunLimit:
    size = limit.size if limit.is_zero else norm(K)
    return RunLimit(K, size, max(norm(limit.rounding_offset) / size, ROUNDING_MARGIN * EPS))
