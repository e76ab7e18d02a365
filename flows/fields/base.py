"""What a field is."""

from abc import ABC, abstractmethod
from typing import Any

from flows.closed_loop import ClosedLoop
from flows.runtime.strategy import Strategy
from flows.types import Array


class Field(Strategy, ABC):
    """A descent direction for f. A subclass defines `__call__` with JAX operations; all else is optional.

    Example:
        >>> import jax.numpy as jnp
        >>> class Jacobi(lf.Field):
        ...     def __call__(self, loop):
        ...         return -2 * loop.M / jnp.diag(loop.H)[:, None]
        >>> print(lf.integrate(lf.examples.scalar(), Jacobi()).status)
        converged
    """

    needs_Y: bool = True  # False saves solving for Y alongside X
    mask: Any = None  # the entries of K that may be nonzero, if not all
    has_exact_derivative = True  # of a built-in field: whether its `derivative` holds away from the limit too

    @abstractmethod
    def __call__(self, loop: ClosedLoop) -> Array:
        """dK/dt, in the shape of K, from the matrices of `loop`."""

    def rate(self, h: float, y: float) -> float | None:
        """How fast the error decays near K* along eigenvectors of H* and Y* with eigenvalues h and y."""
        return None

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def label(self) -> str:
        """The name with its parameters, for legends and tables."""
        return self.name


class EstimatedField(Field):
    """One that estimates another `field` from random samples."""

    field: Field

    @abstractmethod
    def at_step(self, loop: ClosedLoop, j: Any) -> tuple[Array, Any]:
        """The direction at iterate j, and how many of the samples behind it were doubtful."""


class DerivedField(Field):
    """One that is made of another."""

    def __init__(self, field: Field) -> None:
        self.field = field

    @property
    def mask(self) -> Any:
        return self.field.mask


def innermost(field: Field) -> Field:
    return innermost(field.field) if isinstance(field, DerivedField) else field


def is_estimate(field: Field) -> bool:
    return isinstance(innermost(field), EstimatedField)
