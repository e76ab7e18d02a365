"""Figures and axes, and saving them."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from flows.storage.files import replacing
from lqrflow.plot.parts.legends import refit

FEW_DECADES = 300  # as the ratio of an axis's ends
TRUETYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}  # journals reject Matplotlib's usual Type 3 fonts


class PaperFigure(Figure):
    """However it is saved, it embeds TrueType fonts, and its legends fit the size that it has by then."""

    def savefig(self, fname: Any, **options: Any) -> None:
        _save(self, fname, **options)

    def _repr_png_(self) -> bytes:
        """A notebook shows only pyplot's figures by itself."""
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def _save(drawing: Figure, file: Any, **options: Any) -> None:
    refit(drawing)
    if drawing.get_layout_engine() is not None and any(ax.get_aspect() != "auto" for ax in drawing.axes):
        drawing.draw_without_rendering()  # one pass of the layout can leave such axes partly outside
    with matplotlib.rc_context(TRUETYPE):
        Figure.savefig(drawing, file, **options)


def figure(columns: int = 1, rows: int = 1, size: tuple[float, float] = (5.6, 4.6)) -> tuple[Figure, list[Axes]]:
    """A figure with a grid of axes. It needs no display, nor pyplot. To see it in a notebook, end the cell with it.

    Args:
        columns, rows: of the grid.
        size: the width and height of each cell, in inches.

    Example:
        >>> figure, (left, right) = lf.plot.figure(columns=2)
    """
    drawing = PaperFigure(figsize=(columns * size[0], rows * size[1]), layout="constrained")
    return drawing, list(drawing.subplots(rows, columns, squeeze=False).flat)


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained", FigureClass=PaperFigure)[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain_log_ticks(axis: Axis) -> None:
    """Over a decade or two, 2 and 5 read better than powers of ten."""
    low, high = axis.get_view_interval()
    if high / low < FEW_DECADES:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def save(drawing: Figure, stem: str | os.PathLike[str], formats: Sequence[str] = ("png", "pdf")) -> None:
    """Write `stem`.png and `stem`.pdf, making the folder if need be. The PDF has no Type 3 fonts.

    Args:
        drawing: the figure.
        stem: the path without a suffix.
        formats: the suffixes.

    Example:
        >>> figure, (ax,) = lf.plot.figure()
        >>> lf.plot.save(figure, "results/empty", formats=["pdf"])
    """
    engine = drawing.get_layout_engine()
    try:
        for kind in formats:
            with replacing(Path(f"{os.fspath(stem)}.{kind}")) as file:
                _save(drawing, file, format=kind, dpi=130)
            drawing.set_layout_engine("none")  # the layout takes most of the time, and serves every format
    finally:
        drawing.set_layout_engine(engine or "none")
