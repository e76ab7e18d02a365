"""What a file itself says of its time base: by a period, a name, an object, or a pair that is another sampled."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from flows.validation import arrays
from flows.validation.errors import InputError
from flows.validation.text import shape_text
from lqrflow.loading.pairs import Choice, Pair, period_name, same_plant, system_pairs
from lqrflow.loading.workspace import Workspace

PERIOD_NAMES = ("dt", "Ts", "tsam", "lti.tsam")
UNKNOWN_PERIOD = -1  # as MATLAB and Octave write it


class Proof(NamedTuple):
    dt: float | bool
    reason: str
    way_out: str = ""  # for a user who knows better
    is_loose: bool = False  # a workspace's Ts, which may be the period that a script was about to sample at


def _stated_period(workspace: Workspace) -> Proof | None:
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


def known_periods(workspace: Workspace, given: Iterable[float | bool | None]) -> list[float]:
    """The periods at which the file's plant may have been sampled: its own, and those `given`."""
    values = [*given, *(workspace.peek(workspace.find("dt", alias)) for alias in PERIOD_NAMES)]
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


def proof_of(workspace: Workspace, choice: Choice) -> Proof | None:
    if sampling := choice.sampling:
        other = sampling.discrete if choice.pair == sampling.continuous else sampling.continuous
        dt = 0.0 if choice.pair == sampling.continuous else sampling.period
        return Proof(dt, str(sampling), f" The other pair is --var A={other.A}.")
    if choice.pair and (proof := _from_objects(workspace, choice.pair)):
        return proof
    name, stated = choice.pair.A.lower() if choice.pair else "", _stated_period(workspace)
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
