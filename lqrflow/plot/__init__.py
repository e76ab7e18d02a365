"""Pictures of flows and iterations. Every plot takes `ax=` and returns the axes that it drew on.

Each field has one colour, unless several runs share it. Flows are lines, iterates are markers, and bounds are dashed.

curves      quantities of runs against time, drawn by `time_axis`
landscapes  the cost over one or two gain entries, on the grid of `plane`
gains       the pattern of a gain, and the price of sparsity
spread      the spread over seeds, of a sweep or of descent from rollouts
pole_maps   the poles of the closed loops that `loops` picks
responses   their motion in the plant's time
runs        enough samples to draw a flow
looks       a colour, a marker and a label for each run
legends     legends that fit
style       colours, figures and saving
"""

from lqrflow.plot.curves import convergence, series, stepsizes
from lqrflow.plot.gains import pattern, sparsity
from lqrflow.plot.landscapes import landscape
from lqrflow.plot.legends import legend
from lqrflow.plot.pole_maps import poles
from lqrflow.plot.responses import response
from lqrflow.plot.spread import seeds, sweep
from lqrflow.plot.style import color, figure, save

__all__ = [
    "color",
    "convergence",
    "figure",
    "landscape",
    "legend",
    "pattern",
    "poles",
    "response",
    "save",
    "seeds",
    "series",
    "sparsity",
    "stepsizes",
    "sweep",
]
