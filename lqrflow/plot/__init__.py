"""Pictures of flows and iterations. Every plot takes `ax=` and returns the axes that it drew on.

Each field has one colour, unless several runs share it. Flows are lines, iterates are markers, and bounds are dashed.

curves      quantities of runs against time
landscapes  the cost over one or two gain entries
basin_maps  where each start ends
gains       the pattern of a gain, and the price of sparsity
spread      the spread over seeds, of a sweep or of descent from rollouts
pole_maps   the closed loop's poles
responses   its motion in the plant's time
parts/      what those are made of
"""

from lqrflow.plot.basin_maps import basins
from lqrflow.plot.curves import convergence, series, stepsizes
from lqrflow.plot.gains import pattern, sparsity
from lqrflow.plot.landscapes import landscape
from lqrflow.plot.parts.figures import figure, save
from lqrflow.plot.parts.legends import legend
from lqrflow.plot.parts.style import color
from lqrflow.plot.pole_maps import poles
from lqrflow.plot.responses import response
from lqrflow.plot.spread import seeds, sweep

__all__ = [
    "basins",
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
