"""The error against the evaluations of the field."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import lqrflow as lf

BLUE, ORANGE, GREEN, PINK, VERMILION = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"


def draw(most_steps: int = 2**14) -> Figure:
    problem = lf.examples.cart_pole().replace(Sigma=[100, 100, 1e-3, 1e-3], Q=[1e-2, 1e-2, 100, 1])
    best, figure, (ax,) = lf.optimum(problem), *lf.plot.figure(size=(8.4, 5.6))
    print(f"stiffness {np.linalg.cond(best.Y):.2g}")
    methods: Any = (
        ("forward Euler", "gradient", "euler", "o-", BLUE),
        ("Heun", "gradient", "heun", "^-", GREEN),
        ("heavy ball", lf.Momentum("gradient"), "euler", "v-", VERMILION),
        ("implicit Euler", "gradient", "implicit", "s-", ORANGE),
        ("natural field, forward Euler", "natural", "euler", "D-", PINK),
    )
    for label, field, scheme, look, color in methods:
        points = []
        for steps in (4**k for k in range(most_steps.bit_length() // 2 + 1)):
            run = lf.iterate(problem, field, stepsize="armijo", scheme=scheme, max_iterations=steps)
            points.append((run.stats["evaluations"], run.stats["relative_error"]))
            if run.status != "step_limit":
                break
        ax.loglog(*zip(*points, strict=True), look, color=color, markerfacecolor="white", label=label)
        print(f"{label}: error {points[-1][1]:.1e} after {points[-1][0]:,} evaluations")
    ax.set(
        xlabel="evaluations of the field", ylabel="relative error of $K$", title="Error against work", ylim=(1e-8, 1e3)
    )
    lf.plot.legend(ax)
    return figure
