"""The equation of a user's `StatefulField`."""

from functools import partial
from typing import Any

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.equation.base import Equation
from flows.equation.layout import Layout
from flows.fields.base import StatefulField
from flows.fields.loops import call_on_copy, central_differences
from flows.runtime.backend import Backend, in_float64, is_jax, namespace
from flows.types import TINY, Array, Floats, Mask
from flows.validation.errors import InputError
from flows.validation.functions import returned_array

ZERO_START = 1e-3  # of the gain's size: the size that is assumed of an array of the state that starts at zero
SAME_GAIN = 1e-8  # relative


class StatefulEquation(Equation, backend=Backend.numpy):
    """Z holds the entries of the state's arrays, one after the other. The field's value is dZ/dt itself."""

    has_state = True
    field: StatefulField

    def __init__(self, field: StatefulField, free_gain: Mask, K0: Array, gain_size: float) -> None:
        """The state gets its form from the start, which is called only here."""
        super().__init__(field, free_gain)
        with in_float64():
            state = field.start(K0.copy())
        self.layout = Layout.of(state)
        self.first = self.layout.flat(state, "start")
        # The size of each entry, as a share of the gain's.
        arrays = self.layout.split(np.ones(self.layout.size) if is_jax(self.first) else self.first)
        shares = [min(np.abs(array).max(initial=0) / gain_size, 1) or ZERO_START for array in arrays]
        self.shares = np.repeat(shares, [array.size for array in arrays])
        self.K0, self.gain_size = K0, gain_size

    def check_start(self) -> None:
        distance = np.abs(self.gain(self.first) - self.K0).max()
        if not distance <= SAME_GAIN * (np.abs(self.K0).max() + self.gain_size):
            raise InputError(
                f"The field's start gives a state whose gain differs from K0 by {distance:.3g}. Have start(K0) return "
                "a state for which gain(state) is K0.",
                "field",
            )

    def formula(self, loop: ClosedLoop, Z: Array) -> Array:
        return self.layout.flat(call_on_copy(partial(self.field.slope, self.layout.state(Z)), loop), "slope")

    def start(self, K: Array) -> Array:
        return self.first.copy()

    def gain(self, Z: Array) -> Array:
        with in_float64():
            K = self.field.gain(self.layout.state(Z))
        K = returned_array("field", K, self.free_gain.shape, "the gain", "field's gain")
        return self.masked(namespace(Z).asarray(K))

    def gains(self, stack: Floats) -> Floats:
        return namespace(stack).asarray([self.gain(Z) for Z in stack]).reshape(-1, *self.free_gain.shape)

    def states(self, stack: Floats) -> Any:
        return self.layout.state(stack)

    def scale(self, of_gain: Floats) -> Floats:
        """An array in the shape of the gain is taken to have its units. Any other gets their geometric mean."""
        mean = np.exp(np.log(of_gain + TINY).mean())
        parts = [of_gain if shape == of_gain.shape else np.full(shape, mean) for shape in self.layout.shapes]
        return self.shares * np.concatenate([part.ravel() for part in parts])

    @property
    def free(self) -> Mask:
        return np.ones(self.layout.size, bool)

    def restricted(self, Z: Array) -> Array:
        return Z

    def entries(self, Z: Floats) -> Floats:
        return Z

    def from_entries(self, entries: Floats) -> Floats:
        return entries.copy()

    def relative_lengths(self, Z: Floats, directions: Floats) -> Floats:
        """Of a stack of changes of Z."""
        return np.abs(directions / (np.abs(Z) + self.shares * self.gain_size)).max(axis=1)

    def gain_derivatives(self, Z: Floats, directions: Floats) -> Floats:
        return central_differences(lambda i, h: self.gain(Z + h * directions[i]), self.relative_lengths(Z, directions))

    def gain_step(self, Z: Array, direction: Array, eta: Any) -> Array:
        return self.gain(Z + eta * direction) - self.gain(Z)
