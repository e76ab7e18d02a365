"""The equation of a field with momentum: K′ = V and μV′ = v − V, for the force v and the mass μ."""

from typing import Any

import numpy as np

from flows.equation.base import Equation, Linearized, Map, Slope
from flows.fields.derived import Momentum
from flows.runtime.backend import Backend, namespace
from flows.runtime.strategy import replaced
from flows.types import TINY, Array, Floats, Mask


class MomentumEquation(Equation, backend=Backend.numpy):
    """Z holds the entries of K, and then those of V."""

    has_state = True
    field: Momentum

    @property
    def mass(self) -> Any:
        return self.field.mass

    def parts(self, Z: Array) -> Array:
        """K and V."""
        return Z.reshape(2, *self.free_gain.shape)

    def start(self, K: Array) -> Array:
        return _joined(*self.field.start(K))

    def gain(self, Z: Array) -> Array:
        return self.parts(Z)[0]

    def gains(self, stack: Floats) -> Floats:
        return stack.reshape(-1, 2, *self.free_gain.shape)[:, 0]

    def states(self, stack: Floats) -> tuple[Floats, Floats]:
        K, V = stack.reshape(-1, 2, *self.free_gain.shape).swapaxes(0, 1)
        return K, V

    def scale(self, of_gain: Floats) -> Floats:
        return _joined(of_gain, of_gain / self.mass)

    @property
    def free(self) -> Mask:
        return _joined(self.free_gain, self.free_gain)

    def slope(self, v: Array, Z: Array) -> Array:
        return _joined(*self.field.under_force(self.parts(Z), v))

    def forward(self, v: Array, Z: Array, eta: Any) -> Array:
        """The heavy ball: the friction is implicit, and K moves with the new velocity."""
        V = self.parts(Z)[1]
        return _joined(self.mass * V + eta * v, v - V) / (self.mass + eta)

    def energy(self, slope: Slope, v: Array, Z: Array, direction: Array, eta: Any, promise: Any) -> tuple[Any, Any]:
        """The energy is f + μ‖V‖²/2, and friction takes η‖V‖² from it."""
        before, after = (_square(self.parts(state)[1], slope, v) for state in (Z, Z + eta * direction))
        return self.mass * (after - before) / 2, -eta * after

    @property
    def reduced(self) -> Equation:
        return replaced(Equation(self.field.field, self.free_gain), fingerprint=self.fingerprint)

    def reduced_state(self, Z: Array) -> Array:
        return self.gain(Z)

    def solver(self, reduced: Linearized, c: float) -> Map:
        """Eliminating V leaves a system of the force's own kind."""
        share = c / (self.mass + c)
        solve = reduced.solver(c * share)

        def whole(r: Floats) -> Floats:
            of_K, of_V = np.split(r, 2)
            moved = solve(share * (c * reduced.times(of_K) + self.mass * of_V))
            return np.concatenate([of_K + moved, moved / c])

        return whole

    def fastest(self, rate: float) -> float:
        return max((rate / self.mass) ** 0.5, 1 / self.mass)

    def oscillation(self, rate: float) -> tuple[float, float]:
        return ((rate / self.mass) ** 0.5, 1 / (2 * self.mass)) if rate * self.mass > 1 else (0.0, np.inf)


def _joined(K: Array, V: Array) -> Array:
    return namespace(K).concatenate([K, V]).ravel()


def _square(V: Array, slope: Slope, v: Array) -> Any:
    """‖V‖² in a metric in which v is the steepest descent. For v = −∇f that is the plain one."""
    descent, length = abs(slope(v)) + TINY, (v * v).sum() + TINY
    across = V - (V * v).sum() / length * v
    return descent / length * (across * across).sum() + slope(V) ** 2 / descent
