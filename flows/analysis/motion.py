"""Exact samples of a closed loop's motion: evenly spaced, or spaced to suit the modes that are still alive."""

from typing import Any, NamedTuple

import numpy as np

from flows.closed_loop import framed
from flows.dynamics.parts import MOST_SAMPLES
from flows.matrices import Matrices
from flows.problem import Problem, dynamics_of, relaxation_of, undiscounted_plant
from flows.types import TINY, Floats

SETTLED = 0.02  # of its peak, the band in which a state counts as settled
MISSED = 2e-4  # of a signal's present size, or of that band: what it may do unseen between two samples
ROUNDING = 1e-9  # of the terms that a signal is summed from; below this its variation is rounding
FEWEST_INTERVALS = 500
SHORTEST_BLOCK, LONGEST_BLOCK = 128, 1024  # samples that are computed, and judged, at once
GAP = 0.003  # of the time so far. A loop that rings for millions of samples is looked at in bursts this far apart
OUTLINED = 8  # signals whose highest and lowest samples are kept of each block, once there are too many for all
RECOMPUTED_EVERY = 8  # doublings of an interval, after which its matrices are computed afresh, lest rounding build up


class Samples(NamedTuple):
    t: Floats  # in steps, or in continuous time in the plant's unit
    signals: Floats  # (samples, n + m): the states, and then the inputs
    cost: float


class Motion:
    """A closed loop over `count` intervals. It moves in coordinates z that suit it, from which x and u are read."""

    def __init__(self, problem: Problem, K: Floats, count: int, interval: Any) -> None:
        self.problem, self.count, self.interval = problem, count, interval
        plant = undiscounted_plant(problem)
        frame = framed(plant, K).frame
        self.loop = Matrices(plant, K) if frame is None else Matrices(frame.plant, frame.gain)
        self.T = np.eye(len(plant.A)) if frame is None else frame.T
        inverse = self.T if frame is None else frame.inverse
        self.readout = np.vstack([inverse, -self.loop.plant.state_gain(self.loop.K)[: problem.m]])
        self._transitions: dict[int, tuple[Floats, Floats]] = {}

    def transition(self, level: int) -> tuple[Floats, Floats]:
        """The matrices that give, from a state, the one 2^level intervals later and the cost in between."""
        if level not in self._transitions:
            self._transitions[level] = (
                self._doubled(level - 1) if level % RECOMPUTED_EVERY else self._over(self.interval * 2**level)
            )
        return self._transitions[level]

    def _over(self, span: Any) -> tuple[Floats, Floats]:
        dynamics, F, W = dynamics_of(self.problem), self.loop.F, self.loop.W
        transition, weight = dynamics.clock.over(F, W, span)
        if self.problem.discount < 1:
            discounted = dynamics.discounting.relaxed(F, relaxation_of(self.problem))
            weight = dynamics.clock.over(discounted, W, span)[1]
        return transition, weight

    def _doubled(self, level: int) -> tuple[Floats, Floats]:
        transition, weight = self.transition(level)
        discount = self.problem.discount ** float(self.interval * 2**level)
        return transition @ transition, weight + discount * transition.T @ weight @ transition

    def cost(self, t: Floats, z: Floats, level: int) -> float:
        """Of one transition from each of these states."""
        return float(self.problem.discount**t @ ((z @ self.transition(level)[1]) * z).sum(axis=1))

    def block(self, start: Floats, level: int, count: int) -> Floats:
        """The start, and the states after each of so many transitions."""
        z = start[None]
        for doublings in range(count.bit_length()):
            z = np.vstack([z, z[: count + 1 - len(z)] @ self.transition(level + doublings)[0].T])
        return z


def even_samples(motion: Motion, x0: Floats, seed: int) -> Samples:
    transition, dynamics = motion.transition(0)[0], motion.loop.dynamics
    rng, z = np.random.default_rng(seed), np.empty((motion.count + 1, len(x0)))
    z[0] = motion.T @ x0
    for k in range(motion.count):
        z[k + 1] = dynamics.step(transition, z[k], rng)
    t = motion.interval * np.arange(motion.count + 1.0)
    return Samples(t, z @ motion.readout.T, motion.cost(t[:-1], z[:-1], 0))


def suited_samples(motion: Motion, x0: Floats) -> Samples:
    """The spacing starts at one interval. It doubles whenever every other sample would do, and halves if it must."""
    start, position, level, count = motion.T @ x0, 0, 0, SHORTEST_BLOCK
    peaks, z_peaks = np.abs(motion.readout @ start), np.abs(start)
    times: list[Floats] = []
    rows, kept, cost = [], 0, 0.0
    while position < motion.count and np.isfinite(start).all():
        level = min(level, (motion.count - position).bit_length() - 1)
        z = motion.block(start, level, min(count, (motion.count - position) >> level))
        t, signals = motion.interval * (position + 2.0**level * np.arange(len(z))), z @ motion.readout.T
        sizes, z_peaks = np.abs(signals).max(axis=0), np.maximum(z_peaks, np.abs(z).max(axis=0))
        terms = np.abs(motion.readout) @ (np.abs(motion.transition(level)[0]) @ z_peaks)
        allowed = MISSED * np.maximum(np.maximum(sizes, SETTLED * peaks), ROUNDING * terms) + TINY
        if level and (_interpolation_error(signals) > allowed).any():
            level -= 1
            continue

        keep = np.arange(len(z)) if kept < MOST_SAMPLES else _outline(signals, peaks, len(x0))
        keep = keep[1:] if times and times[-1][-1] == t[0] else keep
        times.append(t[keep])
        rows.append(signals[keep])
        kept, peaks, cost = kept + len(keep), np.maximum(peaks, sizes), cost + motion.cost(t[:-1], z[:-1], level)
        start, position = z[-1], position + ((len(z) - 1) << level)

        # Every other sample alone would alias a pole near −1.
        error = np.maximum(_interpolation_error(signals[::2]), _interpolation_error(signals))
        if (error < allowed / 2).all() and FEWEST_INTERVALS << (level + 1) <= motion.count:
            level, count = level + 1, SHORTEST_BLOCK
        elif (gap := min(int(GAP * position), (motion.count - position) // 2)) > count << level:
            gap_level = gap.bit_length() - 1
            cost += motion.cost(t[-1:], z[-1:], gap_level)
            start, position = motion.transition(gap_level)[0] @ start, position + 2**gap_level
        else:
            count = min(2 * count, LONGEST_BLOCK)
    return Samples(np.concatenate(times), np.vstack(rows), cost if position == motion.count else np.nan)


def _interpolation_error(signals: Floats) -> Floats:
    """How far each signal strays from the straight lines between its samples."""
    return np.abs(np.diff(signals, 2, axis=0)).max(axis=0, initial=0.0) / 8


def _outline(signals: Floats, earlier_peaks: Floats, n: int) -> Any:
    """The samples of a block that matter: its ends, its extremes, new peaks, and the states' entry into the band."""
    sizes = np.abs(signals)
    peaks, largest = np.maximum(earlier_peaks, sizes.max(axis=0)), np.argsort(-earlier_peaks)[:OUTLINED]
    outside = np.flatnonzero((sizes > SETTLED * peaks)[:, :n].any(axis=1))[-1:]
    extremes = [signals[:, largest].argmax(axis=0), signals[:, largest].argmin(axis=0)]
    new_peaks, last = sizes.argmax(axis=0)[peaks > earlier_peaks], len(signals) - 1
    return np.unique(np.concatenate([[0, last], *extremes, new_peaks, outside, np.minimum(outside + 1, last)]))
