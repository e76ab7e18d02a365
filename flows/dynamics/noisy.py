"""Multiplicative noise: x⁺ = Ax + Bu + Σᵢ wᵢ(Aᵢx + Bᵢu), with independent wᵢ of mean 0 and variance 1.

With Fᵢ = Aᵢ − BᵢK, and sums that include F₀ = F and B₀ = B:

    X = Σᵢ FᵢᵀXFᵢ + W    H = R + Σᵢ BᵢᵀXBᵢ
    Y = Σᵢ FᵢYFᵢᵀ + Σ    M = RK − Nᵀ − Σᵢ BᵢᵀXFᵢ

A gain stabilizes when the state's mean square decays, that is, when ρ(Σᵢ Fᵢ ⊗ Fᵢ) < 1.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from flows.dynamics.base import Kernel
from flows.dynamics.discrete import Discrete
from flows.dynamics.linearization import Linearization, plus_transpose
from flows.dynamics.parts import Words
from flows.lyapunov import second_moments
from flows.lyapunov.doubling import Pair
from flows.runtime.backend import namespace
from flows.types import Array, Floats


class Noisy(Discrete):
    """A and B are the stacks of the Aᵢ and Bᵢ. After `under`, A holds the Fᵢ."""

    has_modes, power = False, 2
    words = Words(
        name="noisy",
        equation="x⁺ = Ax + Bu + noise",
        measure_name="mean-square radius",
        measure_symbol=r"$\rho(\sum_i F_i \otimes F_i)$",
        column="mean_square_radius",
        sense=" in mean square",
        random_part="multiplicative noise",
    )

    def __init__(self, A: Array, B: Array) -> None:
        self.A, self.B = A, B

    @property
    def noise(self) -> list[tuple[Array, Array]]:  # type: ignore[override]
        return list(zip(self.A, self.B, strict=True))

    def with_nominal(self, F: Array) -> Array:
        """F₀, F₁, …"""
        return namespace(F).concatenate([F[..., None, :, :], self.A], axis=-3)

    def solve(self, kernel: Kernel, F: Array, W: Array, S: Array) -> Pair:
        return second_moments.solve(self.with_nominal(F), W, S)

    def solve_stack(self, F: Floats, sources: Floats, like: Floats, for_X: bool) -> Floats:
        """The equation of X or of Y at a stable F, for any sources. Each solution has the units of `like`."""
        Fs = self.with_nominal(F)
        return second_moments.solve_stack(Fs.mT if for_X else Fs, sources, second_moments.sizes_of(like))

    def linearized(self, loop: Any, rough: bool) -> Linearization:
        return NoisyLinearization(loop, self)

    def is_stable(self, F: Array, most_rounds: int = 0) -> Any:
        return second_moments.is_stable(self.with_nominal(F))

    def spectrum(self, F: Array) -> Array:
        return np.expand_dims(second_moments.radius(self.with_nominal(F)), -1)

    def step(self, transition: Floats, x: Floats, rng: np.random.Generator) -> Floats:
        return transition @ x + rng.standard_normal(len(self.A)) @ (self.A @ x)

    def under(self, gain: Array) -> Self:
        return type(self)(self.A - self.B @ gain[..., None, :, :], self.B)

    def transformed(self, similar: Callable[[Array], Array], inputs: Callable[[Array], Array]) -> Self:
        return type(self)(np.array([similar(A) for A in self.A]), np.array([inputs(B) for B in self.B]))

    def added_to_H(self, X: Callable[[], Array]) -> Array:
        return (self.B.mT @ X()[..., None, :, :] @ self.B).sum(axis=-3)

    def added_to_M(self, X: Callable[[], Array]) -> Array:
        return (self.B.mT @ X()[..., None, :, :] @ self.A).sum(axis=-3)


class NoisyLinearization(Linearization):
    """Each sum runs over all the Fᵢ and Bᵢ, and so does `Bt_dX`."""

    def __init__(self, loop: Any, dynamics: Noisy) -> None:
        super().__init__(loop)
        self.dynamics, self.Bs = dynamics, np.concatenate([self.B[None], dynamics.B])
        self.Fs = dynamics.with_nominal(self.equations.advanced(np.eye(len(loop.F)), loop.F))

    def Bt_dX(self, E: Floats) -> Floats:
        dX = self.dynamics.solve_stack(self.loop.F, plus_transpose(self.loop.M.T @ E), self.loop.X, for_X=True)
        return self.Bs.mT @ dX[..., None, :, :]

    def L_dY(self, L: Floats, E: Floats) -> Floats:
        sources = plus_transpose((self.Bs @ (E @ self.loop.Y)[..., None, :, :] @ self.Fs.mT).sum(axis=-3))
        return -L @ self.dynamics.solve_stack(self.loop.F, sources, self.loop.Y, for_X=False)

    def in_M(self, Bt_dX: Floats) -> Floats:
        return (Bt_dX @ self.Fs).sum(axis=-3)

    def in_H(self, Bt_dX: Callable[[], Floats]) -> Floats:
        terms = Bt_dX() @ self.Bs
        terms[..., 0, :, :] = self.equations.input_cost(lambda: terms[..., 0, :, :])
        return terms.sum(axis=-3)
