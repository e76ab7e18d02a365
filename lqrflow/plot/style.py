"""What all pictures share: colours, legends, and saving."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import offset_copy

from flows.fields import Field
from flows.storage.files import replacing

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
_BY_NAME = {"gradient": "#0072B2", "quasi-newton": "#CC79A7", "projected": "#D55E00", "newton": "#882255"}
_BY_GAMMA = {0.0: "#0072B2", 0.5: "#56B4E9", 1.0: "#E69F00", 2.0: "#009E73"}
MARKERS = "osD^vP"
GREY = "#555555"


def named_color(name: str, gamma: float | None) -> str:
    if name != "natural" or gamma is None:
        return _BY_NAME.get(name, "#000000")
    return _BY_GAMMA.get(gamma) or to_hex(matplotlib.colormaps["copper_r"](0.25 + 0.75 * min(gamma, 4) / 4))


def color(field: Field) -> str:
    """The colour that this field has in every picture.

    Args:
        field: any field. One of your own is black.

    Example:
        >>> lf.plot.color(lf.Gradient())
        '#0072B2'
    """
    return named_color(field._exact.name, getattr(field._exact, "gamma", None))


def literal(text: str) -> str:
    """Text that Matplotlib shows as it is, and neither parses as mathematics nor hides from a legend."""
    text = text.encode(errors="replace").decode().replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def figure(columns: int = 1, rows: int = 1, size: tuple[float, float] = (5.6, 4.6)) -> tuple[Figure, list[Axes]]:
    """A figure with a grid of axes. It needs no display, and pyplot does not hold it.

    Args:
        columns, rows: of the grid.
        size: the width and height of each cell, in inches.

    Example:
        >>> figure, (left, right) = lf.plot.figure(columns=2)
    """
    drawing = Figure(figsize=(columns * size[0], rows * size[1]), layout="constrained")
    return drawing, list(drawing.subplots(rows, columns, squeeze=False).flat)


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, columns: int = 2, beside: bool = False) -> None:
    """Put the legend below the axes, or beside them, where it covers no data.

    Args:
        ax: axes with labelled lines.
        columns: of a legend below the axes.
        beside: put it to their right instead.

    Example:
        >>> figure, (ax,) = lf.plot.figure()
        >>> lines = ax.plot([1, 2], label="mine")
        >>> lf.plot.legend(ax)
    """
    entries = dict(zip(*reversed(ax.get_legend_handles_labels()), strict=True))
    if not entries:
        return
    drop = 3.3 * matplotlib.rcParams["font.size"]
    below = offset_copy(ax.transAxes, ax.get_figure(root=True), y=-drop, units="points")
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    if beside:
        place, columns = {"loc": "upper left", "bbox_to_anchor": (1, 1)}, 1
    ax.legend(entries.values(), entries.keys(), ncols=columns, frameon=False, columnspacing=1.2, **place)


def plain_log_ticks(axis: Axis) -> None:
    """Over a decade or two, 2 and 5 read better than powers of ten."""
    low, high = axis.get_view_interval()
    if high / low < 300:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def save(drawing: Figure, stem: str | os.PathLike[str], formats: Sequence[str] = ("png", "pdf")) -> None:
    """Write `stem`.png and `stem`.pdf, making the folder if need be.

    Args:
        drawing: the figure.
        stem: the path without a suffix.
        formats: the suffixes.

    Example:
        >>> figure, (ax,) = lf.plot.figure()
        >>> lf.plot.save(figure, "results/empty", formats=["pdf"])
    """
    for kind in formats:
        with replacing(Path(f"{os.fspath(stem)}.{kind}")) as file:
            drawing.savefig(file, format=kind, dpi=130)
