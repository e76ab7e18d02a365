"""Functions of the map V ↦ HVY on gains, which the eigenvectors of H and Y make diagonal.

Near a minimum the Hessian of the cost is twice this map, so it preconditions every large linear system.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flows.numerics.linalg import eigen
from flows.types import Floats, Mask


class _Block(NamedTuple):
    place: Any  # its rows and columns in the gain
    h: Floats  # eigenvalues of its part of H, as a column
    U: Floats
    y: Floats  # eigenvalues of its part of Y, as a row
    V: Floats


class Kronecker:
    """H ⊗ Y on the free entries. It is exact among rows with the same pattern, and drops what couples the others."""

    def __init__(self, H: Floats, Y: Floats, free: Mask) -> None:
        self.blocks = []
        for pattern in {row.tobytes(): row for row in free if row.any()}.values():
            rows = (free == pattern).all(axis=1)
            (h, U), (y, V) = eigen(H[np.ix_(rows, rows)]), eigen(Y[np.ix_(pattern, pattern)])
            self.blocks.append(_Block(np.ix_(rows, pattern), h[:, None], U, y[None], V))

    def function(self, factor: Callable[[Floats, Floats], Any]) -> Callable[[Floats], Floats]:
        """The map that multiplies by factor(h, y) along the eigenvectors with the eigenvalues h and y."""
        factors = [factor(block.h, block.y) for block in self.blocks]

        def apply(E: Floats) -> Floats:
            result = np.zeros_like(E)
            for block, scale in zip(self.blocks, factors, strict=True):
                result[block.place] = block.U @ (scale * (block.U.T @ E[block.place] @ block.V)) @ block.V.T
            return result

        return apply
