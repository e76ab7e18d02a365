"""Pictures of flows and iterations. Every plot takes `ax=` and returns the axes that it drew on.

Each field has one colour. Flows are lines, iterates are markers, and bounds are dashed.

curves      quantities of runs against time
landscapes  the cost over one or two gain entries, on the grid of `plane`
gains       the pattern of a gain, and the price of sparsity
spread      the spread over seeds, of a sweep or of descent from rollouts
runs        how a run looks in any picture
style       colours, legends and saving
"""

from lqrflow.plot.curves import convergence, series, stepsizes
from lqrflow.plot.gains import pattern, sparsity
from lqrflow.plot.landscapes import landscape
from lqrflow.plot.spread import seeds, sweep
from lqrflow.plot.style import color, figure, legend, save

__all__ = [
    "color",
    "convergence",
    "figure",
    "landscape",
    "legend",
    "pattern",
    "save",
    "seeds",
    "series",
    "sparsity",
    "stepsizes",
    "sweep",
]
