"""When a run first comes within a given distance of its limit."""

from __future__ import annotations

from typing import Any

import numpy as np

from flows.resample import resampled, solver_times
from flows.runs.limit import limit_of
from flows.trajectory import Trajectory, start_of
from flows.types import TINY, Floats
from flows.validation import arrays
from flows.validation.errors import InputError

NARROW = 0.02  # of its time: within so short an interval, interpolation is right to far below 1%
SHORT_CHORD = 0.3  # of the distance asked for: the path moves no farther than this within it
PIECES = 24  # into which a wider one is cut
MOST_CUTS, MOST_INTERVALS = 12, 64  # the rounds of cutting, and the intervals that each takes up
BULGE = 0.25  # of a chord's length: how much nearer than the chord the path itself may come
SOLVER_ERROR, LOOSEST_RTOL = 1e-3, 1e-8  # rtol is the first share of the distance asked for, and at most the second
ROUGH = 1e-4  # of that distance: samples with a larger rtol are all computed again
OVERRUN = 1.05  # a more accurate flow may arrive a little later than the run did
ACCURACY = 0.01  # of the time that is returned
_NOT_AT_HAND = "Its field is not at hand, or has changed since. Sample it more densely there."


def arrival_time(run: Trajectory, error: float) -> float:
    """The flow time at which ‖K − K∞‖/‖K∞‖ first falls to `error`, where K∞ is the run's limit. It is right to 1%.

    A flow is integrated again around that time, so its samples may be few. An iteration arrives with its first
    iterate that is so near. Samples from elsewhere are interpolated, and refused if they are too few for that.

    Args:
        run: a flow or an iteration. Its limit is K*, or under a structure the minimum at which it ends. For a
            field of your own it is the gain at which that rests.
        error: the relative distance.

    Example:
        >>> flow = lf.integrate(lf.Problem(A=0.5, B=1, dt=0), "natural", K0=2)
        >>> round(lf.arrival_time(flow, 1e-3), 2)
        2.81
    """
    if not isinstance(run, Trajectory):
        raise InputError(f"run is a {type(run).__name__}. Pass a Trajectory, such as .flow of a comparison.", "run")
    error = arrays.number("error", error)
    limit = limit_of(run)
    if error < limit.resolution:
        raise InputError(
            f"The limit of this run is known only to a relative {limit.resolution:.1e}. Ask for a larger error.",
            "error",
        )
    rtol = min(SOLVER_ERROR * error, LOOSEST_RTOL)
    is_rough = run.settings.get("rtol", 0) > max(ROUGH * error, LOOSEST_RTOL)
    ts = solver_times(run)
    is_sparse = ts is not run.t
    ts = np.append(ts, OVERRUN * ts[-1]) if is_rough else ts
    samples = (resampled(run, ts, rtol) if is_rough or is_sparse else None) or run
    t, offsets = samples.t, limit.offsets(samples.K)
    if run.iteration is not None:
        i = _first_within(offsets, error)
        return float(t[i]) if i and run.iteration[i] - run.iteration[i - 1] == 1 else _crossing(t, offsets, error)
    if t[0] > 0 and (start := start_of(run)) is not None:
        t, offsets = np.append(0.0, t), np.vstack([limit.offsets(start[None]), offsets])
    for _ in range(MOST_CUTS):
        ts = _finer_times(t, offsets, error)
        if not ts.size:
            break
        if (fine := resampled(run, ts, rtol)) is None:
            _check_no_hidden_pass(t, offsets, error)
            break
        t, first = np.unique(np.append(fine.t, t), return_index=True)  # of two at one time, the new sample stays
        offsets = np.vstack([limit.offsets(fine.K), offsets])[first]
    return _crossing(t, offsets, error)


def _first_within(offsets: Floats, error: float) -> int:
    distances = np.linalg.norm(offsets, axis=1)
    if not (distances <= error).any():
        raise InputError(
            f"The run comes no nearer to its limit than a relative {distances.min():.2g}. Ask for a larger error, "
            "or run it longer or to a smaller tol.",
            "error",
        )
    return int(np.argmax(distances <= error))


