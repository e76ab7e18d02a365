"""The exponential rate of a sampled error, without the samples at which it has levelled off."""

import numpy as np

from flows.types import TINY, Floats

FITTED_SHARE = 1 / 3  # of the decades that the error falls: the last ones
RATE_CHANGE = 1.25  # from one decade to the next, at which an exponential decay has ended
NOISE_MARGIN = 30  # an error within this factor of a noise floor is bent by it
STRAIGHT = 0.02  # of its fall: how far a line may bend
FEWEST_FOR_SCATTER = 8  # samples, from which their quartiles mean something


def count_before_plateau(t: Floats, errors: Floats, accuracy: float) -> int:
    """How many of the first samples show the decay itself, and not the noise floor that follows it.

    A slow mode looks like a plateau too, so errors above `accuracy` are believed unless they only scatter.
    Smaller ones count as far as they are seen to fall exponentially.
    """
    envelope = np.maximum.accumulate(errors[::-1])[::-1]  # bridges the dips of an oscillation
    believed = int(np.count_nonzero(envelope > max(accuracy, NOISE_MARGIN * _scatter_level(t, errors))))
    bent = believed + np.flatnonzero(~_keeps_its_rate(t, envelope)[believed:])
    if not bent.size:
        return len(t)
    return max(believed, int(np.count_nonzero(envelope > NOISE_MARGIN * envelope[bent[0]])))


def _scatter_level(t: Floats, errors: Floats) -> float:
    """The largest error of the second half, if that half falls by less than it scatters. Otherwise 0."""
    middle, late = t.searchsorted([t[-1] / 2, 3 * t[-1] / 4])
    third_quarter, last_quarter = errors[middle:late], errors[late:]
    if min(len(third_quarter), len(last_quarter)) < FEWEST_FOR_SCATTER:
        return 0.0
    lower, median, upper = np.quantile(np.log(last_quarter + TINY), [0.25, 0.5, 0.75])
    fall = np.median(np.log(third_quarter + TINY)) - median
    return float(errors[middle:].max()) if fall <= upper - lower else 0.0


@np.errstate(all="ignore")
def _keeps_its_rate(t: Floats, envelope: Floats) -> np.ndarray:
    """For each sample, whether the decade before it and the decade before that have the same rate."""
    depth = -np.log10(envelope + TINY)
    decade_before = np.maximum(depth.searchsorted(depth - 1, "right") - 1, 0)
    rate = (depth - depth[decade_before]) / (t - t[decade_before])
    ratio = rate / rate[decade_before]
    return (ratio > 1 / RATE_CHANGE) & (ratio < RATE_CHANGE)


def ends_exponentially(t: Floats, errors: Floats) -> bool:
    """Whether the logarithm of the error is a straight line over the second half, and falls by a decade."""
    t, logs = t[t >= t[-1] / 2], np.log10(errors[t >= t[-1] / 2] + TINY)
    if len(np.unique(t)) < 3 or (fall := logs[0] - logs[-1]) < 1:
        return False
    return bool(np.abs(logs - np.interp(t, t[[0, -1]], logs[[0, -1]])).max() < STRAIGHT * fall)


def final_level(t: Floats, errors: Floats) -> float:
    """The largest error of the last fifth of the time, if it has stopped falling there. Otherwise infinite."""
    first, second = np.array_split(errors[t >= 0.8 * t[-1]], 2)
    return float(max(first.max(), second.max())) if second.size and second.max() > first.max() / 2 else np.inf


def exponential_rate(t: Floats, errors: Floats) -> float:
    """The least-squares slope of −log(error) over the last of its decades. It needs two different times."""
    logs = np.log(errors + TINY)
    early = np.flatnonzero((logs >= logs[-1] + FITTED_SHARE * (logs.max() - logs[-1])) & (t < t[-1]))
    first = early[-1] if early.size else 0
    span = t[-1] - t[first]
    return float(-np.polyfit((t[first:] - t[first]) / span, logs[first:], 1)[0] / span)
