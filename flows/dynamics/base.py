"""All that the rest of the library asks of a kind of plant."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from flows.lyapunov import doubling
from flows.lyapunov.doubling import Pair
from flows.runtime.backend import namespace
from flows.runtime.strategy import Strategy
from flows.types import Array, Floats
from flows.validation.text import complex_text

MOST_SAMPLES = 20_000  # of a response, up to which they are evenly spaced

Kernel = Callable[[Array, Array, Array], Pair]  # from F, W and Σ to the X and Y of discrete time


class Dynamics(Strategy, ABC):
    """A gain stabilizes when the `measure` of its closed loop lies below `edge`."""

    name: str
    edge: float
    edge_name: str  # where the poles of a loop on the edge lie
    measure_name: str
    measure_symbol: str  # for an axis
    column: str  # the attribute of a trajectory that holds the measure
    has_steps: bool  # so that white noise has a finite size, and may pass straight from a sensor to an input
    has_papers_bounds: bool  # whether the paper's stepsizes for gradient descent are proven
    has_modes: bool = True  # whether the eigenvalues of F alone decide stability, and solve the equations
    sense: str = ""  # in which a loop is stable, for messages

    # Noise, of which the plain kinds have none

    @property
    def noise(self) -> tuple[Array, Array] | None:
        """The stacks of the Aᵢ and Bᵢ."""
        return None

    def under(self, gain: Array) -> Self:
        """These dynamics in the loop that this state gain closes. All that takes an F is asked of those."""
        return self

    def scaled(self, g: Any) -> Self:
        """Those of the `relaxed` plant."""
        return self

    def transformed(self, similar: Callable[[Floats], Floats], inputs: Callable[[Floats], Floats]) -> Self:
        """Those in other coordinates, to which these functions carry an A and a B."""
        return self

    def noise_in_H(self, X: Callable[[], Array]) -> Array:
        return 0.0

    def noise_in_M(self, X: Callable[[], Array]) -> Array:
        return 0.0

    # The Lyapunov equations

    @abstractmethod
    def as_discrete(self, F: Array) -> tuple[Array, Array | None]:
        """A discrete loop with the same X and Y, for the sources GᵀWG and GΣGᵀ. G is None for the identity."""

    @abstractmethod
    def change(self, F: Array, X: Array) -> Array:
        """How xᵀXx changes along the loop without its noise, per step or per unit of time. It is −W for the true X."""

    def solve(self, kernel: Kernel, F: Array, W: Array, S: Array) -> Pair:
        """(X, Y), or NaN unless F is stable. Either equation may be None."""
        F, G = self.as_discrete(F)
        if G is None:
            return kernel(F, W, S)
        return kernel(F, None if W is None else G.T @ W @ G, None if S is None else G @ S @ G.T)

    def is_stable(self, F: Array, most_rounds: int = doubling.STABILITY_ROUNDS) -> Any:
        return doubling.is_stable(self.as_discrete(F)[0], most_rounds)

    @abstractmethod
    def modal_gains(self, poles: Array) -> Floats:
        """The Γ by which the equations multiply their sources, entry by entry, in the eigenvectors of F."""

    @abstractmethod
    def riccati_as_discrete(self, A: Floats, G: Floats, Q: Floats) -> tuple[Floats, Floats, Floats]:
        """A discrete Riccati equation with the same solution as that of A, G = BR⁻¹Bᵀ and Q."""

    # H and M

    @abstractmethod
    def advanced(self, Z: Array, F: Array) -> Array:
        """ZF where the input acts one step later, and Z where it acts at once."""

    @abstractmethod
    def input_cost(self, BtXB: Callable[[], Array]) -> Array:
        """H − R."""

    @abstractmethod
    def covariance_floor(self, s: float, A: Floats, input_term: Callable[[], float]) -> float:
        """A bound under λ₁(Y) for all gains up to some cost f. s is λ₁(Σ), and `input_term` gives f‖B‖²/λ₁(R)."""

    # Stability

    @abstractmethod
    def pole_measure(self, poles: Array) -> Array:
        """Each pole's part in `measure`."""

    def measure(self, F: Array) -> Array:
        """Of one closed loop, or of a stack."""
        return self.pole_measure(namespace(F).linalg.eigvals(F)).max(axis=-1)

    def margin(self, F: Floats) -> tuple[float, float]:
        """How far the measure lies below the edge, and the `pole_scale` against which to judge that."""
        poles = np.linalg.eigvals(F)
        return self.edge - self.pole_measure(poles).max(), self.pole_scale(poles)

    @abstractmethod
    def pole_scale(self, poles: Array) -> float:
        """The size against which a distance from the edge is small or large."""

    @abstractmethod
    def onto_edge(self, pole: complex) -> complex:
        """The nearest point of the edge."""

    @abstractmethod
    def at_frequency(self, omega: Floats) -> Array:
        """The points of the edge, for radians per step or per unit of time."""

    @abstractmethod
    def highest_frequency(self, poles: Array) -> float:
        """At which a response with these poles can still do anything."""

    def pole_text(self, pole: complex, digits: int = 6) -> str:
        return complex_text(pole, digits)

    # The response. Spans of time are in steps, or in continuous time in the plant's unit.

    @abstractmethod
    def decay_rate(self, measure: float) -> float:
        """The r for which the slowest mode of a loop with this measure goes like exp(−rt)."""

    @abstractmethod
    def whole(self, span: float) -> float:
        """The shortest possible span that is at least this long."""

    @abstractmethod
    def sampling(self, poles: Array, span: float) -> tuple[int, Any]:
        """The number and the length of even intervals that are short enough for the fastest of these poles."""

    @abstractmethod
    def over(self, F: Floats, W: Floats, span: Any) -> tuple[Floats, Floats]:
        """The matrices that give, from the state at the start of a span, that at its end and the cost in between."""

    # Discounts. A relaxation g = `edge` leaves a plant as it is, and a lower one makes it easier to stabilize.

    @abstractmethod
    def relaxed(self, A: Array, B: Array, g: Any) -> tuple[Array, Array]:
        """The plant whose undiscounted cost is the discounted cost of (A, B)."""

    @abstractmethod
    def relaxation(self, discount: Any) -> Any:
        """The g of a discount β."""

    @abstractmethod
    def unrelaxed(self, pole: Any, g: float) -> Any:
        """From a pole of the relaxed loop to that of the loop itself."""

    def bound(self, g: float) -> float:
        """What the measure of the loop itself must stay below, for the relaxed loop to be stable."""
        return self.unrelaxed(self.edge, g)

    @abstractmethod
    def reciprocal(self, measure: Array) -> Array:
        """The g that moves a loop of this measure onto the edge."""

    @abstractmethod
    def search_scale(self, measure: Array, natural_rate: Array) -> tuple[Array, Array]:
        """For a search by relaxation: the g to start from, and the rate at which to move poles."""
