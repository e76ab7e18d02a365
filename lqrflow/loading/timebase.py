"""Decide whether a file's plant is in discrete or continuous time."""

from typing import NamedTuple

import numpy as np

from flows.numerics.types import Floats
from flows.validation.arrays import real_array
from flows.validation.errors import InputError
from flows.validation.systems import check_not_resampled
from flows.validation.text import shape_text
from lqrflow.loading.workspace import Workspace


class Timebase(NamedTuple):
    sample_time: float | None  # at which to sample, if the plant is continuous
    note: str
    warning: str | None = None


def looks_continuous(A: Floats) -> bool:
    """Sampling puts poles near 1. Poles that lie to the left, or far outside the unit circle, suggest no sampling."""
    poles = np.linalg.eigvals(A)
    radius = np.abs(poles).max()
    rounding = 1e-6 * max(radius, 1)
    return bool(A.any() and poles.real.max() <= rounding) or radius > 5 or (radius > 1.01 and np.trace(A) <= rounding)


def _stated(workspace: Workspace) -> tuple[str, float | bool] | None:
    """The variable that gives the period, and its value: 0 for continuous time, True for an unknown period."""
    found = []
    for name in dict.fromkeys(workspace.find("dt", alias) for alias in ("dt", "Ts")):
        if name is None or (raw := workspace.read(name)) is None:
            continue
        value = real_array(name, raw)
        if value.size != 1 or (value.item() < 0 and value.item() != -1):
            shown = f"{value.item():g}" if value.size == 1 else shape_text(value.shape)
            raise InputError(
                f"{name} in {workspace.path} is {shown}, not a sampling period. Pass --var dt= to ignore it."
            )
        unknown = value.item() == -1 or (raw.dtype.kind == "b" and value.item())
        found.append((name, True if unknown else value.item()))
    if len({bool(value) for _, value in found}) > 1:
        raise InputError(
            f"{found[0][0]} and {found[1][0]} in {workspace.path} disagree on whether the plant is continuous. "
            f"Choose with --var dt={found[0][0]} or --var dt={found[1][0]}."
        )
    return found[0] if found else None


def timebase(workspace: Workspace, A: Floats, sample_time: float | None) -> Timebase:
    path, stated = workspace.path, _stated(workspace)
    if stated and stated[1]:
        name, period = stated
        override = "If A and B are continuous after all, pass --var dt= with --sample-time."
        try:
            check_not_resampled(str(path), period, sample_time)
        except InputError as error:
            raise InputError(f"{error} {override}", "sample_time") from None
        doubtful = period is not True and (sample_time is not None or looks_continuous(A))
        return Timebase(None, f"Taken as discrete, since {name} = {period}.{f' {override}' if doubtful else ''}")
    if sample_time is not None:
        return Timebase(sample_time, f"Taken as continuous, and sampled every {sample_time} by zero-order hold.")
    option = "pass --sample-time SECONDS (sample_time= in Python) to sample it"
    if stated:
        raise InputError(f"{path} holds a continuous-time plant ({stated[0]} = 0): {option}.", "sample_time")
    warning = f"A in {path} looks like a continuous-time plant, and the file does not say. If it is one, {option}."
    return Timebase(None, "Taken as discrete: the file does not say.", warning if looks_continuous(A) else None)