def _may_pass(t: Floats, offsets: Floats, error: float) -> tuple[Any, Floats]:
    """For each wide interval: whether the path may first come so near in it, and where its chord is nearest."""
    start, chord = offsets[:-1], np.diff(offsets, axis=0)
    lengths, is_within = np.linalg.norm(chord, axis=1), np.linalg.norm(offsets, axis=1) <= error
    nearest = np.clip(-np.sum(start * chord, axis=1) / (lengths**2 + TINY), 0, 1)
    may_pass = np.linalg.norm(start + nearest[:, None] * chord, axis=1) <= error + BULGE * lengths
    is_before = np.cumsum(is_within)[:-1] == 0
    is_coarse = (np.diff(t) > NARROW * t[1:]) | (lengths > SHORT_CHORD * error)
    return may_pass & is_before & is_coarse, nearest


def _check_no_hidden_pass(t: Floats, offsets: Floats, error: float) -> None:
    """A path that swings past its limit may arrive between two samples which are both farther away."""
    may_pass, nearest = _may_pass(t, offsets, error)
    swings = may_pass & (nearest > 0) & (nearest < 1) & (np.linalg.norm(offsets[1:], axis=1) > error)
    if swings.any():
        i = int(np.argmax(swings))
        raise InputError(
            f"The run swings past its limit between t = {t[i]:.3g} and t = {t[i + 1]:.3g}, and its samples are too far "
            f"apart to tell how near it comes. {_NOT_AT_HAND}",
            "run",
        )


def _finer_times(t: Floats, offsets: Floats, error: float) -> Floats:
    """Those that cut up each wide interval in which the path may first come so near."""
    intervals, is_within = (
        np.flatnonzero(_may_pass(t, offsets, error)[0])[:MOST_INTERVALS],
        np.linalg.norm(offsets[-1]) <= error,
    )
    if not intervals.size:
        return np.empty(0)
    cuts = np.linspace(t[intervals], t[intervals + 1], PIECES + 1)
    return np.union1d(cuts, OVERRUN * t[-1:] if cuts.max() == t[-1] and is_within else [])


def _crossing(t: Floats, offsets: Floats, error: float) -> float:
    """Between the two samples around it, the distance is taken to fall exponentially."""
    i = _first_within(offsets, error)
    if i == 0 and t[0] > 0:
        raise InputError(f"The run has arrived by its first sample, at t = {t[0]:.3g}. Give earlier samples.", "run")
    if i == 0:
        return 0.0
    log_ratio = np.log((np.linalg.norm(offsets, axis=1) + TINY) / error)  # zero at the arrival
    time = _secant_root(t, log_ratio, i)
    if t[i] - t[i - 1] > NARROW * t[i] and _interpolation_error(t, log_ratio, i, time) > ACCURACY * time:
        raise InputError(
            f"The run arrives between t = {t[i - 1]:.3g} and t = {t[i]:.3g}, and its samples are too far apart to "
            f"tell when, to {ACCURACY:.0%}. {_NOT_AT_HAND}",
            "run",
        )
    return time


def _interpolation_error(t: Floats, y: Floats, i: int, root: float) -> float:
    """How far the true root of y may lie from this root of the secant through the samples i − 1 and i.

    Where y is convex or concave, it lies between that root and the root of either neighbouring secant.
    """
    neighbours = [_secant_root(t, y, j) for j in (i - 1, i + 1) if 0 < j < len(t) and y[j] < y[j - 1]]
    if not neighbours:
        return float(max(root - t[i - 1], t[i] - root))
    shifts = np.clip(neighbours, t[i - 1], t[i]) - root
    has_inflection = shifts.min() < 0 < shifts.max()
    return float(np.abs(shifts).max() if has_inflection else np.abs(shifts).min())


def _secant_root(t: Floats, y: Floats, i: int) -> float:
    """Where the line through the samples i − 1 and i is zero."""
    return float(t[i - 1] + (t[i] - t[i - 1]) * y[i - 1] / (y[i - 1] - y[i]))
