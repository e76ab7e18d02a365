"""The guaranteed bounds of flows, as dashed lines."""

import numpy as np
from matplotlib.axes import Axes

from flows.fields import Gradient, NaturalGradient, QuasiNewton
from flows.numerics.spectra import extreme_eigenvalues
from flows.rates import covariance_floor, guaranteed_rate
from flows.trajectory import is_structured
from flows.types import TINY, Floats
from lqrflow.plot.parts.style import GREY
from lqrflow.plot.parts.time_axis import Curve

SAME_LINE = 0.02  # of the decades that two bounds fall
DASH = 4  # line widths


def _coincide(x: Floats, y: Floats, other_x: Floats, other_y: Floats) -> bool:
    """Whether two bounds lie on each other as far as both go, within a share of the decades that they fall."""
    if not (len(x) and len(other_x)):
        return x is other_x
    places = [max(x[0], other_x[0]), min(x[-1], other_x[-1])]
    logs = np.array([np.interp(places, t, np.log(values + TINY)) for t, values in ((x, y), (other_x, other_y))])
    return bool(np.ptp(logs, axis=0).max() <= SAME_LINE * np.ptp(logs))


def draw_bounds(ax: Axes, curves: list[Curve], units: list[float], quantity: str) -> None:
    """gap(t) ≤ exp(−rt) gap(0), and ‖K − K*‖² ≤ gap/(λ₁(Y)λ₁(H*)). Equal bounds take turns with their dashes."""
    bounds = []
    for (run, x, _, look), unit in zip(curves, units, strict=True):
        has_bound = isinstance(run.field, Gradient | NaturalGradient | QuasiNewton)
        if run.iteration is not None or is_structured(run.problem, run.field) or not has_bound:
            continue
        rate, first = guaranteed_rate(run.problem, run.field, run.K[0]), run.gap[0]
        if quantity == "error":
            if not (floor := covariance_floor(run.problem, run.K[0])):
                continue  # with a singular Σ, the gap does not bound the error
            rate, first = rate / 2, np.sqrt(first / (floor * extreme_eigenvalues(run.optimum.H)[0]))
        shown = run.t > 0 if ax.get_xscale() == "log" else run.t >= 0
        bounds.append((x[shown], first * np.exp(-rate * (run.t[shown] - run.t[0])) / unit, look["color"]))
    for i, (x, y, tint) in enumerate(bounds):
        alike = [j for j, other in enumerate(bounds) if _coincide(x, y, *other[:2])]
        turn, period = alike.index(i), DASH * (len(alike) + 0.5)
        ax.plot(x, y, linestyle=(period - turn * DASH, (DASH, period - DASH)), color=tint, linewidth=1.2, zorder=5)
    ax.plot([], [], "--", color=GREY, linewidth=1.2, label="guaranteed bounds")
