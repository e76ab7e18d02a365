"""A problem as the formulas take it: arrays only, with any discount worked in."""

from typing import Any, NamedTuple

from flows.dynamics import Dynamics
from flows.numerics.backend import namespace
from flows.numerics.types import Array


class Plant(NamedTuple):
    """None is an identity B or R, or a zero N: products to skip."""

    dynamics: Dynamics
    A: Any
    B: Any
    Q: Any
    R: Any
    N: Any
    Sigma: Any

    def closed(self, K: Array) -> Array:
        """F = A − BK."""
        return self.A - (K if self.B is None else self.B @ K)

    @property
    def input_matrix(self) -> Array:
        return namespace(self.A).eye(len(self.A)) if self.B is None else self.B

    @property
    def input_weight(self) -> Array:
        return namespace(self.A).eye(self.input_matrix.shape[1]) if self.R is None else self.R

    @property
    def cross_term(self) -> Array:
        return 0 * self.input_matrix if self.N is None else self.N
