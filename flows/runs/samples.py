"""The stores for a run's samples: one for every step of a run of unknown length, and one for chosen times."""

from typing import Any

import numpy as np

from flows.types import Floats


class ThinnedSamples:
    """Keeps all the early steps, where things move fastest, then every `stride`-th, and the last.

    A sample is a tuple that starts with its step number. The stride doubles when the store is full.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity, self.head, self.stride = capacity, capacity // 8, 1
        self.blocks: list[tuple[Any, ...]] = []
        self.count = 0

    def wanted(self, steps: Any) -> Any:
        return (steps < self.head) | (steps % self.stride == 0)

    def add(self, steps: Any, *columns: Any) -> None:
        """Offer a block of samples, one array per column."""
        keep = self.wanted(steps)
        self.blocks.append(tuple(column[keep] for column in (steps, *columns)))
        self.count += int(keep.sum())
        if self.count >= self.capacity:
            joined = self._joined()
            self.stride *= 2
            self.blocks, self.count = [], 0
            self.add(*joined)

    def columns(self, *last: Any) -> tuple[Any, ...]:
        """All that was kept, ending with the sample `last`."""
        ending = tuple(np.asarray(value)[None] for value in last)
        if not self.blocks:
            return ending
        joined = self._joined()
        before = int(np.searchsorted(joined[0], last[0]))
        return tuple(np.concatenate([old[:before], new]) for old, new in zip(joined, ending, strict=True))

    def _joined(self) -> tuple[Any, ...]:
        return tuple(np.concatenate(parts) for parts in zip(*self.blocks, strict=True))


class StepSamples:
    """A flow's state at each step of its solver, thinned if there are many."""

    pending: Floats | None = None  # no times are asked for

    def __init__(self, Z0: Floats, capacity: int) -> None:
        self.store = ThinnedSamples(capacity)
        self.count = 0  # before any thinning
        self.hold(Z0, until=0.0)

    def add(self, times: Floats, states: Floats) -> None:
        self.store.add(np.arange(self.count, self.count + len(times)), times, states)
        self.count += len(times)

    def hold(self, Z: Floats, until: float) -> None:
        """Take the state to stay at Z up to this time."""
        self.add(np.array([until]), Z[None])

    def columns(self, t: float, Z: Floats) -> tuple[Floats, Floats]:
        """The times and states of a flow that stands at (t, Z)."""
        _, times, states = self.store.columns(self.count - 1, t, Z)
        distinct = np.append(times[:-1] < times[1:], True)  # a stiff step can be too short to change t
        return (times, states) if distinct.all() else (times[distinct], states[distinct])


class TimeSamples:
    """A flow's state at each of the times `ts`. It has the methods of `StepSamples`."""

    def __init__(self, Z0: Floats, ts: Floats) -> None:
        self.ts, self.states = ts, np.empty((len(ts), *Z0.shape))
        self.count = 0
        self.hold(Z0, until=0.0)

    @property
    def pending(self) -> Floats:
        """The times that have no sample yet."""
        return self.ts[self.count :]

    def add(self, times: Floats, states: Floats) -> None:
        self.states[self.count : self.count + len(times)] = states
        self.count += len(times)
        if len(times):
            self.hold(states[-1], until=times[-1])  # repeats of one time may outnumber a segment's slots

    def hold(self, Z: Floats, until: float) -> None:
        end = max(int(self.ts.searchsorted(until, "right")), self.count)
        self.states[self.count : end] = Z
        self.count = end

    def columns(self, t: float, Z: Floats) -> tuple[Floats, Floats]:
        times, states = self.ts[: self.count], self.states[: self.count]
        if len(self.pending) and not (self.count and times[-1] == t):  # the flow ended early: say where
            return np.append(times, t), np.concatenate([states, Z[None]])
        return times, states
