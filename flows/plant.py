"""A problem as the formulas take it: arrays only, with any discount worked in."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flows.dynamics.base import Dynamics, measure_of
from flows.runtime.backend import namespace
from flows.structure import Structure, similarity_generators_within, structure_of
from flows.types import Array, Floats, Mask
from flows.validation.controllers import without_direct_noise

SHARE_OF_TYPICAL, SHARE_OF_FASTEST = 0.1, 1e-4  # of those rates, the least that is natural


class Plant(NamedTuple):
    """None is an identity B or R, or a zero N: products to skip."""

    dynamics: Dynamics
    A: Any
    B: Any
    Q: Any
    R: Any
    N: Any
    Sigma: Any
    structure: Structure | None = None
    frame: Any = None  # the same plant in coordinates that suit the gains at hand, if its own do not

    def closed(self, K: Array) -> Array:
        """F = A − BK, or with outputs A − BKC."""
        gain = self.state_gain(K)
        return self.A - (gain if self.B is None else self.B @ gain)

    def dynamics_under(self, K: Array) -> Dynamics:
        return self.dynamics.under(self.state_gain(K))

    def measure(self, K: Array) -> Array:
        """Of stability, for a gain or a stack of them."""
        return measure_of(self.dynamics_under(K), self.closed(K))

    def excess(self, K: Array) -> Array:
        """Of that measure over its bound: negative where K stabilizes."""
        return self.measure(K) - self.edge

    @property
    def edge(self) -> float:
        return self.dynamics.region.edge

    def relaxed(self, g: Any) -> "Plant":
        discounting = self.dynamics.discounting
        scaled = partial(discounting.relaxed_input, g=g)
        dynamics, A = self.dynamics.transformed(scaled, scaled), discounting.relaxed(self.A, g)
        return self._replace(dynamics=dynamics, A=A, B=scaled(self.input_matrix), frame=None)

    def state_gain(self, K: Array) -> Array:
        return K if self.structure is None else self.structure.state_gain(K)

    @property
    def C(self) -> Array:
        """None where all states are fed back."""
        return None if self.structure is None else self.structure.C

    @property
    def V(self) -> Array:
        """None where the sensors have no noise."""
        return None if self.structure is None else self.structure.V

    @property
    def has_controller_states(self) -> bool:
        """Such that similarity transforms of them change no cost."""
        return self.structure is not None and self.structure.similarity_generators is not None

    @property
    def time_constant(self) -> Any:
        """The τ of the metrics. None unless the controller has states in continuous time."""
        return None if self.structure is None else self.structure.time_constant

    def reweighted(self, **weights: Any) -> "Plant":
        """With a Q or Σ that may fall on a controller's states, whose coordinates then matter."""
        structure = (
            self.any_structure._replace(similarity_generators=None) if self.has_controller_states else self.structure
        )
        return self._replace(structure=structure, **weights)

    @property
    def gain_shape(self) -> tuple[int, int]:
        return len(self.A) if self.B is None else self.B.shape[1], len(self.A if self.C is None else self.C)

    @property
    def free(self) -> Mask:
        mask = None if self.structure is None else self.structure.mask
        return np.ones(self.gain_shape, bool) if mask is None else mask

    @property
    def any_structure(self) -> Structure:
        """With none, the one that allows every gain."""
        return structure_of(None, None, self.gain_shape) if self.structure is None else self.structure

    @property
    def input_matrix(self) -> Array:
        return namespace(self.A).eye(len(self.A)) if self.B is None else self.B

    @property
    def output_matrix(self) -> Array:
        return namespace(self.A).eye(len(self.A)) if self.C is None else self.C

    @property
    def input_weight(self) -> Array:
        return namespace(self.A).eye(self.input_matrix.shape[1]) if self.R is None else self.R

    @property
    def cross_term(self) -> Array:
        return 0 * self.input_matrix if self.N is None else self.N

    def natural_rate(self) -> Array:
        """A typical rate of the optimal loop in continuous time. It takes no pole of A, which may be only rounding."""
        if self.time_constant is not None:
            return 1 / self.time_constant
        A, B, Q, r, xp = self.A, self.input_matrix, self.Q, self.input_weight.diagonal(), namespace(self.A)
        r = xp.where(r > 0, r, xp.inf)  # a controller's states are driven at no cost
        direct = xp.sqrt(xp.max(xp.diag(Q) @ B**2 / r))  # zero unless an input acts on a weighted state at once
        fastest = xp.sqrt(abs(A * A.T).sum())  # of A's own rates, in any units
        typical = _typical_rate(A, B / r[None] @ B.T, Q)
        return xp.maximum(direct, xp.maximum(SHARE_OF_TYPICAL * typical, SHARE_OF_FASTEST * fastest))


def step_terms(plant: Plant) -> list[Array]:
    """[A B], and then each [Aᵢ Bᵢ]."""
    return [namespace(plant.A).hstack(term) for term in ((plant.A, plant.input_matrix), *plant.dynamics.noise)]


def _typical_rate(A: Array, G: Array, Q: Array) -> Array:
    """The geometric mean of the optimal poles in continuous time, where G = BR⁻¹Bᵀ."""
    xp = namespace(A)
    return xp.exp(xp.linalg.slogdet(xp.block([[A, G], [Q, -A.T]]))[1] / (2 * len(A)))


def with_controller(plant: Plant, C: Floats, mask: Mask | None, V: Floats | None, order: int) -> Plant:
    """The plant under [u; ξ′] = −K[y; ξ], where y = Cx + v. The states ξ are further inputs and outputs."""
    m, p = plant.input_matrix.shape[1], len(C)

    def padded(Z: Floats | None, corner: float = 0.0) -> Any:
        if Z is None:
            return None
        return np.block([[Z, np.zeros((len(Z), order))], [np.zeros((order, Z.shape[1])), corner * np.eye(order)]])

    if V is not None and not plant.dynamics.clock.has_steps:
        mask = without_direct_noise(mask, V, m, order)
    free = np.ones((m + order, p + order), bool) if mask is None else mask
    structure = structure_of(padded(C, 1), None if free.all() else free, (m + order, p + order), padded(V))
    if order:
        time_constant = None if plant.dynamics.clock.has_steps else _time_constant(plant)
        structure = structure._replace(
            similarity_generators=similarity_generators_within(free, order), time_constant=time_constant
        )
    A, Q, R, N, Sigma = map(padded, (plant.A, plant.Q, plant.input_weight, plant.N, plant.Sigma))
    return Plant(plant.dynamics, A, padded(plant.input_matrix, 1), Q, R, N, Sigma, structure)


@np.errstate(all="ignore")
def _time_constant(plant: Plant) -> float:
    """The typical time constant of the optimal loop."""
    B = plant.input_matrix
    typical = _typical_rate(plant.A, B @ np.linalg.solve(plant.input_weight, B.T), plant.Q)
    return 1 / float(max(typical, SHARE_OF_FASTEST * plant.natural_rate()) if typical else plant.natural_rate() or 1)
