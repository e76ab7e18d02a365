"""The late iterates against the stepsize."""

import numpy as np
from matplotlib.figure import Figure

import lqrflow as lf

BLUE, GREEN = "#0072B2", "#009E73"


def draw(count: int = 120) -> Figure:
    problem = lf.Problem(A=0, B=1, dt=0)
    figure, (ax,) = lf.plot.figure(size=(8.4, 5.6))
    etas, lost = np.linspace(1.6, 5.6, count), np.inf
    for eta in etas:
        steps = lf.iterate(problem, "gradient", 1.2, stepsize=eta, max_iterations=120)
        if steps.status == "unstable":
            lost = min(lost, eta)
        else:
            late = steps.K.ravel()[-1 if steps.status == "converged" else 60 :]
            ax.plot(np.full_like(late, eta), late, ".", color=BLUE, markersize=2)
    ax.plot([], [], ".", color=BLUE, label="late iterates")
    ax.axhline(1, color="black", linewidth=1, label="the flow's limit")
    ax.axvline(2, color=GREEN, linestyle=":", label="η = 2: a two-cycle begins")
    ax.axvspan(min(lost, etas[-1]), etas[-1], color="#E4E4E4", label="a step loses stability")
    ax.set(xlim=(etas[0], etas[-1]), ylim=(0.02, 300))
    ax.set(xlabel="stepsize η", ylabel="gain $K$", title="One flow, and all that its iteration can do", yscale="log")
    lf.plot.legend(ax)
    print(f"stability is lost from η = {lost:.3f}")
    return figure
