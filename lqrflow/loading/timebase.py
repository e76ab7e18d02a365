"""Whether a file's plant is in discrete or continuous time.

Where the file proves it, that holds. Otherwise the user's word does. Failing both, the plant is taken as
discrete, with a warning. What the poles look like never decides: it only adds a hint.
"""

from typing import NamedTuple

import numpy as np

from flows.numerics.types import Floats
from flows.validation import arrays, systems
from flows.validation.errors import InputError
from flows.validation.text import shape_text, time_base_text
from lqrflow.loading.pairs import Choice, Pair, period_name, same_plant, system_pairs
from lqrflow.loading.workspace import Workspace

PERIOD_NAMES = ("dt", "Ts", "tsam", "lti.tsam")
UNKNOWN_PERIOD = -1  # as MATLAB and Octave write it
# Hints. Sampling puts poles near 1: hardly beyond the first radius, and beyond the second only with a positive trace.
FAR_RADIUS, UNSTABLE_RADIUS = 5, 1.01
POLE_ROUNDING = 1e-6  # of the largest pole, as for a double one

SETTLE = (
    "If it is continuous, pass --continuous, or --sample-time SECONDS to sample it; if it is discrete, pass "
    "--discrete. In Python those are dt=0, sample_time= and dt=True."
)
LOOKS_CONTINUOUS = "Its poles look like those of a continuous plant."


class Wish(NamedTuple):
    """What the user says: `dt` is the time base of the file's matrices."""

    dt: float | bool | None = None
    sample_time: float | None = None

    @property
    def continuous(self) -> bool:
        return self.dt == 0 or (self.dt is None and self.sample_time is not None)

    def checked(self) -> "Wish":
        dt = None if self.dt is None else systems.time_base(self.dt)
        sample_time = None if self.sample_time is None else arrays.number("sample_time", self.sample_time)
        if dt and sample_time is not None:
            raise InputError(
                "--sample-time samples a continuous plant, and --discrete (dt= in Python) says that this one is "
                "discrete already. Leave out one of them.",
                "sample_time",
            )
        return Wish(dt, sample_time)


class Proof(NamedTuple):
    dt: float | bool
    reason: str
    way_out: str = ""  # for a user who knows better
    is_loose: bool = False  # a workspace's Ts, which may be the period that a script was about to sample at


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


def stated_period(workspace: Workspace) -> Proof | None:
    """The variable that gives the period. One in the plant's own struct or object overrules those outside it."""
    names = [name for name in dict.fromkeys(workspace.find("dt", alias) for alias in PERIOD_NAMES) if name]
    names = [name for name in names if name.startswith(workspace.scope)] or names
    found = {name: dt for name in names if (dt := _read_period(workspace, name)) is not None}
    if len(set(map(bool, found.values()))) > 1:
        first, second = list(found)[:2]
        raise InputError(
            f"{first} and {second} in {workspace.path} disagree on whether the plant is continuous. "
            f"Choose with --var dt={first} or --var dt={second}."
        )
    for name, dt in found.items():
        reason = f"{name} = {'true' if dt is True else format(dt, 'g')}"
        return Proof(dt, reason, f" If {name} is something else, pass --var dt=.", is_loose=name.lower() == "ts")
    return None


def known_periods(workspace: Workspace, wish: Wish) -> list[float]:
    """The periods at which the file's plant may have been sampled."""
    values = [*wish, *(workspace.peek(workspace.find("dt", alias)) for alias in PERIOD_NAMES)]
    numbers = [np.asarray(value) for value in values if value is not None and np.size(value) == 1]
    return [float(number.item()) for number in numbers if number.dtype.kind in "fiu" and number > 0]


def _read_period(workspace: Workspace, name: str) -> float | bool | None:
    if (raw := workspace.read(name)) is None:
        return None
    value = arrays.real_array(name, raw)
    if value.size != 1 or (value.item() < 0 and value.item() != UNKNOWN_PERIOD):
        shown = f"{value.item():g}" if value.size == 1 else shape_text(value.shape)
        raise InputError(f"{name} in {workspace.path} is {shown}, not a sampling period. Pass --var dt= to ignore it.")
    return True if value.item() == UNKNOWN_PERIOD or (raw.dtype.kind == "b" and value.item()) else value.item()


def _proof(workspace: Workspace, choice: Choice) -> Proof | None:
    if sampling := choice.sampling:
        other = sampling.discrete if choice.pair == sampling.continuous else sampling.continuous
        dt = 0.0 if choice.pair == sampling.continuous else sampling.period
        return Proof(dt, str(sampling), f" The other pair is --var A={other.A}.")
    if choice.pair and (proof := _from_objects(workspace, choice.pair)):
        return proof
    name, stated = choice.pair.A.lower() if choice.pair else "", stated_period(workspace)
    if name.endswith(("cont", "continuous")):
        return Proof(0.0, "the name of A says so")
    if name.endswith("discrete"):
        return stated if stated and stated.dt else Proof(True, "the name of A says so")
    # A period beside several pairs may belong to any of them, and one beside Ac to its sampled form.
    return None if stated and stated.dt and (choice.rivals or name.endswith("c")) else stated


def _from_objects(workspace: Workspace, pair: Pair) -> Proof | None:
    """An object that was made of the same A and B knows their time base."""
    if "dt" in workspace.chosen or workspace.system_of(pair.A):
        return None
    twins = [period_name(workspace, other) for other in system_pairs(workspace) if same_plant(workspace, pair, other)]
    periods = {_read_period(workspace, name): name for name in twins if name}
    if len(periods) != 1 or None in periods:
        return None
    ((dt, name),) = periods.items()
    return Proof(dt or 0.0, f"the object {workspace.system_of(name)} has the same A and B", " --var dt= ignores it.")


def timebase(workspace: Workspace, choice: Choice, A: Floats, wish: Wish) -> Timebase:
    path, proof = workspace.path, _proof(workspace, choice)
    if proof is None and wish == Wish():
        sentences = [f"{path} does not say whether its plant is continuous or discrete. It was taken as discrete."]
        sentences += [LOOKS_CONTINUOUS] if looks_continuous(A) else []
        sentences += [f"It also holds {pair} (--var A={pair.A})." for pair in choice.rivals]
        return Timebase(True, None, "Taken as discrete: the file does not say.", " ".join([*sentences, SETTLE]))
    if proof is None:
        proof = Proof(0.0 if wish.continuous else wish.dt or True, "the options say so")
    elif wish.dt is not None:
        _check_agreement(path, proof, wish.dt)
    return _discrete(path, proof, A, wish) if proof.dt else _continuous(proof, wish.sample_time)


def _continuous(proof: Proof, sample_time: float | None) -> Timebase:
    note = f"Taken as continuous, since {proof.reason}."
    if sample_time is None:
        return Timebase(0.0, None, note)
    return Timebase(sample_time, sample_time, f"{note} Sampled every {sample_time:g} by zero-order hold.")


def _discrete(path: object, proof: Proof, A: Floats, wish: Wish) -> Timebase:
    try:
        systems.check_not_resampled(str(path), proof.dt, wish.sample_time)
    except InputError as error:
        raise InputError(f"{error}{proof.way_out}", "sample_time") from None
    dt, note = wish.dt if proof.dt is True and wish.dt else proof.dt, f"Taken as discrete, since {proof.reason}."
    if not proof.is_loose or wish.dt or not (wish.sample_time or looks_continuous(A)):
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
