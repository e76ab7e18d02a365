"""Whether one plant is another, sampled."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flows.types import Floats

# Of ‖Ad − I‖: up to this, Ad counts as A sampled. That allows for printed digits, and no unrelated matrix comes near.
MISMATCH = 1e-2
REFINEMENTS = 8  # Gauss-Newton steps towards a period that the file does not state


@np.errstate(all="ignore")
def sampling_period(A: Floats, B: Floats, Ad: Floats, Bd: Floats, stated: list[float]) -> float | None:
    """The period at which A becomes Ad. One that must be guessed is a proof only if it takes B to Bd as well."""
    n = len(A)
    if np.array_equal(A, Ad):  # a large A is nearly its own step by Euler's rule
        return None
    for period in stated:
        if _is_sampled(A, Ad, period):
            return period
    if B.shape != Bd.shape or n == 1:
        return None
    below = np.zeros((B.shape[1], n + B.shape[1]))
    whole, whole_d = np.block([[A, B], [below]]), np.block([[Ad, Bd], [np.eye(len(below), n + len(below), k=n)]])
    for period in _guesses(whole, whole_d):
        if period > 0 and _is_sampled(whole, whole_d, period):
            return period
    return None


def _is_sampled(A: Floats, Ad: Floats, period: float) -> bool:
    """By a zero-order hold, by Euler's rule or by Tustin's."""
    identity, step = np.eye(len(A)), period * A
    allowed = MISMATCH * np.linalg.norm(Ad - identity)
    mismatches = Ad - _exp(step), Ad - identity - step, Ad - identity - step @ (Ad + identity) / 2
    return any(np.linalg.norm(mismatch) <= allowed for mismatch in mismatches)


def _guesses(A: Floats, Ad: Floats) -> Iterator[float]:
    by_determinant = np.linalg.slogdet(Ad)[1] / np.trace(A)  # det exp(TA) = exp(T·Tr A)
    by_euler = np.vdot(A, Ad - np.eye(len(A))) / np.vdot(A, A)
    for period in (by_determinant, by_euler):
        first = period
        for _ in range(REFINEMENTS):
            held = _exp(period * A)
            period += np.vdot(A @ held, Ad - held) / np.linalg.norm(A @ held) ** 2
        yield from (float(f"{guess:.6g}") for guess in (period, first))


def _exp(Z: Floats) -> Any:
    from scipy.linalg import expm

    return expm(Z) if np.isfinite(Z).all() else np.nan * Z
