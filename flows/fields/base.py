"""What a field is."""

from abc import ABC, abstractmethod
from typing import Any

from flows.closed_loop import ClosedLoop
from flows.runtime.strategy import Strategy
from flows.types import Array
from flows.validation.errors import InputError


class Field(Strategy, ABC):
    """A direction dK/dt. A subclass defines `__call__` with JAX operations, and is compiled. All else is optional.

    Wherever a field is asked for, a plain function of the `ClosedLoop` will do too. That runs on NumPy.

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

    def objective(self, loop: ClosedLoop) -> Array:
        """The number that it descends, which Armijo's rule makes fall. By default that is the cost."""
        return loop.cost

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


class StatefulField(Field):
    """A field that moves a state of its own, from which the gain follows. A run keeps its samples in `state`.

    A state is an array, or a tuple or dict of arrays. The three methods get NumPy arrays, unless a solver of diffrax
    is asked for.

    Example:
        >>> class Layers(lf.StatefulField):
        ...     def start(self, K0):
        ...         return K0, np.eye(K0.shape[1])
        ...     def gain(self, state):
        ...         return state[0] @ state[1]
        ...     def slope(self, state, loop):
        ...         return -loop.gradient @ state[1].T, -state[0].T @ loop.gradient
        >>> flow = lf.integrate(lf.examples.double_integrator(), Layers(), K0=[0.9, 1.45], ts=[0, 0.2])
        >>> flow.gain.round(4), flow.state[1].shape
        (array([[0.4348, 1.0291]]), (2, 2, 2))
    """

    gets_numpy = True

    @abstractmethod
    def start(self, K0: Array) -> Any:
        """A state whose gain is K0."""

    @abstractmethod
    def gain(self, state: Any) -> Array:
        """K. Entries off a mask count as zero."""

    @abstractmethod
    def slope(self, state: Any, loop: ClosedLoop) -> Any:
        """The state's derivative in time, in the form of the state. `loop` is at its gain."""

    def __call__(self, loop: ClosedLoop) -> Array:
        """A gain alone does not decide the direction, so this is refused."""
        raise InputError(f"The field {self.label} needs its state too. Call its slope, or use vector_field.", "field")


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
