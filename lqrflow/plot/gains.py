"""The pattern of a gain."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from flows.validation.arrays import real_array
from lqrflow.plot.style import axes


def pattern(K: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Show the size of each entry of a gain. Entries that are exactly zero stay white.

    Args:
        K: the gain.
        ax: the axes to draw on. By default pyplot makes new ones.

    Example:
        >>> ax = lf.plot.pattern(lf.optimum(lf.examples.mass_spring()).K)
    """
    sizes = np.abs(np.atleast_2d(real_array("K", K)))
    ax = axes(ax)
    image = ax.imshow(np.ma.masked_equal(sizes, 0), cmap="viridis", norm=LogNorm() if sizes.any() else None)
    ax.figure.colorbar(image, ax=ax, label="$|K_{ij}|$", shrink=0.8)
    ax.set(xlabel="state $j$", ylabel="input $i$")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
    return ax
