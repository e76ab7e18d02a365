"""Continuous time: ẋ = Ax + Bu."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from flows.dynamics.base import Dynamics
from flows.dynamics.parts import MOST_SAMPLES, Clock, Discounting, Equations, Region, Words
from flows.lyapunov import doubling
from flows.lyapunov.cancellation import Cancellation, has_ill_conditioned_poles
from flows.runtime.backend import namespace
from flows.types import Array, Floats

FEWEST_SAMPLES = 500  # of a response
BEYOND_FASTEST = 1e6  # times the fastest pole, a frequency response is as good as at infinity
FINE, COARSE = 25, 8  # samples per radian, which miss a peak by 0.02% and 0.2%; the second if that keeps them even


class ContinuousEquations(Equations):
    def as_discrete(self, F: Array) -> tuple[Array, Array]:
        """Cayley's transform (pI + F)(pI − F)⁻¹, about the geometric mean p of the poles' moduli."""
        xp = namespace(F)
        identity, p = xp.eye(len(F)), xp.exp(xp.linalg.slogdet(F)[1] / len(F))
        try:
            inverse = xp.linalg.inv(p * identity - F)
        except np.linalg.LinAlgError:  # F has a pole at p, or at 0
            if has_ill_conditioned_poles(F, 0.0):  # or only rounding says so
                raise Cancellation from None
            inverse = np.nan * identity
        return 2 * p * inverse - identity, xp.sqrt(2 * p) * inverse

    def change(self, F: Array, X: Array) -> Array:
        return F.T @ X + X @ F

    def modal_gains(self, poles: Array) -> Floats:
        return -1 / np.add.outer(poles, poles)

    def riccati_as_discrete(self, A: Floats, G: Floats, Q: Floats) -> tuple[Floats, Floats, Floats]:
        """Cayley's transform again. The Hamiltonian matrix has the optimal poles and their mirror images."""
        identity = np.eye(len(A))
        p = np.exp(np.linalg.slogdet(np.block([[A, G], [Q, -A.T]]))[1] / (2 * len(A)))
        first = np.linalg.inv(A - p * identity)
        second = 2 * p * np.linalg.inv(A - p * identity + G @ first.T @ Q)
        return identity + second, first @ G @ second.T, second.T @ Q @ first

    def advanced(self, Z: Array, F: Array) -> Array:
        return Z

    def input_cost(self, BtXB: Callable[[], Array]) -> Array:
        return 0.0

    def covariance_floor(self, s: float, A: Floats, input_term: Callable[[], float]) -> float:
        return s and s / (4 * float(np.linalg.norm(A, 2)) + 4 * input_term() / s)


class LeftHalfPlane(Region):
    edge, edge_name = 0.0, "the imaginary axis"

    def pole_measure(self, poles: Array) -> Array:
        return poles.real

    def pole_scale(self, poles: Array) -> float:
        return float(np.abs(poles).max())

    def onto_edge(self, pole: complex) -> complex:
        return complex(0, pole.imag)

    def at_frequency(self, omega: Floats) -> Array:
        return 1j * omega

    def highest_frequency(self, poles: Array) -> float:
        return BEYOND_FASTEST * self.pole_scale(poles)


class Spans(Clock):
    has_steps = False

    def decay_rate(self, measure: float) -> float:
        return -measure

    def whole(self, span: float) -> float:
        return span

    def sampling(self, poles: Array, span: float) -> tuple[int, Any]:
        radians = span * float(np.abs(poles).max())
        count = max(math.ceil(FINE * radians), FEWEST_SAMPLES)
        if COARSE * radians <= MOST_SAMPLES:
            count = min(count, MOST_SAMPLES)
        return count, span / count

    def over(self, F: Floats, W: Floats, span: Any) -> tuple[Floats, Floats]:
        """Van Loan's block exponential holds exp(−Fᵀt), so it is taken over a part short enough not to overflow."""
        from scipy.linalg import expm

        n, parts = len(F), 2 ** math.ceil(math.log2(max(span * np.linalg.norm(F, 1), 1)))
        size = np.abs(W).max() * span / parts or 1.0
        block = expm(np.block([[-F.T, W / size], [0 * F, F]]) * (span / parts))
        weight = doubling.partial_sum(block[n:, n:], size * block[n:, n:].T @ block[:n, n:], parts)[1]
        return expm(span * F), weight


class Shifting(Discounting):
    def relaxed(self, A: Array, g: Any) -> Array:
        return A + g * namespace(A).eye(len(A))

    def relaxed_input(self, B: Array, g: Any) -> Array:
        return B

    def relaxation(self, discount: Any) -> Any:
        return namespace(discount).log(discount) / 2

    def unrelaxed(self, pole: Any, g: float) -> Any:
        return pole - g

    def reciprocal(self, measure: Array) -> Array:
        return -measure

    def search_scale(self, measure: Array, natural_rate: Array) -> tuple[Array, Array]:
        """Unlike a step, a second is no scale: the plant's fastest growth, or the rate that its weights ask for, is."""
        xp = namespace(measure)
        rate = xp.maximum(abs(measure), natural_rate)
        rate = xp.where(rate > 0, rate, 1.0)
        return -measure - 2 * rate, rate


class Continuous(Dynamics):
    equations, region, clock, discounting = ContinuousEquations(), LeftHalfPlane(), Spans(), Shifting()
    words = Words(
        "continuous-time",
        "ẋ = Ax + Bu",
        "spectral abscissa",
        r"$\max\,\mathrm{Re}\,\lambda(A - BK)$",
        "spectral_abscissa",
    )
