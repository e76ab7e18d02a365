"""Whether a gain stabilizes the plant. Under a discount that means the discounted plant, whose cost is finite."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flows.closed_loop import ClosedLoop
from flows.dynamics.base import Dynamics, margin_of, measure_of
from flows.frame import similar_loop
from flows.problem import Problem, as_gain, check_problem, plant_of, relaxation_of, undiscounted_plant, unstructured
from flows.runtime.threads import one_blas_thread
from flows.types import EPS, Floats
from flows.validation.errors import InputError

MARGIN = 1e-12  # a pole that is relatively nearer than this to the edge of stability counts as on it
SAFE_MARGIN = 1e-8  # one that is farther is taken at its word
MOST_NAMED = 6  # states in a message
ENTRY_ROUNDING = 4 * EPS  # by which an entry of A − BK may be off, relatively
QUICK_SQUARINGS = 7  # of A − BK: together they still cost less than the eigenvalues


@np.errstate(all="ignore")
def clearly_stabilizes(problem: Problem, K: Floats) -> bool:
    """Whether a few squarings prove the closed loop stable."""
    return bool(ClosedLoop(plant_of(problem), K).is_stable(QUICK_SQUARINGS))


@np.errstate(all="ignore")
def stabilizes(problem: Problem, K: Floats) -> bool:
    """Whether the closed loop is stable by a margin that rounding cannot explain."""
    plant = plant_of(problem)
    if not np.isfinite(plant.closed(K)).all():
        return False
    if clearly_stabilizes(problem, K):
        return True
    dynamics, F = similar_loop(plant, K)
    margin, scale = margin_of(dynamics, F)
    return bool(margin > MARGIN * scale and (margin > SAFE_MARGIN * scale or _outlasts_rounding(dynamics, F)))


def _outlasts_rounding(dynamics: Dynamics, F: Floats) -> bool:
    """Whether F stays stable when its entries move by their rounding, which matters where large ones cancel."""
    signs = np.random.default_rng(0).choice([-1, 1], F.shape)
    moved = (F * (1 + change * signs) for change in (-ENTRY_ROUNDING, ENTRY_ROUNDING))
    return all(measure_of(dynamics, other) < dynamics.region.edge for other in moved)


def closed_loop_poles(problem: Problem, K: Floats) -> NDArray[np.complex128]:
    """The slowest first, and of a pair the upper one."""
    with one_blas_thread(problem.n):
        poles = np.linalg.eigvals(similar_loop(undiscounted_plant(problem), K)[1]).astype(complex)
    return poles[np.lexsort((-poles.imag, -plant_of(problem).dynamics.region.pole_measure(poles)))]


def open_loop_poles(problem: Problem) -> NDArray[np.complex128]:
    """The plant's alone."""
    return closed_loop_poles(unstructured(problem), np.zeros((problem.m, problem.n)))


@np.errstate(all="ignore")
def stability_measure(problem: Problem, K: Floats) -> float:
    """The spectral radius, abscissa or mean-square radius, with no discount. Infinite if A − BK overflows."""
    dynamics, F = similar_loop(undiscounted_plant(problem), K)
    return float(measure_of(dynamics, F)) if np.isfinite(F).all() else np.inf


def mean_square_radius(problem: Problem, K: ArrayLike) -> float:
    """ρ(Σᵢ Fᵢ ⊗ Fᵢ): the factor by which the state's mean square changes per step. K stabilizes if it is below 1.

    Args:
        problem: a plant in discrete time. Without noise, the result is the square of ρ(A − BK).
        K: any gain, stabilizing or not.

    Example:
        >>> lf.mean_square_radius(lf.Problem(A=1, B=1, noise=[(None, 2)]), K=0.5)
        1.25
    """
    check_problem(problem)
    if not problem.dt:
        raise InputError("The mean-square radius is for discrete time, not continuous. Look at the poles.", "problem")
    return stability_measure(problem, as_gain(problem, "K", K)) ** (2 / plant_of(problem).dynamics.power)


def plant_pole(problem: Problem, pole: complex) -> complex:
    """From a pole of the discounted loop to that of the plant's own."""
    return plant_of(problem).dynamics.discounting.unrelaxed(pole, relaxation_of(problem))


def pole_text(problem: Problem, pole: complex) -> str:
    return plant_of(problem).dynamics.region.pole_text(plant_pole(problem, pole))


def states_text(problem: Problem, states: list[int]) -> str:
    """Such as "the states angle and rate"."""
    names = [problem.states[i] if problem.states else f"x[{i}]" for i in states[:MOST_NAMED]]
    names += [f"{len(states) - MOST_NAMED} more"] if len(states) > MOST_NAMED else []
    return f"the state {names[0]}" if len(names) == 1 else f"the states {', '.join(names[:-1])} and {names[-1]}"


@np.errstate(all="ignore")
def is_lost_to_rounding(problem: Problem, K: Floats) -> bool:
    """For a gain that does not count as stabilizing: whether it is so large that its slow poles prove nothing."""
    plant = plant_of(problem)
    dynamics, F = similar_loop(plant, K)
    if not np.isfinite(F).all():
        return False
    (margin, scale), open_loop_scale = margin_of(dynamics, F), margin_of(plant.dynamics, plant.A)[1]
    is_on_edge = abs(margin) <= SAFE_MARGIN * open_loop_scale
    return bool(margin > -SAFE_MARGIN * scale and not is_on_edge)


def instability_text(problem: Problem, K: Floats) -> str:
    """Such as "spectral radius 1.2, which must be below 1"."""
    if is_lost_to_rounding(problem, K):
        return f"a gain of size {np.abs(K).max():.0e}, beside which its slow poles are lost to rounding"
    name, discounted = plant_of(problem).dynamics.words.measure_name, " at this discount" * (problem.discount < 1)
    bound = plant_pole(problem, plant_of(problem).edge) ** plant_of(problem).dynamics.power
    return f"{name} {stability_measure(problem, K):.6g}, which must be below {bound:.6g}{discounted}"


def discount_warning(problem: Problem, K: Floats) -> str | None:
    """A discounted cost is finite even where the state grows slowly, or stays as it is."""
    dynamics = plant_of(problem).dynamics
    if problem.discount == 1 or (measure := stability_measure(problem, K)) < dynamics.region.edge:
        return None
    found = f"A − BK has {dynamics.words.measure_name} {measure:.6g}"
    return f"The discounted cost is finite, but the state does not decay: {found}."


def stabilizing_gain(problem: Problem, name: str, value: ArrayLike) -> Floats:
    check_problem(problem)
    K = as_gain(problem, name, value)
    if not stabilizes(problem, K):
        remedy = "Leave it out to have one found." if name == "K0" else "stabilize(problem) finds one that does."
        if stabilizes(problem, -K):
            convention = "[u; ξ′] = −K[y; ξ]" if problem.order else "u = −Kx"
            remedy = f"Its negative does: the convention here is {convention}, so pass −{name}."
        loop = "the closed loop" if problem.order else f"A − B·{name}" + "·C" * (problem.C is not None)
        sense = plant_of(problem).dynamics.words.sense
        fault = "cannot be shown to" if is_lost_to_rounding(problem, K) else "does not"
        raise InputError(
            f"{name} {fault} stabilize the plant{sense}: {loop} has {instability_text(problem, K)}. {remedy}", name
        )
    return K
