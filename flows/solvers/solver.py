"""What the two ODE solvers are given, and what they hand back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flows.fields import Field
from flows.problem import Plant
from flows.runs.norm import ErrorNorm
from flows.validation.arrays import Floats


@dataclass
class ODE:
    plant: Plant
    field: Field
    rtol: float
    atol: Floats  # (m, n)
    first_step: float
    slowest: float  # the field's slowest and fastest rates at its limit; 0 if unknown
    fastest: float
    well_conditioned: bool  # well-conditioned enough for the Lyapunov solves to stop at the accuracy that rtol needs


class Stop(NamedTuple):
    """One segment's worth of work. The solver stops at whichever of these comes first."""

    steps: int
    t_end: float
    norm: ErrorNorm
    target: float  # the distance at which to stop; negative for none
    times: Floats | None  # the sample times that remain, or None for a sample at every step


class Segment(NamedTuple):
    """The samples that one call produced, and where the solver now stands."""

    times: Floats
    gains: Floats
    t: float
    K: Floats
    dt: float  # the next step
    steps: int = 0  # tried in this call, the rejected ones included
    rejected: int = 0
    evaluations: int = 0
    jacobians: int = 0
    failed: bool = False  # no step is possible from here

    @classmethod
    def start(cls, K: Floats, dt: float) -> "Segment":
        return cls(np.zeros(1), K[None], 0.0, K, dt)
