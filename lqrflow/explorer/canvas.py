"""A pair of axes as SVG."""

import html
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from flows.types import Floats

LEFT, RIGHT, TOP, BOTTOM = 62, 12, 8, 42  # pixels around the axes
FAR = 1e4  # pixels; a browser may drop a line that goes much farther
TICK_ROOM = 75, 45  # pixels per tick, across and up
DIGIT_WIDTH = 8.5  # pixels, at most
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
MARKS = {  # paths about the origin
    "circle": "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
    "dot": "m-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0",
    "square": "m-5-5h10v10h-10z",
    "cross": "m-6-6l12 12m0-12l-12 12",
    "star": "m0-10l2.4 6.8h7.1l-5.7 4.4l2.1 6.9l-5.9-4.1l-5.9 4.1l2.1-6.9l-5.7-4.4h7.1z",
}


def _stroke(d: str, color: str, width: float, fill: str = "none", more: str = "") -> str:
    return f'<path d="{d}" stroke="{color}" stroke-width="{width}" fill="{fill}" stroke-linejoin="round" {more}/>'


def aspect_of(size: tuple[int, int]) -> float:
    """The width of the axes over their height."""
    return (size[0] - LEFT - RIGHT) / (size[1] - TOP - BOTTOM)


class Canvas:
    """Takes points as arrays (count, 2) in the units of the data. With `decades`, the vertical ones are log₁₀."""

    def __init__(self, size: tuple[int, int], limits: Any, names: Iterable[str], decades: bool = False) -> None:
        self.size, self.limits, self.names, self.decades = size, np.array(limits, float), list(names), decades
        self.box = np.array([[LEFT, size[0] - RIGHT], [size[1] - BOTTOM, TOP]], float)
        self.parts: list[str] = []
        self.keys: dict[str, str] = {}  # for the legend

    def pixels(self, points: Any) -> Floats:
        shares = (np.reshape(points, (-1, 2)) - self.limits[:, 0]) / np.diff(self.limits)[:, 0]
        return (self.box[:, 0] + shares * np.diff(self.box)[:, 0]).clip(-FAR, FAR)

    def shows(self, point: Floats) -> bool:
        return bool(((self.limits[:, 0] <= point) & (point <= self.limits[:, 1])).all())

    def _places(self, points: Any) -> list[str]:
        pixels = self.pixels(points)
        return [f"{x:.1f} {y:.1f}" for x, y in pixels[np.isfinite(pixels).all(axis=1)].tolist()]

    def _path(self, lines: Iterable[Any]) -> str:
        return "".join("M" + " ".join(places) for places in map(self._places, lines) if places)

    def lines(self, lines: Iterable[Any], color: str, width: float, label: str = "", dashes: str = "none") -> None:
        style = f'stroke-dasharray="{dashes}"'
        self.parts.append(_stroke(self._path(lines), color, width, more=style))
        self.keys[label] = _stroke("M0 10h22", color, width, more=style)

    def region(self, outlines: Iterable[Any], color: str, label: str = "") -> None:
        self.parts.append(_stroke(self._path(outlines), "black", 1.5, color, 'fill-rule="evenodd"'))
        self.keys[label] = _stroke("M2 4h18v12h-18z", "black", 1, color)

    def marks(self, points: Any, shape: str, color: str, label: str = "", width: float = 1.5) -> None:
        fill = color if shape in ("star", "square", "dot") else "none"
        self.parts.append(_stroke("".join(f"M{at}{MARKS[shape]}" for at in self._places(points)), color, width, fill))
        self.keys[label] = _stroke(f"M11 10{MARKS[shape]}", color, width, fill)

    def arrows(self, points: Any, directions: Any, color: str) -> None:
        """All of one length."""
        x, y = (directions * np.diff(self.box)[:, 0] / np.diff(self.limits)[:, 0]).T
        for place, angle in zip(self._places(points), np.degrees(np.arctan2(y, x)), strict=True):
            turned = f'opacity="0.45" transform="translate({place}) rotate({angle:.0f})"'
            self.parts.append(_stroke("M-8 0H8m-5-3l5 3l-5 3", color, 1.2, more=turned))

    def _ticks(self, axis: int) -> Iterable[tuple[float, str]]:
        (low, high), is_power = self.limits[axis], self.decades and axis == 1
        count = int(abs(np.diff(self.box[axis]).item()) // TICK_ROOM[axis]) + 1
        for value in MaxNLocator(count, steps=[1, 2, 5, 10], integer=is_power).tick_values(low, high):
            if low <= value <= high:
                text = f"10{f'{value + 0:g}'.translate(_SUPERSCRIPT)}" if is_power else f"{value + 0:.6g}"
                yield self.pixels([value, value])[0, axis], text.replace("-", "−")

    def _frame(self) -> str:
        (left, right), (bottom, top) = self.box
        parts = [_stroke(f"M{left} {top}V{bottom}H{right}", "black", 1)]
        for x, text in self._ticks(0):
            middle = min(x, self.size[0] - DIGIT_WIDTH * len(text) / 2)  # or the edge would cut off its last digits
            label = f'<text x="{middle:.1f}" y="{bottom + 18}">{text}</text>'
            parts += [_stroke(f"M{x:.1f} {bottom}v4", "black", 1), label]
        for y, text in self._ticks(1):
            label = f'<text x="{left - 6}" y="{y + 4:.1f}" text-anchor="end">{text}</text>'
            parts += [_stroke(f"M{left} {y:.1f}h-4", "black", 1), label]
        across, up = map(html.escape, self.names)
        parts.append(f'<text x="{(left + right) / 2}" y="{bottom + 37}" font-size="15">{across}</text>')
        parts.append(f'<text transform="translate(13 {(top + bottom) / 2}) rotate(-90)" font-size="15">{up}</text>')
        return "".join(parts)

    def figure(self, title: str, start: Floats | None = None) -> str:
        """With the title above and the legend below. One with a `start` tells starts.js how to move that."""
        (left, right), (bottom, top) = self.box
        box = f"{left} {top} {right - left} {bottom - top}"
        inner = f'<svg x="{left}" y="{top}" width="{right - left}" height="{bottom - top}" viewBox="{box}">'
        mapping = ""
        if start is not None:
            view = {"pixels": self.box.tolist(), "limits": self.limits.tolist(), "start": start.tolist()}
            mapping = f' tabindex="0" data-view="{html.escape(json.dumps(view))}"'
        keys = "".join(
            f'<span><svg viewBox="0 0 22 20">{key}</svg>{html.escape(label)}</span>'
            for label, key in self.keys.items()
            if label
        )
        return (
            f'<figure><b>{html.escape(title)}</b><svg role="img" aria-label="{html.escape(title)}"{mapping} '
            f'viewBox="0 0 {self.size[0]} {self.size[1]}" font-size="13" text-anchor="middle">'
            f"{inner}{''.join(self.parts)}</svg>{self._frame()}</svg><figcaption>{keys}</figcaption></figure>"
        )
