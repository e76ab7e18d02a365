"""The equation of a field with no state. Other kinds override how Z relates to the gain."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.equation.objective import objective_of
from flows.fields import Field
from flows.plant import Plant
from flows.runtime.backend import Backend, is_jax, namespace
from flows.runtime.strategy import Strategy, is_ours, is_plain_python
from flows.types import Array, Floats, Mask
from flows.validation.functions import returned_array
from flows.validation.programs import Fingerprint

Map = Callable[[Floats], Floats]
Slope = Callable[[Array], Any]  # from a change of the gain to the derivative of the objective along it


class Linearized(Protocol):
    """The Jacobian J of a slope, over the free entries."""

    def times(self, x: Floats) -> Floats: ...

    def solver(self, c: float) -> Map:
        """The map r ↦ (I − cJ)⁻¹r."""


class Equation(Strategy, backend=Backend.numpy):
    """dZ/dt = v, where Z is the gain and v the field's value."""

    has_state = False  # besides the gain
    has_noise = False
    reads_time = is_random = False  # `examined` finds these out

    def __init__(self, field: Field, free_gain: Mask) -> None:
        self.field, self.free_gain = field, free_gain
        self.is_masked, self.is_ours, self.is_plain = not free_gain.all(), is_ours(field), is_plain_python(field)
        self.objective, self.fingerprint = objective_of(field), Fingerprint()

    @property
    def runs_on_numpy(self) -> bool:
        return self.is_ours or self.is_plain

    def evaluate(
        self, plant: Plant, t: Any, Z: Array, accuracy: Any = None, near: Any = None
    ) -> tuple[ClosedLoop, Array]:
        """The loop at Z, and dZ/dt. Every driver comes through here. The last two are as in `ClosedLoop`."""
        loop = ClosedLoop(plant, self.gain(Z), t=t, together=self.field.needs_Y, accuracy=accuracy, near=near)
        return loop, self.slope(self.value(loop, Z), Z)

    def value(self, loop: ClosedLoop, Z: Array) -> Array:
        """v. It is NaN unless the gain stabilizes, and zero off the mask. Our own fields see to that themselves."""
        if self.is_ours:
            return self.field(loop)
        if (xp := namespace(Z)) is not np:
            return xp.where(xp.isfinite(loop.cost), self.formula(loop, Z), np.nan)
        if not self.is_plain:
            return Backend.jax.run(_value, loop.plant, self, loop.t, Z)
        if not math.isfinite(loop.X.sum()):  # the user's code might raise
            return np.full_like(self.reduced_state(Z), np.nan)
        return self.formula(loop, Z)

    def formula(self, loop: ClosedLoop, Z: Array) -> Array:
        """v from a user's code, for a gain that stabilizes."""
        v = self.field(loop)
        return self.masked(v if self.is_plain else returned_array("field", v, self.free_gain.shape, "dK/dt"))

    def masked(self, K: Array) -> Array:
        if not self.is_masked:
            return K
        return namespace(self.free_gain if is_jax(self.free_gain) else K).where(self.free_gain, K, 0.0)

    # How Z relates to the gain.

    def start(self, K: Array) -> Array:
        return K

    def gain(self, Z: Array) -> Array:
        return Z

    def gains(self, stack: Floats) -> Floats:
        return stack

    def states(self, stack: Floats) -> Any:
        """As `Trajectory.state` has them."""
        return None

    def gain_derivatives(self, Z: Floats, directions: Floats) -> Floats:
        """Along a stack of changes of the reduced state."""
        return directions

    def gain_step(self, Z: Array, direction: Array, eta: Any) -> Array:
        """The change of the gain from Z to Z + η·direction."""
        return eta * self.gain(direction)

    def scale(self, of_gain: Floats) -> Floats:
        """The typical size of each entry of Z, from those of the gain."""
        return of_gain

    @property
    def free(self) -> Mask:
        """The entries of Z that move."""
        return self.free_gain

    def restricted(self, Z: Array) -> Array:
        """With zeros in the entries that are not free."""
        return namespace(Z).where(self.free, Z, 0.0) if self.is_masked else Z

    def entries(self, Z: Floats) -> Floats:
        """The free entries, as a vector."""
        return Z[self.free] if self.is_masked else Z.ravel()

    def from_entries(self, entries: Floats) -> Floats:
        if not self.is_masked:
            return entries.reshape(self.free.shape).copy()
        Z = np.zeros(self.free.shape)
        Z[self.free] = entries
        return Z

    # How Z moves.

    def slope(self, v: Array, Z: Array) -> Array:
        return v

    def forward(self, v: Array, Z: Array, eta: Any) -> Array:
        """The direction of an explicit step of size η."""
        return v

    def energy(self, slope: Slope, v: Array, Z: Array, direction: Array, eta: Any, promise: Any) -> tuple[Any, Any]:
        """What a step adds to the energy apart from the objective, and the first-order change of the energy."""
        return 0.0, promise

    # Its Jacobian, by way of a smaller equation where there is one.

    @property
    def reduced(self) -> "Equation":
        """The equation whose slope is v."""
        return self

    def reduced_state(self, Z: Array) -> Array:
        return Z

    def solver(self, reduced: Linearized, c: float) -> Map:
        """The map r ↦ (I − cJ)⁻¹r for the whole state."""
        return reduced.solver(c)

    def fastest(self, rate: float) -> float:
        """The largest modulus of an eigenvalue of the Jacobian, from that of the reduced equation."""
        return rate

    def oscillation(self, rate: float) -> tuple[float, float]:
        """The frequency and the rate of decay of the fastest mode, if that is underdamped."""
        return 0.0, np.inf


def _value(plant: Plant, equation: Equation, t: Any, Z: Array) -> Array:
    return equation.value(ClosedLoop(plant, equation.gain(Z), t=t, together=equation.field.needs_Y), Z)
