"""The error of an estimated gradient, and descent around its flow."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lqrflow as lf

START = [[0.9, 1.45]]
SAMPLING: dict[str, Any] = {"horizon": 40, "radius": 0.05}
BLUE, VERMILION = "#0072B2", "#D55E00"


def draw_errors(ax: Axes, problem: lf.Problem, counts: tuple[int, ...], seeds: int) -> None:
    exact = lf.evaluate(problem, START).gradient

    def error(rollouts: int, points: int) -> float:
        settings = {"rollouts": rollouts, "points": points, **SAMPLING}
        misses = [lf.estimate_gradient(problem, START, seed=seed, **settings) - exact for seed in range(seeds)]
        return float(np.linalg.norm(misses) / np.sqrt(seeds) / np.linalg.norm(exact))

    for points, label, look in ((1, "one point", ("s", VERMILION)), (2, "two points", ("o", BLUE))):
        errors = [error(rollouts, points) for rollouts in counts]
        ax.loglog(counts, errors, look[0], color=look[1], label=label)
        slope = errors[0] * np.sqrt(counts[0] / np.array(counts))
        ax.loglog(counts, slope, "--", color="black", linewidth=1, label="one over the root")
        print(f"{label}: relative errors {np.round(errors, 4).tolist()} at {list(counts)} rollouts")
    ax.set(xlabel="rollouts", ylabel=r"relative error of $\nabla f$", title="The estimate's error")
    ax.grid(alpha=0.25)
    lf.plot.legend(ax)


def draw(counts: tuple[int, ...] = (10, 100, 1000, 10_000), seeds: int = 40) -> Figure:
    problem = lf.examples.double_integrator()
    figure, (left, right) = lf.plot.figure(2, size=(6.4, 5.6))
    draw_errors(left, problem, counts, seeds)
    fields = (lf.ModelFree("natural", rollouts=4, seed=seed, **SAMPLING) for seed in range(seeds))
    runs = [lf.iterate(problem, field, START, stepsize=0.01, max_iterations=150) for field in fields]
    print(runs[0].message)
    lf.plot.seeds(*runs, ax=right).set_title("Descent follows the flow, then hovers")
    return figure
