"""A bounded store for the samples of a run of unknown length."""

from typing import Any

import numpy as np


class Samples:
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
