"""The orders of the schemes, and Euler's iterates on the modified flow."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import lqrflow as lf

START, T_END = [[0.9, 1.45]], 0.2
BLUE, ORANGE, GREEN, PINK, VERMILION = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"


def distance(field: Any, scheme: Any, flow: Any, eta: float) -> float:
    """The largest, of an entry of the iterates from that flow."""
    problem = lf.examples.double_integrator()
    steps = lf.iterate(problem, field, START, stepsize=eta, scheme=scheme, max_iterations=round(T_END / eta))
    return float(np.abs(lf.integrate(problem, flow, START, ts=steps.t, rtol=1e-10).K - steps.K).max())


def draw() -> Figure:
    etas, heavy = T_END / 2 ** np.arange(4, 9), lf.Momentum("gradient", 0.05)
    figure, (left, right) = lf.plot.figure(2, size=(6.4, 5.6))
    for label, look, color, errors in (
        ("forward Euler", "o-", BLUE, [distance("gradient", "euler", "gradient", eta) for eta in etas]),
        ("implicit Euler", "s--", ORANGE, [distance("gradient", "implicit", "gradient", eta) for eta in etas]),
        ("heavy ball", "v:", VERMILION, [distance(heavy, "euler", heavy, eta) for eta in etas]),
        ("Heun", "^-", GREEN, [distance("gradient", "heun", "gradient", eta) for eta in etas]),
        (
            "Euler, modified flow",
            "D-",
            PINK,
            [distance("gradient", "euler", lf.Modified("gradient", h), h) for h in etas],
        ),
    ):
        order = np.log2(errors[-2] / errors[-1])
        left.loglog(etas, errors, look, color=color, markerfacecolor="white", label=f"{label}: {order:.1f}")
        print(f"{label}: order {order:.2f}")
    left.set(xlabel="stepsize η", ylabel="distance from the flow", title="The slope is the order")
    lf.plot.legend(left)

    problem, eta = lf.examples.double_integrator(), 0.01
    steps = lf.iterate(problem, "gradient", START, stepsize=eta, max_iterations=20)
    for field, look, color in ((lf.Gradient(), "--", BLUE), (lf.Modified("gradient", eta), "-", PINK)):
        flow = lf.integrate(problem, field, START, ts=np.linspace(0, T_END, 100))
        right.plot(flow.t, flow.K[:, 0, 1], look, color=color, label=f"{field.name} flow")
    right.plot(steps.t, steps.K[:, 0, 1], "o", color="black", markerfacecolor="none", label=f"Euler, η = {eta:g}")
    right.set(xlabel="flow time $t$", ylabel="$K_{1,2}$", title="Euler follows the modified flow")
    right.set_xticks([0, 0.1, 0.2])
    lf.plot.legend(right)
    return figure
