"""Explicit steps zigzag in a narrow valley, and implicit ones do not."""

from typing import Any

from matplotlib.figure import Figure

import lqrflow as lf


def draw() -> Figure:
    problem, start = lf.Problem(1.2, [1, 1], R=0.02), [[1.9], [-0.5]]
    figure, axes = lf.plot.figure(2, size=(6.4, 5.6))
    flow = lf.integrate(problem, "gradient", start)
    cases: Any = ("euler", 0.42, "Explicit steps zigzag"), ("implicit", 10, "Implicit ones do not")
    for ax, (scheme, eta, title) in zip(axes, cases, strict=True):
        steps = lf.iterate(problem, "gradient", start, stepsize=eta, scheme=scheme, tol=1e-2)
        lf.plot.landscape(
            problem, None, flow, steps, limits=[[0.3, 2.2], [-0.9, 0.9]], labels=["flow", "iterates"], ax=ax
        )
        ax.set_title(f"{title}: {steps.stats['iterations']} of η = {eta:g}")
    return figure
