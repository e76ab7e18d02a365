"""The tables that a notebook shows for a result."""

from collections.abc import Sequence
from html import escape
from typing import Any

from flows.types import Floats

MOST_LINES = 10  # rows or columns of a matrix; of more, the first and the last few are shown
GAP = "…"


def facts_table(title: str, facts: dict[str, Any]) -> str:
    return _table(title, [_cell("th", name) + _cell("td", str(value)) for name, value in facts.items()])


def matrix_table(title: str, matrix: Floats, row_names: Sequence[str], column_names: Sequence[str]) -> str:
    rows, columns = map(_shown, matrix.shape)
    lines = [_cell("td", "") + "".join(_cell("th", GAP if j is None else column_names[j], "right") for j in columns)]
    for i in rows:
        entries = (GAP if i is None or j is None else f"{matrix[i, j] + 0:.6g}" for j in columns)
        heading = _cell("th", GAP if i is None else row_names[i])
        lines.append(heading + "".join(_cell("td", entry, "right") for entry in entries))
    return _table(title, lines)


def _shown(count: int) -> list[int | None]:
    """None stands for those that are left out."""
    half = MOST_LINES // 2
    return [*range(count)] if count <= MOST_LINES else [*range(half), None, *range(count - half + 1, count)]


def _cell(tag: str, text: str, side: str = "left") -> str:
    return f'<{tag} style="text-align:{side}">{escape(text)}</{tag}>'


def _table(title: str, lines: list[str]) -> str:
    """The classes keep MathJax from reading the dollar signs in a name."""
    rows = "".join(f"<tr>{line}</tr>" for line in lines)
    caption = f'<caption style="text-align:left; white-space:nowrap">{escape(title)}</caption>'
    return f'<table class="mathjax_ignore tex2jax_ignore">{caption}{rows}</table>'
