"""Whether a gain stabilizes the plant."""

import numpy as np
from numpy.typing import ArrayLike

from flows.numerics.lyapunov import is_stable
from flows.numerics.spectra import spectral_radius
from flows.numerics.types import Floats
from flows.problem import Problem, as_gain, check_problem
from flows.validation.errors import InputError

MARGIN = 1e-12  # a pole nearer than this to the unit circle counts as on it
QUICK_SQUARINGS = 7  # together they still cost less than the eigenvalues


def clearly_stabilizes(problem: Problem, K: Floats) -> bool:
    """Whether a power of A − BK has a norm below 1, which proves it stable."""
    with np.errstate(all="ignore"):
        return bool(is_stable(problem.A - problem.B @ K, QUICK_SQUARINGS))


def closed_loop_radius(problem: Problem, K: Floats) -> float:
    """ρ(A − BK); infinite if that matrix overflows."""
    with np.errstate(all="ignore"):
        F = problem.A - problem.B @ K
    return spectral_radius(F) if np.isfinite(F).all() else np.inf


def stabilizes(problem: Problem, K: Floats) -> bool:
    """Whether ρ(A − BK) < 1 by a margin that rounding cannot explain."""
    return clearly_stabilizes(problem, K) or closed_loop_radius(problem, K) < 1 - MARGIN


def stabilizing_gain(problem: Problem, name: str, value: ArrayLike) -> Floats:
    check_problem(problem)
    K = as_gain(problem, name, value)
    if not stabilizes(problem, K):
        radius = closed_loop_radius(problem, K)
        remedy = "Leave it out to have one found." if name == "K0" else "stabilize(problem) finds one that does."
        if stabilizes(problem, -K):
            remedy = f"Its negative does: the convention here is u = −Kx, so pass −{name}."
        raise InputError(
            f"{name} does not stabilize the plant: A − B·{name} has spectral radius {radius:.6g}, "
            f"which must be below 1. {remedy}",
            name,
        )
    return K
