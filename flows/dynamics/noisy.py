"""Multiplicative noise: x⁺ = Ax + Bu + Σᵢ wᵢ(Aᵢx + Bᵢu), with independent wᵢ of mean 0 and variance 1.

With Fᵢ = Aᵢ − BᵢK, and sums that include F₀ = F and B₀ = B:

    X = Σᵢ FᵢᵀXFᵢ + W    H = R + Σᵢ BᵢᵀXBᵢ
    Y = Σᵢ FᵢYFᵢᵀ + Σ    M = RK − Nᵀ − Σᵢ BᵢᵀXFᵢ

A gain stabilizes when the state's mean square decays, that is, when ρ(Σᵢ Fᵢ ⊗ Fᵢ) < 1.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from flows.dynamics.base import Kernel
from flows.dynamics.discrete import Discrete
from flows.lyapunov import second_moments
from flows.lyapunov.doubling import Pair
from flows.runtime.backend import namespace
from flows.types import Array, Floats


class Noisy(Discrete):
    """A and B are the stacks of the Aᵢ and Bᵢ. After `under`, A holds the Fᵢ."""

    name = "noisy"
    measure_name, measure_symbol = "mean-square radius", r"$\rho(\sum_i F_i \otimes F_i)$"
    column = "mean_square_radius"
    sense = " in mean square"
    has_papers_bounds = has_modes = False

    def __init__(self, A: Array, B: Array) -> None:
        self.A, self.B = A, B

    def under(self, gain: Array) -> Noisy:
        return Noisy(self.A - self.B @ gain[..., None, :, :], self.B)

    def scaled(self, g: Any) -> Noisy:
        return Noisy(g * self.A, g * self.B)

    def transformed(self, similar: Callable[[Floats], Floats], inputs: Callable[[Floats], Floats]) -> Noisy:
        return Noisy(np.array([similar(A) for A in self.A]), np.array([inputs(B) for B in self.B]))

    @property
    def noise(self) -> tuple[Array, Array]:
        return self.A, self.B

    def with_nominal(self, F: Array) -> Array:
        """F₀, F₁, …"""
        return namespace(F).concatenate([F[..., None, :, :], self.A], axis=-3)

    def solve(self, kernel: Kernel, F: Array, W: Array, S: Array) -> Pair:
        return second_moments.solve(self.with_nominal(F), W, S)

    def is_stable(self, F: Array, most_rounds: int = 0) -> Any:
        return second_moments.is_stable(self.with_nominal(F))

    def measure(self, F: Array) -> Array:
        return second_moments.radius(self.with_nominal(F))

    def margin(self, F: Array) -> tuple[float, float]:
        return self.edge - self.measure(F), 1.0

    def decay_rate(self, measure: float) -> float:
        return super().decay_rate(measure) / 2

    def bound(self, g: float) -> float:
        return g**-2

    def reciprocal(self, measure: Array) -> Array:
        return super().reciprocal(measure**0.5)

    def noise_in_H(self, X: Callable[[], Array]) -> Array:
        return (self.B.mT @ X()[..., None, :, :] @ self.B).sum(axis=-3)

    def noise_in_M(self, X: Callable[[], Array]) -> Array:
        return (self.B.mT @ X()[..., None, :, :] @ self.A).sum(axis=-3)
