"""Momentum on the cart-pole, against time and against steps."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import lqrflow as lf

BLUE, GREEN, VERMILION = "#0072B2", "#009E73", "#D55E00"


def draw() -> Figure:
    problem = lf.examples.cart_pole()
    critical = 1 / (4 * lf.asymptotic_rate(problem, "gradient"))
    fields = lf.Gradient(), lf.Momentum("gradient"), lf.Momentum("gradient", 10 * critical)
    looks: Any = {"labels": ["no mass", "critical mass", "ten times that"], "colors": [BLUE, GREEN, VERMILION]}
    figure, (left, right) = lf.plot.figure(2, size=(6.4, 5.6))
    flows = [lf.integrate(problem, field, ts=np.linspace(0, 3, 400)) for field in fields]
    lf.plot.convergence(*flows, ax=left, log_time=False, **looks).set_title("The flow is at most twice as fast")
    runs = [lf.iterate(problem, field, stepsize="armijo") for field in fields]
    lf.plot.convergence(*runs, against="iteration", ax=right, **looks).set_title("but its steps can be far longer")
    print("cart-pole, steps:", [run.stats["iterations"] for run in runs])
    return figure
