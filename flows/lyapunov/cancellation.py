"""When squaring a matrix loses digits, and a change of coordinates after which it does not.

Where few inputs must move many poles, the powers of F grow by many decades before they decay. Squaring such a
power P cancels large terms. They show on the diagonal of |P||P|, whose trace does not depend on the units.
"""

import numpy as np

from flows.types import TINY, Floats

MOST_CANCELLATION = 1e4  # per state. The sums then lose about as many digits as this has
MOST_FOR_POLES = 1e6  # eigenvalues lose that many once, and not again with each term
DECISIVE = 1e8  # up to this much, a trace is still known well enough to prove F unstable
CONTRACTING = 0.5  # a power of F with ‖P‖² below this proves F stable, with room for rounding
MOST_ROUNDS = 45  # 2⁴⁵ terms reach poles within 1e-12 of the unit circle, and none that are on it


class Cancellation(ArithmeticError):
    """These coordinates do not suit the closed loop. Only code on NumPy raises it."""


def cancellation(P: Floats, least: float) -> float:
    """The terms of Tr P², against what they would be without cancelling, or against `least` if that is more."""
    sizes = np.abs(P)
    terms = float(np.vdot(sizes, sizes.T))
    if terms <= least:
        return 1.0
    return terms / max(least, abs(float(np.vdot(P, P.T))), float(P.trace() ** 2))


def has_ill_conditioned_poles(F: Floats, unit: float) -> bool:
    """Whether the eigenvalues are what is left of far larger terms. Those below `unit` need no relative accuracy."""
    least = len(F) * unit**2 + TINY
    return float(np.vdot(F, F)) > MOST_FOR_POLES * least and cancellation(F, least) > MOST_FOR_POLES


def _is_growing(P: Floats, room: float = 1) -> bool:
    """A trace above n proves that a power of F has an eigenvalue outside the unit circle."""
    return bool(max(abs(P.trace()), abs(np.vdot(P, P.T))) > room * len(P))


def proves_instability(P: Floats) -> bool:
    """Whether this power proves F unstable. If not, and its square would lose digits, `Cancellation` is raised."""
    found = cancellation(P, len(P))
    if found < DECISIVE and _is_growing(P, 2):
        return True
    if found > MOST_CANCELLATION:
        raise Cancellation
    return False


def rounding_growth(F: Floats) -> tuple[float, float]:
    """The two factors by which the sums of a stable F magnify rounding: their number of terms, and cancellation."""
    P, terms, worst = F, 2.0, 1.0
    while CONTRACTING <= (square_norm := float(np.vdot(P, P))) < np.inf and terms < 2.0**MOST_ROUNDS:
        if square_norm > 2 * worst * len(P):  # the norm bounds it, and a factor of two does not matter
            worst = max(worst, cancellation(P, len(P)))
        P, terms = P.dot(P), 2 * terms
    return terms, worst


def contracting_factor(F: Floats) -> Floats:
    """An upper triangular T for which TFT⁻¹ is a contraction: TᵀT = Σₜ (Fᵗ)ᵀFᵗ. An unstable F is scaled down first.

    This is doubling on the factor. Each round moves to the coordinates found so far, so no power grows.
    """
    identity = np.eye(len(F))
    P, T = F / max(np.abs(np.linalg.eigvals(F)).max(), 1) ** 2, identity
    for _ in range(MOST_ROUNDS):
        factor = np.linalg.qr(np.vstack([identity, P]), mode="r")
        P, T = factor @ P @ np.linalg.inv(factor), factor @ T
        P = P @ P
        if _is_growing(P) or not np.vdot(P, P) >= CONTRACTING:  # on a hard loop, rounding can make it grow
            break
    return T
