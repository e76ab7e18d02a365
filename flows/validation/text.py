"""The compact table that a notebook shows for a problem or a trajectory."""

from html import escape
from typing import Any


def html_table(title: str, rows: dict[str, Any]) -> str:
    cells = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th><td style="text-align:left">{escape(str(value))}</td></tr>'
        for name, value in rows.items()
    )
    return f'<table><caption style="text-align:left">{escape(title)}</caption>{cells}</table>'
