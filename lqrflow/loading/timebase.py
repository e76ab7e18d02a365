"""Whether a file's plant is in discrete or continuous time.

Where the file proves it, that holds. Otherwise the user's word does, also against a script's call or a name in a
workspace. Failing all those, the plant is taken as discrete, with a warning.
What the poles look like never decides: it only adds a hint.
"""

from typing import NamedTuple

import numpy as np

from flows.types import Floats
from flows.validation import arrays, systems
from flows.validation.errors import InputError
from flows.validation.text import time_base_text
from lqrflow.loading.roles import Evidence, Period, Roles

# Hints. Sampling puts poles near 1: hardly beyond the first radius, and beyond the second only with a positive trace.
FAR_RADIUS, UNSTABLE_RADIUS = 5, 1.01
POLE_ROUNDING = 1e-6  # of the largest pole, as for a double one

SETTLE = (
    "If it is continuous, pass --continuous, or --sample-time SECONDS to sample it; if it is discrete, pass "
    "--discrete. In Python those are dt=0, sample_time= and dt=True."
)
OVERRULE = (
    "If the plant is continuous, pass --continuous, also beside --sample-time; if it is discrete, pass --discrete. "
    "In Python those are dt=0 and dt=True."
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


def timebase(roles: Roles, A: Floats, options: TimeOptions) -> Timebase:
    path, period = roles.workspace.path, roles.period()
    if period is None and not options.are_given:
        sentences = [f"{path} does not say whether its plant is continuous or discrete. It was taken as discrete."]
        sentences += [LOOKS_CONTINUOUS] if looks_continuous(A) else []
        sentences += [f"It also holds {pair} (--var A={pair.A})." for pair in roles.choice.rivals]
        return Timebase(True, None, "Taken as discrete: the file does not say.", " ".join([*sentences, SETTLE]))
    if period is None or _is_overruled(period, options, roles.workspace.script is not None):
        dt, reason = 0.0 if options.continuous else options.dt or True, "the options say so"
        if period and period.evidence is Evidence.call and bool(dt) != bool(period.dt):
            roles.warn(f"{path} was taken in {time_base_text(dt)}, as the options say, although {period.reason}.")
        period = Period(dt, reason + (f", although {period.reason}" if period else ""), Evidence.option)
    elif options.dt is not None:
        _check_agreement(path, period, options.dt)
    if period.dt:
        return _discrete(path, period, A, options)
    note = f"Taken as continuous, since {period.reason}."
    if options.sample_time is not None:
        note += f" Sampled every {options.sample_time:g} by zero-order hold."
    return Timebase(options.sample_time or 0.0, options.sample_time, note)


def _is_overruled(period: Period, options: TimeOptions, is_script: bool) -> bool:
    is_loose = period.evidence is Evidence.guess or (is_script and period.evidence is Evidence.purpose)
    if options.dt is not None:
        return (is_loose or period.evidence is Evidence.call) and not _agree(options.dt, period.dt)
    return is_loose and bool(options.sample_time and period.dt) and not _agree(options.sample_time or 0, period.dt)


def _discrete(path: object, period: Period, A: Floats, options: TimeOptions) -> Timebase:
    try:
        systems.check_not_resampled(str(path), period.dt, options.sample_time)
    except InputError as error:
        raise InputError(f"{error}{period.way_out}", "sample_time") from None
    dt = options.dt if period.dt is True and options.dt else period.dt
    note, hint = f"Taken as discrete, since {period.reason}.", looks_continuous(A)
    if period.evidence is Evidence.guess and period.dt is not True and not options.dt and (period.is_doubtful or hint):
        doubt = f"That rests on the name alone, and {period.variable} may be the step of a simulation."
        sentences = [
            f"{path} was taken as discrete, since {period.reason}.",
            *[LOOKS_CONTINUOUS] * hint,
            doubt,
            OVERRULE,
        ]
        return Timebase(dt, None, f"{note} {doubt}", " ".join(sentences))
    if period.variable.lower() != "ts" or options.dt or not (options.sample_time or hint):
        return Timebase(dt, None, note)
    remedy = "If A and B are continuous, pass --var dt= with --continuous or --sample-time; if not, pass --discrete."
    warning = f"{path} was taken as discrete, since {period.reason}. {LOOKS_CONTINUOUS} {remedy}"
    return Timebase(dt, None, f"{note} {remedy}", warning if hint else None)


def _agree(one: float | bool, other: float | bool) -> bool:
    are_periods = one is not True and other is not True
    return bool(np.isclose(one, other, atol=0)) if are_periods else bool(one) == bool(other)


def _check_agreement(path: object, proof: Period, dt: float | bool) -> None:
    if not _agree(dt, proof.dt):
        raise InputError(
            f"The plant in {path} is in {time_base_text(proof.dt)}, since {proof.reason}, and not in "
            f"{time_base_text(dt)}. Leave out that option.{proof.way_out}",
            "dt",
        )
