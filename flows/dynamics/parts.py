"""What differs between discrete and continuous time, by job. A kind of plant takes one of each."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from flows.types import Array, Floats
from flows.validation.text import complex_text

MOST_SAMPLES = 20_000  # of a response, up to which they are evenly spaced


class Equations(Protocol):
    """For X, Y, H and M, without any noise."""

    def as_discrete(self, F: Array) -> tuple[Array, Array | None]:
        """A discrete loop with the same X and Y, for the sources GᵀWG and GΣGᵀ. G is None for the identity."""

    def change(self, F: Array, X: Array) -> Array:
        """How xᵀXx changes along the loop without its noise, per step or per unit of time. It is −W for the true X."""

    def modal_gains(self, poles: Array) -> Floats:
        """The Γ by which the equations multiply their sources, entry by entry, in the eigenvectors of F."""

    def riccati_as_discrete(self, A: Floats, G: Floats, Q: Floats) -> tuple[Floats, Floats, Floats]:
        """A discrete Riccati equation with the same solution as that of A, G = BR⁻¹Bᵀ and Q."""

    def advanced(self, Z: Array, F: Array) -> Array:
        """ZF where the input acts one step later, and Z where it acts at once."""

    def input_cost(self, BtXB: Callable[[], Array]) -> Array:
        """H − R."""

    def covariance_floor(self, s: float, A: Floats, input_term: Callable[[], float]) -> float:
        """A bound under λ₁(Y) for all gains up to some cost f. s is λ₁(Σ), and `input_term` gives f‖B‖²/λ₁(R)."""


class Region(Protocol):
    """Where the poles of a stable loop lie: their `pole_measure` is below `edge`."""

    edge: float
    edge_name: str

    def pole_measure(self, poles: Array) -> Array:
        """The modulus, or the real part."""

    def pole_scale(self, poles: Array) -> float:
        """The size against which a distance from the edge is small or large."""

    def onto_edge(self, pole: complex) -> complex:
        """The nearest point of the edge."""

    def at_frequency(self, omega: Floats) -> Array:
        """The points of the edge, for radians per step or per unit of time."""

    def highest_frequency(self, poles: Array) -> float:
        """At which a response with these poles can still do anything."""

    def pole_text(self, pole: complex, digits: int = 6) -> str:
        return complex_text(pole, digits)


class Clock(Protocol):
    """For responses. Spans of time are in steps, or in continuous time in the plant's unit."""

    has_steps: bool  # so that white noise has a finite size, and may pass straight from a sensor to an input

    def decay_rate(self, measure: float) -> float:
        """The r for which the slowest mode of a loop with this measure goes like exp(−rt)."""

    def whole(self, span: float) -> float:
        """The shortest possible span that is at least this long."""

    def sampling(self, poles: Array, span: float) -> tuple[int, Any]:
        """The number and the length of even intervals that are short enough for the fastest of these poles."""

    def over(self, F: Floats, W: Floats, span: Any) -> tuple[Floats, Floats]:
        """The matrices that give, from the state at the start of a span, that at its end and the cost in between."""


class Discounting(Protocol):
    """For discounts and searches. The relaxation g is a discount's effect on a pole: none if g is the edge."""

    def relaxed(self, A: Array, g: Any) -> Array:
        """The A of the plant whose undiscounted cost is the discounted cost of this one."""

    def relaxed_input(self, B: Array, g: Any) -> Array:
        """Its B, and likewise its matrices of noise."""

    def relaxation(self, discount: Any) -> Any:
        """The g of a discount β."""

    def unrelaxed(self, pole: Any, g: float) -> Any:
        """From a pole of the relaxed loop to that of the loop itself."""

    def reciprocal(self, measure: Array) -> Array:
        """The g that moves a loop of this measure onto the edge."""

    def search_scale(self, measure: Array, natural_rate: Array) -> tuple[Array, Array]:
        """For a search by relaxation: the g to start from, and the rate at which to move poles."""


class Words(NamedTuple):
    """For messages and figures."""

    name: str
    equation: str
    measure_name: str
    measure_symbol: str  # for an axis
    column: str  # the attribute of a trajectory that holds the measure
    sense: str = ""  # in which a loop is stable
    random_part: str = ""  # of the plant, which margins and python-control leave out
