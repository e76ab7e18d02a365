"""The colours, markers and text that all pictures share."""

from typing import Any

import matplotlib
from matplotlib.colors import to_hex

from flows.fields import Field
from flows.fields.names import name_and_gamma

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
VERMILION, SKY, WINE, SLATE = "#D55E00", "#56B4E9", "#882255", "#777777"
BLACK = "#000000"
PALETTE = BLUE, ORANGE, GREEN, PINK, VERMILION, SKY, WINE, SLATE
_BY_NAME = {"gradient": BLUE, "quasi-newton": PINK, "projected": VERMILION, "newton": WINE}
_BY_GAMMA = {0.0: BLUE, 0.5: SKY, 1.0: ORANGE, 2.0: GREEN}
MARKERS, LINESTYLES = "os^Dv<>p", ("-", "--", "-.", ":")
GREY, OUTSIDE = "#555555", "#E4E4E4"  # the second is that of all that is unstable
LANDMARK: dict[str, Any] = {"color": "black", "markeredgecolor": "white", "linestyle": "none", "zorder": 6}


def named_color(name: str, gamma: float | None) -> str:
    if name != "natural" or gamma is None:
        return _BY_NAME.get(name, BLACK)
    return _BY_GAMMA.get(gamma) or to_hex(matplotlib.colormaps["copper_r"](0.25 + 0.75 * min(gamma, 4) / 4))


def color(field: Field) -> str:
    """The colour that this field has in every picture.

    Args:
        field: any field. One of your own is black.

    Example:
        >>> lf.plot.color(lf.Gradient())
        '#0072B2'
    """
    return named_color(*name_and_gamma(field))


def literal(text: str) -> str:
    """Text that Matplotlib shows as it is, and neither parses as mathematics nor hides from a legend."""
    text = text.encode(errors="replace").decode().replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
