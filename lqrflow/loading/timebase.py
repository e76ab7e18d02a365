"""Whether a file's plant is in discrete or continuous time.

Where the file proves it, that holds. Otherwise the user's word does. Failing both, the plant is taken as
discrete, with a warning. What the poles look like never decides: it only adds a hint.
"""

from typing import NamedTuple

import numpy as np

from flows.types import Floats
from flows.validation import arrays, systems
from flows.validation.errors import InputError
from flows.validation.text import time_base_text
from lqrflow.loading.pairs import Choice
from lqrflow.loading.proofs import Proof, proof_of
from lqrflow.loading.workspace import Workspace

# Hints. Sampling puts poles near 1: hardly beyond the first radius, and beyond the second only with a positive trace.
FAR_RADIUS, UNSTABLE_RADIUS = 5, 1.01
POLE_ROUNDING = 1e-6  # of the largest pole, as for a double one

SETTLE = (
    "If it is continuous, pass --continuous, or --sample-time SECONDS to sample it; if it is discrete, pass "
    "--discrete. In Python those are dt=0, sample_time= and dt=True."
)
LOOKS_CONTINUOUS = "Its poles look like those of a continuous plant."


class TimeOptions(NamedTuple):
    """What the user says: `dt` is the time base of the file's matrices."""

    dt: float | bool | None = None
    sample_time: float | None = None

    @property
    def continuous(self) -> bool:
        return self.dt == 0 or (self.dt is None and self.sample_time is not None)

    @property
    def are_given(self) -> bool:
        return self.dt is not None or self.sample_time is not None

    def checked(self) -> "TimeOptions":
        dt = None if self.dt is None else systems.time_base(self.dt)
        sample_time = None if self.sample_time is None else arrays.number("sample_time", self.sample_time)
        if dt and sample_time is not None:
            raise InputError(
                "--sample-time samples a continuous plant, and --discrete (dt= in Python) says that this one is "
                "discrete already. Leave out one of them.",
                "sample_time",
            )
        return TimeOptions(dt, sample_time)


class Timebase(NamedTuple):
    dt: float | bool  # of the problem
    sample_time: float | None  # at which to sample the file's matrices
    note: str
    warning: str | None = None


def looks_continuous(A: Floats) -> bool:
    poles = np.linalg.eigvals(A)
    radius = np.abs(poles).max()
    rounding = POLE_ROUNDING * max(radius, 1)
    none_to_the_right = bool(A.any() and poles.real.max() <= rounding)
    return bool(none_to_the_right or radius > FAR_RADIUS or (radius > UNSTABLE_RADIUS and np.trace(A) <= rounding))


def timebase(workspace: Workspace, choice: Choice, A: Floats, options: TimeOptions) -> Timebase:
    path, proof = workspace.path, proof_of(workspace, choice)
    if proof is None and not options.are_given:
        sentences = [f"{path} does not say whether its plant is continuous or discrete. It was taken as discrete."]
        sentences += [LOOKS_CONTINUOUS] if looks_continuous(A) else []
        sentences += [f"It also holds {pair} (--var A={pair.A})." for pair in choice.rivals]
        return Timebase(True, None, "Taken as discrete: the file does not say.", " ".join([*sentences, SETTLE]))
    if proof is None:
        proof = Proof(0.0 if options.continuous else options.dt or True, "the options say so")
    elif options.dt is not None:
        _check_agreement(path, proof, options.dt)
    return _discrete(path, proof, A, options) if proof.dt else _continuous(proof, options.sample_time)


def _continuous(proof: Proof, sample_time: float | None) -> Timebase:
    note = f"Taken as continuous, since {proof.reason}."
    if sample_time is None:
        return Timebase(0.0, None, note)
    return Timebase(sample_time, sample_time, f"{note} Sampled every {sample_time:g} by zero-order hold.")


def _discrete(path: object, proof: Proof, A: Floats, options: TimeOptions) -> Timebase:
    try:
        systems.check_not_resampled(str(path), proof.dt, options.sample_time)
    except InputError as error:
        raise InputError(f"{error}{proof.way_out}", "sample_time") from None
    dt, note = options.dt if proof.dt is True and options.dt else proof.dt, f"Taken as discrete, since {proof.reason}."
    if not proof.is_loose or options.dt or not (options.sample_time or looks_continuous(A)):
        return Timebase(dt, None, note)
    remedy = "If A and B are continuous, pass --var dt= with --continuous or --sample-time; if not, pass --discrete."
    hint = f"{LOOKS_CONTINUOUS} " if looks_continuous(A) else ""
    warning = f"{path} was taken as discrete, since {proof.reason}. {hint}{remedy}"
    return Timebase(dt, None, f"{note} {remedy}", warning if hint else None)


def _check_agreement(path: object, proof: Proof, dt: float | bool) -> None:
    both_periods = dt is not True and proof.dt is not True
    if bool(dt) != bool(proof.dt) or (both_periods and not np.isclose(dt, proof.dt, atol=0)):
        raise InputError(
            f"The plant in {path} is in {time_base_text(proof.dt)}, since {proof.reason}, and not in "
            f"{time_base_text(dt)}. Leave out that option.{proof.way_out}",
            "dt",
        )
