"""Steepest descent in the metric ⟨V, V⟩ = Tr(VᵀLVY^γ), among the gains that a structure allows.

With outputs, S takes the place of Y. At γ = 1 the result does not depend on the coordinates of what is fed back.
"""

from typing import Any

from flows.closed_loop import ClosedLoop
from flows.numerics.linalg import power_derivative, times_power
from flows.types import Array


def is_natural(gamma: Any) -> bool:
    return isinstance(gamma, int) and gamma == 1


def allowed_descent(loop: ClosedLoop, L: Array, gamma: Any) -> Array:
    """The V with LVS^γ = −∇f on the free entries. None is L = I."""
    if is_natural(gamma) and (inner := loop.inner) is not loop:
        return loop.outward(allowed_descent(inner, L, gamma))
    return -loop.plant.any_structure.solve(L, loop.S, gamma, loop.gradient)


def allowed_derivative(loop: ClosedLoop, d: Any, L: Array, dL: Array, gamma: float) -> Array:
    """V′, where `d` is the `Derivative` of the matrices."""
    if is_natural(gamma) and (inner := loop.inner) is not loop:
        return loop.outward(allowed_derivative(inner, d.inner, L, dL, gamma))
    V = allowed_descent(loop, L, gamma)
    change = 0.0 if L is None else times_power(dL @ V, loop.S, gamma)
    change = change + (V if L is None else L @ V) @ power_derivative(loop.S, gamma, d.S)
    return -loop.plant.any_structure.solve(L, loop.S, gamma, d.gradient + change)
