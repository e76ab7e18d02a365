"""How the paper's matrices change when K moves along a direction E, or along each of a stack.

A prime marks that derivative. In discrete time H′ = BᵀX′B and M′ = HE − BᵀX′F, and the `dynamics` solve for X′ and Y′.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from flows.closed_loop import ClosedLoop
from flows.dynamics.linearization import Linearization
from flows.lazy import lazy
from flows.types import Floats


def derivatives(loop: ClosedLoop, rough: bool = False) -> Callable[[Floats], Derivative]:
    """From E to the derivatives along it, on NumPy. Rough ones may be quicker, and only steer an iteration."""
    if (inner := loop.inner) is not loop:
        return partial(FramedDerivative, loop, derivatives(inner, rough))
    return partial(Derivative, loop.dynamics.linearized(loop, rough))


class Derivative:
    """M′, H′ and S′ along E, under the names of the matrices themselves. Each is computed only if it is read."""

    def __init__(self, linearization: Linearization, E: Floats) -> None:
        self.linearization, self.loop, self.E = linearization, linearization.loop, E
        self._change = self.loop.plant.state_gain(E)

    def along(self, E: Floats) -> Derivative:
        """Along another direction, at the same gain."""
        return Derivative(self.linearization, E)

    @lazy
    def M(self) -> Floats:
        return self.loop.M_slope @ self._change - self.linearization.in_M(self._BtX)

    @lazy
    def H(self) -> Floats:
        if (time_constant := self.loop.plant.time_constant) is not None:
            return time_constant * self._BtXB()
        return 0 * self.loop.H + self.linearization.in_H(lambda: self._BtX)

    @lazy
    def S(self) -> Floats:
        C = self.loop.plant.output_matrix
        return self._times_Y(C) @ C.T

    @lazy
    def gradient(self) -> Floats:
        """The Hessian's action, 2M′Y + 2MY′, to which noisy sensors add (2PKV)′."""
        action = 2 * (self.M @ self.loop.Y + self._times_Y(self.loop.M))
        structure, V = self.loop.plant.structure, self.loop.plant.V
        direct = None if V is None else 2 * (self._BtXB() @ self.loop.K + self.loop.P @ self.E) @ V
        return action if structure is None else structure.restrict(action, direct)

    @lazy
    def _BtX(self) -> Floats:
        return self.linearization.Bt_dX(self._change)

    def _BtXB(self) -> Floats:
        return self._BtX @ self.linearization.B

    def _times_Y(self, L: Floats) -> Floats:
        return self.linearization.L_dY(L, self._change if self.loop.plant.V is None else self.E)


class FramedDerivative(Derivative):
    """That of the loop in the coordinates in which it is solved, seen from the user's."""

    def __init__(self, loop: ClosedLoop, inner: Callable[[Floats], Derivative], E: Floats) -> None:
        self.loop, self.frame, self.E, self.inner = loop, loop.frame, E, inner(loop.inward(E))

    def along(self, E: Floats) -> Derivative:
        return FramedDerivative(self.loop, self.inner.along, E)

    @lazy
    def M(self) -> Floats:
        return self.inner.M @ self.frame.T

    @lazy
    def H(self) -> Floats:
        return self.inner.H

    @lazy
    def S(self) -> Floats:
        return self.frame.inward @ self.inner.S @ self.frame.inward.T

    @lazy
    def gradient(self) -> Floats:
        return self.inner.gradient @ self.frame.inward.T
