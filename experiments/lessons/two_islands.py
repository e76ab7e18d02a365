"""A stabilizing set in two pieces."""

from matplotlib.figure import Figure

import lqrflow as lf


def draw() -> Figure:
    problem, field = lf.examples.two_islands(), lf.ProjectedGradient(lf.examples.two_islands_mask())
    flows = [lf.integrate(problem, field, [[0, a], [b, 0]]) for a, b in ((-2.4, 0.5), (0.8, -2.4))]
    starts = ["from the left", "from below"]
    figure, (ax,) = lf.plot.figure(size=(7.2, 6.4))
    lf.plot.landscape(problem, field, *flows, limits=[[-3, 3], [-3, 3]], labels=starts, ax=ax)
    for flow, text_at in zip(flows, ((-0.77, -0.7), (1.35, 0.2)), strict=True):
        end = flow.gain[0, 1], flow.gain[1, 0]
        ax.plot(*end, "o", color="black", zorder=5)
        ax.annotate(f"f = {flow.cost[-1]:.2f}", end, text_at, arrowprops={"arrowstyle": "->"}, ha="center")
        print(f"two islands: from {flow.K[0][field.mask]} to {flow.gain[field.mask]}, cost {flow.cost[-1]:.6f}")
    ax.set_title("Under a mask, the start decides the answer")
    return figure
