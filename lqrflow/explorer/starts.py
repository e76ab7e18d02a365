"""An invisible widget that reports the start which the user picks, by a click or by the arrow keys."""

from pathlib import Path

import anywidget
import traitlets


class Starts(anywidget.AnyWidget):
    """`points` maps each plant's name to the point that was last picked in its landscape."""

    points = traitlets.Dict().tag(sync=True)
    sent = traitlets.Int().tag(sync=True)  # so that sending a point again is a change
    _esm = Path(__file__).with_suffix(".js").read_text("utf-8")
