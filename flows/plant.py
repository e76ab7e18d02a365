"""A problem as the formulas take it: arrays only, with any discount worked in."""

from typing import Any, NamedTuple

import numpy as np

from flows.dynamics.base import Dynamics
from flows.runtime.backend import namespace
from flows.structure import Structure, structure_of
from flows.types import Array, Mask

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
        return self.dynamics_under(K).measure(self.closed(K))

    def excess(self, K: Array) -> Array:
        """Of that measure over its bound: negative where K stabilizes."""
        return self.measure(K) - self.dynamics.edge

    def relaxed(self, g: Any) -> "Plant":
        A, B = self.dynamics.relaxed(self.A, self.input_matrix, g)
        return self._replace(dynamics=self.dynamics.scaled(g), A=A, B=B, frame=None)

    def state_gain(self, K: Array) -> Array:
        return K if self.structure is None else self.structure.state_gain(K)

    @property
    def C(self) -> Array:
        """None where all states are fed back."""
        return None if self.structure is None else self.structure.C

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
        """How fast the weights ask a continuous loop to be. It takes no pole of A, which may be only rounding."""
        A, B, Q, r, xp = self.A, self.input_matrix, self.Q, self.input_weight.diagonal(), namespace(self.A)
        direct = xp.sqrt(xp.max(xp.diag(Q) @ B**2 / r))  # zero unless an input acts on a weighted state at once
        hamiltonian = xp.block([[A, B / r[None] @ B.T], [Q, -A.T]])
        typical = xp.exp(
            xp.linalg.slogdet(hamiltonian)[1] / len(hamiltonian)
        )  # the geometric mean of the optimal poles
        fastest = xp.sqrt(abs(A * A.T).sum())  # of A's own rates, in any units
        return xp.maximum(direct, xp.maximum(SHARE_OF_TYPICAL * typical, SHARE_OF_FASTEST * fastest))
