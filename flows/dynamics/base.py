"""A kind of plant."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from flows.dynamics.linearization import Linearization, quickest_linearization
from flows.dynamics.parts import Clock, Discounting, Equations, Region, Words
from flows.lyapunov import doubling
from flows.lyapunov.doubling import Pair
from flows.runtime.backend import namespace
from flows.runtime.strategy import Strategy
from flows.types import Array, Floats

Kernel = Callable[[Array, Array, Array], Pair]  # from F, W and Σ to the X and Y of discrete time


class Dynamics(Strategy):
    """A kind names its parts. The methods are those of a plant that its poles describe in full."""

    equations: Equations
    region: Region
    clock: Clock
    discounting: Discounting
    words: Words

    has_modes = True  # whether the eigenvalues of F alone decide stability, and solve the equations
    power = 1  # the `spectrum` goes like this power of a pole
    noise: Sequence[tuple[Array, Array]] = ()  # the Aᵢ and Bᵢ of further terms in the plant's equation

    def solve(self, kernel: Kernel, F: Array, W: Array, S: Array) -> Pair:
        """(X, Y), or NaN unless F is stable. Either equation may be None."""
        F, G = self.equations.as_discrete(F)
        if G is None:
            return kernel(F, W, S)
        return kernel(F, None if W is None else G.T @ W @ G, None if S is None else G @ S @ G.T)

    def linearized(self, loop: Any, rough: bool) -> Linearization:
        """What solves for the derivatives of X and Y. Rough ones only steer an iteration."""
        return quickest_linearization(loop) if rough else Linearization(loop)

    def is_stable(self, F: Array, most_rounds: int = doubling.STABILITY_ROUNDS) -> Any:
        return doubling.is_stable(self.equations.as_discrete(F)[0], most_rounds)

    def spectrum(self, F: Array) -> Array:
        """What must lie in the `region`, for one closed loop or for a stack."""
        return namespace(F).linalg.eigvals(F)

    def step(self, transition: Floats, x: Floats, rng: np.random.Generator) -> Floats:
        """The next state of a response."""
        return transition @ x

    def under(self, gain: Array) -> Self:
        """These dynamics in the loop that this state gain closes. All that takes an F is asked of those."""
        return self

    def transformed(self, similar: Callable[[Array], Array], inputs: Callable[[Array], Array]) -> Self:
        """Those of the plant to which these functions carry each Aᵢ and Bᵢ."""
        return self

    def added_to_H(self, X: Callable[[], Array]) -> Array:
        return 0.0

    def added_to_M(self, X: Callable[[], Array]) -> Array:
        return 0.0


def measure_of(dynamics: Dynamics, F: Array) -> Array:
    """Of stability. A gain stabilizes when this lies below the edge of the region."""
    return dynamics.region.pole_measure(dynamics.spectrum(F)).max(axis=-1)


def margin_of(dynamics: Dynamics, F: Floats) -> tuple[float, float]:
    """How far it lies below, and the scale against which to judge that."""
    region, spectrum = dynamics.region, dynamics.spectrum(F)
    return region.edge - region.pole_measure(spectrum).max(), region.pole_scale(spectrum)
