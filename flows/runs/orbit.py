"""The shape of a run's path, in windows of steps that double: whether it circles, or keeps moving away."""

from typing import NamedTuple

import numpy as np

from flows.types import Floats

# A run circles if its path in a window is so many times the diameter, that has not shrunk below this share of the one
# before, and the centre has moved by less than this share of it.
WINDINGS, SAME_DIAMETER, SAME_CENTRE = 20, 0.99, 0.1
UNDIMINISHED = 1.8  # the growth of the diameter from one window to the next, which is 2 at a constant speed


class Window(NamedTuple):
    low: Floats  # the corners of the box around its samples
    high: Floats
    total: Floats  # their sum
    samples: int
    length: float  # of the path through them

    @classmethod
    def of(cls, path: Floats) -> "Window":
        """Of a stack of states."""
        length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
        return cls(path.min(axis=0), path.max(axis=0), path.sum(axis=0), len(path), float(length))

    def joined(self, other: "Window") -> "Window":
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return Window(low, high, self.total + other.total, self.samples + other.samples, self.length + other.length)

    @property
    def diameter(self) -> float:
        return float(np.linalg.norm(self.high - self.low))

    @property
    def centre(self) -> Floats:
        return self.total / self.samples


class Orbit(NamedTuple):
    """The last two flags hold for the last window that is complete."""

    window_end: int  # the step at which the present one is
    present: Window | None = None
    complete: Window | None = None
    circles: bool = False
    keeps_its_speed: bool = False

    def extended(self, path: Floats, steps: int, least_diameter: float) -> "Orbit":
        """By a stack of scaled states, which begins with the last one so far."""
        window, before = Window.of(path.reshape(len(path), -1)), self.complete
        window = window if self.present is None else self.present.joined(window)
        if steps < self.window_end:
            return self._replace(present=window)
        if before is None or not window.diameter > least_diameter:
            return Orbit(2 * steps, None, window)
        circles = window.length > WINDINGS * window.diameter and window.diameter > SAME_DIAMETER * before.diameter
        circles &= float(np.linalg.norm(window.centre - before.centre)) < SAME_CENTRE * window.diameter
        return Orbit(2 * steps, None, window, circles, window.diameter > UNDIMINISHED * before.diameter)
