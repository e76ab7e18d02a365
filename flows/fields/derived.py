"""Fields that are made of another field v: with momentum, and modified so as to follow Euler's steps."""

from typing import Any

import numpy as np

from flows.calculus.derivatives import Derivative, derivatives
from flows.closed_loop import ClosedLoop
from flows.fields.base import DerivedField, EstimatedField, Field, StatefulField, innermost, is_estimate
from flows.fields.descent import Gradient, Newton
from flows.fields.langevin import Langevin
from flows.fields.names import FieldLike, as_field
from flows.runtime.backend import Backend, is_tracer, namespace
from flows.runtime.strategy import is_ours
from flows.types import EPS, Array
from flows.validation.arrays import parameter
from flows.validation.errors import InputError

CRITICAL = 100 * EPS  # damping this near the critical one is that


class Momentum(DerivedField, StatefulField, backend=Backend.numpy):
    """The flow mass·K″ + K′ = field(K), from rest. Its iteration is the heavy ball of Polyak (1964).

    Its state is the gain and its velocity K′.

    Args:
        field: any field without a state, or its name. A function or a `ModelFree` field will do.
        mass: μ. None damps the slowest mode critically: μ = 1/(4r), with the field's `asymptotic_rate` r.
            A run's own `field` has that number. 0 is the field itself.

    Example:
        >>> flow = lf.integrate(lf.examples.scalar(), lf.Momentum("quasi-newton"))
        >>> print(flow.status, flow.field.mass)
        converged 0.125
    """

    def __init__(self, field: FieldLike, mass: float | None = None) -> None:
        super().__init__(as_field(field))
        if isinstance(self.field, Momentum):
            raise InputError("That field has momentum already. Wrap the plain field, with the mass you want.", "field")
        if isinstance(self.field, StatefulField):
            raise InputError(f"The field {self.field.label} has a state. Add a velocity to that instead.", "field")
        if isinstance(self.field, Langevin):
            raise InputError("Momentum cannot take a field with noise. Use one of the two.", "field")
        self.mass = None if mass is None else parameter("mass", mass)
        self.has_mass, self.needs_Y = is_tracer(self.mass) or self.mass != 0, self.field.needs_Y

    def __call__(self, loop: ClosedLoop) -> Array:
        """The force."""
        return self.field(loop)

    def start(self, K0: Array) -> tuple[Array, Array]:
        """The gain and its velocity."""
        return K0, 0 * K0

    def gain(self, state: tuple[Array, Array]) -> Array:
        """The first of the two."""
        return state[0]

    def slope(self, state: tuple[Array, Array], loop: ClosedLoop) -> tuple[Array, Array]:
        """The velocity, and the acceleration (force − velocity)/μ."""
        return self.under_force(state, self(loop))

    @property
    def gets_numpy(self) -> bool:  # type: ignore[override]
        """A subclass with a slope of its own is a stateful field like any other."""
        return type(self).slope is not Momentum.slope

    def under_force(self, state: tuple[Array, Array], force: Array) -> tuple[Array, Array]:
        """How both change."""
        velocity = state[1]
        return velocity, (force - velocity) / self.mass

    def rate(self, h: float, y: float) -> float | None:
        """The smaller root of μs² − s + r, or the real part of both."""
        r = self.field.rate(h, y)
        if r is None or self.mass is None:
            return None
        discriminant = 1 - 4 * self.mass * r
        return 2 * r / (1 + discriminant**0.5) if discriminant > CRITICAL else 1 / (2 * self.mass)

    @property
    def name(self) -> str:
        return f"{self.field.name} with momentum"

    @property
    def label(self) -> str:
        return f"{self.field.label} with " + ("momentum" if self.mass is None else f"mass {self.mass:.3g}")

    def __repr__(self) -> str:
        return f"Momentum({self.field!r}, mass={self.mass!r})"


def exact_field(field: Field) -> Field:
    """The field that this one estimates, or else itself."""
    if isinstance(field, Momentum) and is_estimate(field):
        return Momentum(exact_field(field.field), field.mass)
    return field.field if isinstance(field, EstimatedField) else field


class Modified(DerivedField, backend=Backend.numpy):
    """dK/dt = v − (η/2)v′[v], for a field v with the derivative v′. Euler's steps of size η follow it to second order.

    See Hairer, Lubich and Wanner, "Geometric numerical integration" (2006), Section IX.1.

    Args:
        field: v, or its name.
        eta: η.

    Example:
        >>> problem, field = lf.Problem(A=1, B=1), lf.Modified("natural", eta=0.01)
        >>> steps = lf.iterate(problem, "natural", K0=1, stepsize=0.01, max_iterations=20)
        >>> print(abs(lf.integrate(problem, field, K0=1, ts=steps.t).K - steps.K).max() < 1e-3)
        True
    """

    has_exact_derivative = False

    def __init__(self, field: FieldLike, eta: float) -> None:
        super().__init__(as_field(field))
        if isinstance(self.field, DerivedField | StatefulField | Newton) or is_estimate(self.field):
            raise InputError(
                f'The field "{self.field.label}" has no modified flow, which needs a plain field with an exact '
                "derivative: the gradient, natural or quasi-Newton one, or your own. Momentum can then wrap it.",
                "field",
            )
        self.eta = parameter("eta", eta)

    def __call__(self, loop: ClosedLoop) -> Array:
        field: Any = self.field
        v, mask = field(loop), loop.plant.structure and loop.plant.structure.mask
        v = v if mask is None else namespace(loop.K).where(mask, v, 0.0)
        if namespace(loop.K) is not np:
            import jax

            _, change = jax.jvp(lambda K: field(ClosedLoop(loop.plant, K, together=field.needs_Y)), (loop.K,), (v,))
        else:
            change = field.derivative(loop, derivatives(loop)(v)) if np.isfinite(v).all() else v
        return v - self.eta / 2 * change

    def derivative(self, loop: ClosedLoop, d: Derivative) -> Array:
        """Exact where v = 0. It only steers Newton's iteration."""
        field: Any = self.field
        first = field.derivative(loop, d)
        return first - self.eta / 2 * field.derivative(loop, d.along(first))

    def rate(self, h: float, y: float) -> float | None:
        r = self.field.rate(h, y)
        return None if r is None else r + self.eta / 2 * r**2

    @property
    def name(self) -> str:
        return f"modified {self.field.name}"

    @property
    def label(self) -> str:
        return f"{self.field.label}, modified for η = {self.eta:.3g}"

    def __repr__(self) -> str:
        return f"Modified({self.field!r}, eta={self.eta!r})"


def is_own(field: Field) -> bool:
    """Whether it holds code of the user's. Where it goes is then not known beforehand."""
    return not (is_ours(field) or is_estimate(field))


def may_leave(field: Field) -> bool:
    """Whether its flow can reach the edge of stability although the cost is a barrier there. The gradient's cannot."""
    inner = innermost(field)
    return inner is not field and not (isinstance(inner, Gradient) or getattr(inner, "gamma", None) == 0)
