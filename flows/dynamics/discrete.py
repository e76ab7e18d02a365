"""Discrete time: x⁺ = Ax + Bu."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from flows.dynamics.base import Dynamics
from flows.dynamics.parts import Clock, Discounting, Equations, Region, Words
from flows.lyapunov import doubling
from flows.runtime.backend import namespace
from flows.types import Array, Floats
from flows.validation.text import complex_text

SAME_TIME = 1e-12  # relatively: 0.3/0.1 is three steps
DEADBEAT = 1e-3  # stands in for a spectral radius of zero


class DiscreteEquations(Equations):
    def as_discrete(self, F: Array) -> tuple[Array, None]:
        return F, None

    def change(self, F: Array, X: Array) -> Array:
        return F.T @ X @ F - X

    def modal_gains(self, poles: Array) -> Floats:
        return 1 / (1 - np.outer(poles, poles))

    def riccati_as_discrete(self, A: Floats, G: Floats, Q: Floats) -> tuple[Floats, Floats, Floats]:
        return A, G, Q

    def advanced(self, Z: Array, F: Array) -> Array:
        return Z @ F

    def input_cost(self, BtXB: Callable[[], Array]) -> Array:
        return BtXB()

    def covariance_floor(self, s: float, A: Floats, input_term: Callable[[], float]) -> float:
        return s


class UnitDisk(Region):
    edge, edge_name = 1.0, "the unit circle"

    def pole_measure(self, poles: Array) -> Array:
        return abs(poles)

    def pole_scale(self, poles: Array) -> float:
        return 1.0

    def onto_edge(self, pole: complex) -> complex:
        return pole / abs(pole)

    def at_frequency(self, omega: Floats) -> Array:
        return np.where(omega == np.pi, -1, np.exp(1j * omega))

    def highest_frequency(self, poles: Array) -> float:
        return np.pi

    def pole_text(self, pole: complex, digits: int = 6) -> str:
        return f"{complex_text(pole, digits)} (modulus {abs(pole):.{digits}g})"


class Steps(Clock):
    has_steps = True

    def decay_rate(self, measure: float) -> float:
        return -math.log(measure) if measure else math.inf

    def whole(self, span: float) -> float:
        return max(math.ceil(span * (1 - SAME_TIME)), 1)

    def sampling(self, poles: Array, span: float) -> tuple[int, Any]:
        return max(math.floor(span * (1 + SAME_TIME)), 1), 1

    def over(self, F: Floats, W: Floats, span: Any) -> tuple[Floats, Floats]:
        return doubling.partial_sum(F, W, span)


class Scaling(Discounting):
    def relaxed(self, A: Array, g: Any) -> Array:
        return g * A

    def relaxed_input(self, B: Array, g: Any) -> Array:
        return g * B

    def relaxation(self, discount: Any) -> Any:
        return discount**0.5

    def unrelaxed(self, pole: Any, g: float) -> Any:
        return pole / g

    def reciprocal(self, measure: Array) -> Array:
        return 1 / namespace(measure).maximum(measure, DEADBEAT)

    def search_scale(self, measure: Array, natural_rate: Array) -> tuple[Array, Array]:
        return 0 * measure, 1 + 0 * measure


class Discrete(Dynamics):
    equations, region, clock, discounting = DiscreteEquations(), UnitDisk(), Steps(), Scaling()
    words = Words("discrete-time", "x⁺ = Ax + Bu", "spectral radius", r"$\rho(A - BK)$", "spectral_radius")
