"""The pattern of a gain, and what sparse patterns cost."""

from __future__ import annotations

import string

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from flows.design.sparse.sparsity import SparsityPath
from flows.validation.arrays import count, real_array
from flows.validation.errors import InputError
from lqrflow.plot.parts.figures import axes, plain_log_ticks
from lqrflow.plot.parts.style import BLUE, GREY

SHOWN_LOSSES = (0.008, 0.08)  # the patterns are picked between these losses, where a designer would choose
WIDE_RANGE = 20  # of the counts, from which their axis is logarithmic
PATTERN_ROOM = 0.3  # of the axes' height
FLAT_LOSS = 0.1  # per cent, below which the axis is linear, so that the dense gain has a place on it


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


def sparsity(path: SparsityPath, *, patterns: int = 3, ax: Axes | None = None) -> Axes:
    """Plot the loss against the number of nonzero entries, with a few of the patterns above it.

    Args:
        path: the result of `sparsity_path`.
        patterns: how many to show.
        ax: the axes to draw on. By default pyplot makes new ones.

    Example:
        >>> ax = lf.plot.sparsity(lf.sparsity_path(lf.examples.mass_spring(3)))
    """
    if not isinstance(path, SparsityPath):
        raise InputError(f"path is a {type(path).__name__}. Pass the result of sparsity_path.", "path")
    picked = _picked(path, min(count("patterns", patterns, 0), len(string.ascii_lowercase)))
    ax, order = axes(ax), np.argsort(path.nonzeros, kind="stable")
    ax.plot(path.nonzeros[order], 100 * path.loss[order], "o-", color=BLUE, markersize=3.5, linewidth=1, clip_on=False)
    ax.set_yscale("symlog", linthresh=FLAT_LOSS, linscale=0.5)
    ax.set(xlabel="nonzero entries of $K$", ylabel="loss against the dense gain")
    ax.set_ylim(min(0, 100 * path.loss.min()), max(200 * path.loss.max(), FLAT_LOSS))
    ax.yaxis.set_major_formatter("{x:g}%")
    if 0 < WIDE_RANGE * path.nonzeros.min() < path.nonzeros.max():
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.grid(alpha=0.25)
    for place, (letter, i) in enumerate(zip(string.ascii_lowercase, picked, strict=False)):
        point = path.nonzeros[i], 100 * path.loss[i]
        ax.plot(*point, "o", color="black", markerfacecolor="none", markersize=8)
        ax.annotate(letter, point, (6, 6), textcoords="offset points")
        inset = ax.inset_axes(((place + 0.05) / len(picked), 1.04, 0.9 / len(picked), PATTERN_ROOM))
        inset.imshow(path.K[i] != 0, cmap="Greys", vmin=0, vmax=1, interpolation="none")
        inset.set(xticks=[], yticks=[])
        inset.spines[:].set_color(GREY)
        inset.set_title(f"{letter}: {path.nonzeros[i]}, {path.loss[i]:.1%}", fontsize="small", pad=3)
    return ax


def _picked(path: SparsityPath, patterns: int) -> list[int]:
    """The sparsest gain within each of some losses, from left to right."""
    picked = set()
    for loss in np.geomspace(*SHOWN_LOSSES[::-1], patterns):
        allowed = np.flatnonzero(path.loss <= max(loss, path.loss.min()))
        picked.add(int(allowed[path.nonzeros[allowed].argmin()]))
    return sorted(picked, key=lambda i: path.nonzeros[i])
