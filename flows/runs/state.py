"""What a driver carries from step to step: the gain, and below it whatever else its field remembers.

A state Z is one array with the columns of K. Drivers step it as a whole, and ask only `state_of` what is in it.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from flows.fields import Field
from flows.fields.derived import Momentum
from flows.runtime.backend import namespace
from flows.types import TINY, Array, Floats

Map = Callable[[Floats], Floats]


class Linearized(Protocol):
    """The Jacobian J of a force, over the free entries."""

    def times(self, x: Floats) -> Floats: ...

    def solver(self, c: float) -> Map:
        """The map r ↦ (I − cJ)⁻¹r."""


class State:
    """The gain alone. v is the value of the field `force`."""

    blocks = 1

    def __init__(self, force: Field) -> None:
        self.force = force

    def gain(self, Z: Array) -> Array:
        """Of a state, or of a stack of them."""
        return Z

    def at_rest(self, K: Floats) -> Floats:
        return K

    def tiled(self, per_entry: Any) -> Any:
        """The same for each block, since all are in the units of K."""
        return np.tile(per_entry, (self.blocks, 1))

    def slope(self, v: Array, Z: Array) -> Array:
        return v

    def forward(self, v: Array, Z: Array, eta: Any) -> Array:
        """The direction of an explicit step of size η."""
        return v

    def solver(self, jacobian: Linearized, c: float) -> Map:
        """That of `jacobian`, for the slope of the whole state."""
        return jacobian.solver(c)

    def fastest(self, rate: float) -> float:
        """The largest eigenvalue of the slope's Jacobian, from that of the force."""
        return rate

    def oscillation(self, rate: float) -> tuple[float, float]:
        """The frequency and the rate of decay of the fastest mode, if that is underdamped."""
        return 0.0, np.inf

    def energy(self, gradient: Array, v: Array, Z: Array, direction: Array, eta: Any, promise: Any) -> tuple[Any, Any]:
        """What a step adds to the energy apart from f, and the first-order change of the energy."""
        return 0.0, promise


class SecondOrderState(State):
    """K, and below it the momentum P = μK′, which has the units of K. So K′ = P/μ, and P′ = v − P/μ."""

    blocks = 2

    def __init__(self, force: Field, mass: Any) -> None:
        self.force, self.mass = force, mass

    def gain(self, Z: Array) -> Array:
        return Z[..., : Z.shape[-2] // 2, :]

    def _velocity(self, Z: Array) -> Array:
        return Z[len(Z) // 2 :] / self.mass

    def at_rest(self, K: Floats) -> Floats:
        return np.vstack([K, 0 * K])

    def slope(self, v: Array, Z: Array) -> Array:
        V = self._velocity(Z)
        return namespace(Z).concatenate([V, v - V])

    def forward(self, v: Array, Z: Array, eta: Any) -> Array:
        """The heavy ball: the friction is implicit, and K moves with the new velocity."""
        V = (self.mass * self._velocity(Z) + eta * v) / (self.mass + eta)
        return namespace(Z).concatenate([V, v - V])

    def solver(self, jacobian: Linearized, c: float) -> Map:
        """Eliminating P leaves a system of the force's own kind."""
        share = c / (self.mass + c)
        solve = jacobian.solver(c * share)

        def whole(r: Floats) -> Floats:
            of_K, of_P = np.split(r, 2)
            moved = solve(share * (c * jacobian.times(of_K) + of_P))
            return np.concatenate([of_K + moved, self.mass / c * moved])

        return whole

    def fastest(self, rate: float) -> float:
        return max((rate / self.mass) ** 0.5, 1 / self.mass)

    def oscillation(self, rate: float) -> tuple[float, float]:
        return ((rate / self.mass) ** 0.5, 1 / (2 * self.mass)) if rate * self.mass > 1 else (0.0, np.inf)

    def energy(self, gradient: Array, v: Array, Z: Array, direction: Array, eta: Any, promise: Any) -> tuple[Any, Any]:
        """The energy is f + μ‖V‖²/2, and friction takes η‖V‖² from it."""
        before, after = (_square(self._velocity(state), gradient, v) for state in (Z, Z + eta * direction))
        return self.mass * (after - before) / 2, -eta * after


def _square(V: Array, gradient: Array, v: Array) -> Any:
    """‖V‖² in a metric in which v is the steepest descent. For v = −∇f that is the plain one."""
    descent, length = abs((gradient * v).sum()) + TINY, (v * v).sum() + TINY
    across = V - (V * v).sum() / length * v
    return descent / length * (across * across).sum() + (gradient * V).sum() ** 2 / descent


def state_of(field: Field) -> State:
    if not isinstance(field, Momentum):
        return State(field)
    return SecondOrderState(field.field, field.mass) if field.has_mass else State(field.field)
