"""Legends that cover no data, and fit the width that they have."""

import textwrap
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

AXIS_ROOM = 5.5  # font sizes, which the vertical axis and its label take from a panel's width
NARROW = 28  # font sizes; a panel with less gets a smaller legend
DROP = 3.3  # font sizes, from the axes down past their label
NARROWEST_TEXT, SHORTER = 12, 0.85  # characters per line, and the factor from one try to the next
MARGIN = 0.02  # of the figure
SMALLEST_AXES = 0.2  # of the figure: what growing margins must leave
_REQUEST = "_lqrflow_legend"  # on a legend: the arguments that it was made with


class _Request(NamedTuple):
    columns: int
    beside: bool
    width: float  # of the panel, when the legend was made


def legend(ax: Axes, columns: int = 2, beside: bool = False) -> None:
    """Put the legend below the axes, or beside them, where it covers no data.

    Args:
        ax: axes with labelled lines.
        columns: of a legend below the axes. It gets fewer, and wraps its text, where those would not fit.
        beside: put it to their right instead, if there is room.

    Example:
        >>> figure, (ax,) = lf.plot.figure()
        >>> lines = ax.plot([1, 2], label="mine")
        >>> lf.plot.legend(ax)
    """
    entries = dict(zip(*reversed(ax.get_legend_handles_labels()), strict=True))
    if not entries:
        return
    drawing: Any = ax.get_figure(root=True)
    size, width = matplotlib.rcParams["font.size"], _panel_width(ax, drawing)
    is_narrow = width < NARROW * size
    style: dict[str, Any] = {"frameon": False, "columnspacing": 1.2}
    if is_narrow:
        style |= {"fontsize": "small", "labelspacing": 0.25, "handletextpad": 0.5, "borderpad": 0, "borderaxespad": 0.3}
    if beside and not is_narrow:
        made = ax.legend(entries.values(), entries.keys(), loc="upper left", bbox_to_anchor=(1, 1), **style)
    else:
        below = offset_copy(ax.transAxes, drawing, y=-DROP * size, units="points")
        style |= {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        made = _fitted(ax, entries, columns, width - AXIS_ROOM * size, style)
    setattr(made, _REQUEST, _Request(columns, beside, width))
    if drawing.get_layout_engine() is None:
        _make_room(ax, drawing)


def refit(drawing: Figure) -> None:
    """Make our legends anew where the figure has been resized since."""
    for ax in drawing.axes:
        request = getattr(ax.get_legend(), _REQUEST, None)
        if request is not None and request.width != _panel_width(ax, drawing):
            legend(ax, request.columns, request.beside)


def _panel_width(ax: Axes, drawing: Figure) -> float:
    """In points."""
    cell = ax.get_subplotspec()
    share = ax.get_position().width if cell is None else len(cell.colspan) / cell.get_gridspec().ncols
    return 72 * drawing.get_figwidth() * share


def _extent(artist: Any, drawing: Any) -> Any:
    return artist.get_tightbbox(RendererAgg(1, 1, drawing.dpi))


def _fitted(ax: Axes, entries: dict[str, Any], columns: int, room: float, style: dict[str, Any]) -> Any:
    drawing: Any = ax.get_figure(root=True)
    letters = max(map(len, entries))
    while True:
        # A break within $…$ would spoil the formula.
        texts = [text if "$" in text or len(text) <= letters else textwrap.fill(text, letters) for text in entries]
        made = ax.legend(entries.values(), texts, ncols=columns, **style)
        if _extent(made, drawing).width * 72 / drawing.dpi <= room or (columns == 1 and letters <= NARROWEST_TEXT):
            return made
        if "fontsize" not in style:
            style = style | {"fontsize": "small", "handletextpad": 0.5}
        elif columns > 1:
            columns -= 1
        else:
            letters = int(SHORTER * letters)


def _make_room(ax: Axes, drawing: Figure) -> None:
    """A figure of the user's own may have no layout engine. Its margins then grow as far as they must."""
    box, margins = _extent(ax, drawing).transformed(drawing.transFigure.inverted()), drawing.subplotpars
    bottom, left = margins.bottom + MARGIN - box.y0, margins.left + MARGIN - box.x0
    if box.y0 < 0 and bottom < margins.top - SMALLEST_AXES:
        drawing.subplots_adjust(bottom=bottom)
    if box.x0 < 0 and left < margins.right - SMALLEST_AXES:
        drawing.subplots_adjust(left=left)
