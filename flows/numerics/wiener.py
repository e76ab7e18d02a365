"""One path of a Wiener process W, as a function of time alone.

A flow and its iterations ask for W at different times, and know no common end. diffrax's `VirtualBrownianTree` needs
that end, and runs on JAX alone. Here time is cut into intervals that double. Within each, white noise is expanded in
the piecewise linear wavelets of Alpert (1993), as the Lévy-Ciesielski construction does in Haar's. They have two
vanishing moments, so both W(t) and its integral need only those wavelets whose support holds t. Each coefficient is a
hash of its place, by SplitMix64 of Steele, Lea and Flood (2014).
"""

import numpy as np

from flows.runtime.backend import Backend, namespace
from flows.runtime.strategy import Strategy
from flows.types import Array

FIRST_EXPONENT, INTERVALS = -60, 128  # the first ends at 2⁻⁶⁰, and the last at 1.5e20
LEVELS = 26  # of wavelets: the path is rough down to 2⁻²⁶ of the time, and smooth below

_ROOT_3 = 3**0.5
_COUNTS = 2.0 ** np.arange(LEVELS)  # of the wavelet pairs on each level
_LENGTHS = 2.0 ** (FIRST_EXPONENT + np.maximum(np.arange(INTERVALS) - 1, 0))
_WORD = 2.0**32


def _mixed(bits: Array) -> Array:
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _normal_pairs(keys: Array, places: Array) -> tuple[Array, Array]:
    """Two standard normal numbers for each place and key, by the Box-Muller transform."""
    xp = namespace(places)
    bits = _mixed(_mixed(places.astype(np.uint64))[:, None] ^ keys[None])
    high, low = (half.astype(np.float64) for half in (bits >> np.uint64(32), bits & np.uint64(0xFFFFFFFF)))
    radius, angle = xp.sqrt(-2 * xp.log((high + 0.5) / _WORD)), 2 * np.pi / _WORD * low
    return radius * xp.cos(angle), radius * xp.sin(angle)


class Wiener(Strategy, backend=Backend.numpy):
    """With so many independent entries."""

    def __init__(self, seed: int, size: int) -> None:
        self.keys = np.random.SeedSequence(seed).generate_state(size, np.uint64)
        constant, linear = _normal_pairs(self.keys, _WORD * np.arange(INTERVALS))
        lengths = _LENGTHS[:, None]
        # W and its integral at the start of each interval.
        self.starts = _sums_before(lengths**0.5 * constant)
        self.integrals = _sums_before(lengths * self.starts + lengths**1.5 * (constant / 2 - _ROOT_3 / 6 * linear))

    def at(self, t: Array) -> tuple[Array, Array]:
        """W(t), and its integral from 0 to t. NaN past the last interval."""
        xp = namespace(self.keys)
        k = xp.where(t > 0, xp.clip(xp.frexp(t)[1] - FIRST_EXPONENT, 0, INTERVALS - 1), 0)
        length = xp.asarray(_LENGTHS)[k]
        x = t / length - xp.where(k > 0, 1.0, 0.0)  # the place within the interval
        x = xp.where(x <= 1, x, np.nan)
        index = xp.floor(xp.nan_to_num(x) * _COUNTS)
        within = x * _COUNTS - index
        a, side = xp.minimum(within, 1 - within), xp.where(within < 0.5, 1.0, -1.0)  # from the nearer end

        def terms(of_interval: Array, of_wavelets: Array, power: float) -> Array:
            return length**power * xp.concatenate([xp.reshape(of_interval, (1,)), of_wavelets / _COUNTS**power])

        places = _WORD * k.astype(np.float64) + xp.concatenate([xp.zeros(1), _COUNTS + index])
        even, odd = _normal_pairs(self.keys, places)
        W = terms(x, side * _ROOT_3 * (a - 2 * a**2), 0.5) @ even
        W += terms(_ROOT_3 * (x**2 - x), a - 3 * a**2, 0.5) @ odd
        integral = terms(x**2 / 2, _ROOT_3 * (a**2 / 2 - 2 * a**3 / 3), 1.5) @ even
        integral += terms(_ROOT_3 * (x**3 / 3 - x**2 / 2), side * (a**2 / 2 - a**3), 1.5) @ odd
        return self.starts[k] + W, self.integrals[k] + x * length * self.starts[k] + integral


def _sums_before(rows: Array) -> Array:
    return np.vstack([0 * rows[:1], np.cumsum(rows[:-1], axis=0)])
