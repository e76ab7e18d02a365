"""The closed loop as a float32 correction to one nearby, for the stages of a Runge-Kutta step.

The start of the step is solved in float64. The stages differ from it by Δ, and X, Y and M by
amounts that satisfy exact equations of their own, so float32 rounds only those small amounts.
Its products take half the time, and a small correction needs fewer rounds of doubling.
"""

from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from flows import lyapunov
from flows.loop import ClosedLoop
from flows.problem import Plant


class Anchor(NamedTuple):
    K: Array
    F: Array
    X: Array
    Y: Array | None
    H: Array
    M: Array

    @classmethod
    def at(cls, loop: ClosedLoop) -> "Anchor":
        return cls(loop.K, loop.F, loop.X, loop.Y if loop.together else None, loop.H, loop.M)


def _single(tree: Any) -> Any:
    return jax.tree.map(lambda Z: Z.astype(jnp.float32), tree)


class NearbyLoop(ClosedLoop):
    """Agrees with `ClosedLoop` to `accuracy`, or to 1e-7 of the change, on a well-conditioned problem."""

    def __init__(self, plant: Plant, K: Array, anchor: Anchor, accuracy: Any) -> None:
        super().__init__(plant, K, accuracy=accuracy)
        self.anchor = anchor
        base, delta = _single((anchor, K - anchor.K))
        self._single = ClosedLoop(_single(plant), delta)
        B_delta, self._H_delta = self._single.B_times(delta), base.H @ delta
        self._F = base.F - B_delta

        half = delta.T @ (base.M + self._H_delta / 2)
        W, S = half + half.T, None
        change = jnp.linalg.norm(W) / jnp.linalg.norm(base.X)
        if base.Y is not None:
            half = -(B_delta @ base.Y) @ (base.F - B_delta / 2).T
            S = half + half.T
            change = jnp.maximum(change, jnp.linalg.norm(S) / jnp.linalg.norm(base.Y))
        needed = jnp.clip(_single(jnp.asarray(accuracy)) / change, 1e-7, 1.0)
        (self._dX, self._dY), _ = lyapunov.double(self._F, W, S, needed, by_entry=False)

    @cached_property
    def X(self) -> Array:
        return self.anchor.X + self._dX.astype(jnp.float64)

    @cached_property
    def Y(self) -> Array:
        return super().Y if self.anchor.Y is None else self.anchor.Y + self._dY.astype(jnp.float64)

    @cached_property
    def H(self) -> Array:
        Bt_times = self._single.Bt_times
        return self.anchor.H + Bt_times(Bt_times(self._dX).T).astype(jnp.float64)

    @cached_property
    def M(self) -> Array:
        change = self._H_delta - self._single.Bt_times(self._dX) @ self._F
        return self.anchor.M + change.astype(jnp.float64)
