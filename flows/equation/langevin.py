"""The equation of a field with noise: dK = v dt + dN, where N is √(2T) times a Wiener process."""

from typing import Any

from flows.equation.base import Equation
from flows.fields.langevin import Langevin
from flows.numerics.wiener import Wiener
from flows.runtime.backend import Backend
from flows.types import Array, Mask


class LangevinEquation(Equation, backend=Backend.numpy):
    has_noise = reads_time = True
    field: Langevin

    def __init__(self, field: Langevin, free_gain: Mask) -> None:
        super().__init__(field, free_gain)
        self.path, self.amplitude = Wiener(int(field.seed), free_gain.size), (2 * field.temperature) ** 0.5

    def noise(self, t: Any) -> tuple[Array, Array]:
        """N(t) and its integral, in the shape of the gain."""
        N, integral = (self.masked(self.amplitude * W.reshape(self.free_gain.shape)) for W in self.path.at(t))
        return N, integral
