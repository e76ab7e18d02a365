"""A field with noise added."""

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.fields.base import DerivedField, Field, StatefulField, is_estimate
from flows.fields.names import FieldLike, as_field
from flows.runtime.backend import Backend
from flows.types import Array
from flows.validation.arrays import number, seed_of
from flows.validation.errors import InputError


class Langevin(DerivedField, backend=Backend.numpy):
    """Langevin's flow dK = field(K)dt + √(2T)dW, with a standard Wiener process W in each free entry.

    It never comes to rest, so it needs `t_end`, `ts` or `max_iterations`. Its iteration is the Euler-Maruyama method.
    With the gradient, the gains settle to the density exp(−f/T).

    Args:
        field: any field without a state, or its name.
        temperature: T. 0 is the field itself.
        seed: it decides the path of W, which the flow and all its iterations share.

    Example:
        >>> field = lf.Langevin("gradient", temperature=0.01)
        >>> both = lf.compare(lf.Problem(A=1, B=1), field, K0=1, stepsize=0.001, max_iterations=500)
        >>> print(both.flow.status, both.deviation.max() < 0.002)
        reached_end True
    """

    def __init__(self, field: FieldLike, temperature: float, seed: int = 0) -> None:
        super().__init__(as_field(field))
        if isinstance(self.field, StatefulField | Langevin) or is_estimate(self.field):
            cause = "has a state" if isinstance(self.field, StatefulField) else "is random already"
            raise InputError(
                f'Langevin cannot add noise to the field "{self.field.label}", which {cause}. Pass a plain field.',
                "field",
            )
        self.temperature = number("temperature", temperature, zero=True)
        self.seed = np.array(seed_of(seed))  # an array does not recompile
        self.has_noise, self.needs_Y = self.temperature > 0, self.field.needs_Y

    def __call__(self, loop: ClosedLoop) -> Array:
        """The drift."""
        return self.field(loop)

    def rate(self, h: float, y: float) -> float | None:
        """With noise the error does not decay."""
        return None if self.has_noise else self.field.rate(h, y)

    @property
    def name(self) -> str:
        return f"{self.field.name} with noise"

    @property
    def label(self) -> str:
        return f"{self.field.label}, T = {self.temperature:.3g}"

    def __repr__(self) -> str:
        return f"Langevin({self.field!r}, temperature={self.temperature!r}, seed={self.seed})"


def has_noise(field: Field) -> bool:
    return isinstance(field, Langevin) and field.has_noise
