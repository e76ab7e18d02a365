"""Euler's iteration at ever larger steps."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lqrflow as lf

START = [[0.9, 1.45]]
VIEW = [[-0.5, 1.75], [0.6, 2.1]]
PLAINLY_OUTSIDE = [[-0.45, -0.1], [0.5, 2.05]]


def largest_stable_step(problem: lf.Problem, field: lf.Field, low: float) -> float:
    """The step at which iterates from START first leave the stabilizing set, searching upwards from `low`."""

    def stays(eta: float) -> bool:
        return lf.iterate(problem, field, START, stepsize=eta, max_iterations=500).status != "unstable"

    for factor in (1.1, 1.01, 1.001):
        while stays(low * factor):
            low *= factor
    return low


class StepsizeStory:
    """Euler's iteration from one start, at ever larger steps."""

    def __init__(self, problem: lf.Problem, field: lf.Field) -> None:
        self.problem, self.field = problem, field
        self.flow = lf.integrate(problem, field, START)
        self.paper, *_, self.papers_last = np.diff(lf.iterate(problem, field, START).t)
        self.largest = largest_stable_step(problem, field, self.paper)
        self.too_large = next(eta for eta in self.largest * np.arange(1.05, 3, 0.005) if self.leaves_in_view(eta))
        self.etas = np.geomspace(self.paper, self.largest, 40)
        self.deviations = [
            lf.compare(problem, field, START, stepsize=eta, tol=1e-2).deviation.max() for eta in self.etas
        ]

    def leaves_in_view(self, eta: float) -> bool:
        outside = lf.iterate(self.problem, self.field, START, stepsize=eta).stats.get("unstable_gain")
        return outside is not None and all(
            low < k < high for k, (low, high) in zip(outside[0], PLAINLY_OUTSIDE, strict=True)
        )

    def draw_steps(self, ax: Axes, eta: float) -> None:
        steps = lf.iterate(self.problem, self.field, START, stepsize=eta, tol=1e-3, max_iterations=1000)
        lf.plot.landscape(self.problem, self.field, self.flow, steps, limits=VIEW, labels=["flow", "iterates"], ax=ax)
        ax.set(aspect="equal", title=f"η = {eta:.3g}: {self.verdict(steps)}")
        ax.locator_params(nbins=5)

    def verdict(self, steps: lf.Trajectory) -> str:
        if steps.status == "unstable":
            return f"step {steps.stats['iterations'] + 1} leaves the set"
        moves = np.diff(steps.K, axis=0)
        turns_back = (np.sum(moves[1:] * moves[:-1], axis=(1, 2)) < 0).sum() > 1
        if turns_back:
            return "oscillates"
        return "hugs the flow" if steps.t[1] < self.largest / 5 else "cuts corners"

    def draw_deviation(self, ax: Axes) -> None:
        ax.loglog(self.etas, self.deviations, "o", color=lf.plot.color(self.field), markersize=4)
        grows = f"paper's step grows from {self.paper:.2g} to {self.papers_last:.2g}"
        ax.axvspan(self.paper, self.papers_last, color="#E69F00", alpha=0.2, linewidth=0, label=grows)
        ax.axvline(self.largest, color="black", linestyle="--", label=f"largest stable step, {self.largest:.3g}")
        ax.axvspan(self.largest, 2 * self.largest, color="#E4E4E4")
        ax.set(xlabel="stepsize η", ylabel=r"largest $\|K_j - K(t_j)\|_F$", title="Distance from the flow")
        ax.set_xlim(self.etas[0] / 1.5, 2 * self.largest)
        lf.plot.legend(ax, columns=1)


def draw(story: StepsizeStory | None = None) -> Figure:
    story = story or StepsizeStory(lf.examples.double_integrator(), lf.Gradient())
    print(f"paper's first step {story.paper:.4g}, largest stable step {story.largest:.4g}")
    figure, axes = lf.plot.figure(2, 2, size=(6.4, 5.2))
    for ax, eta in zip(axes, (0.08 * story.largest, 0.92 * story.largest, story.too_large), strict=False):
        story.draw_steps(ax, eta)
    story.draw_deviation(axes[3])
    return figure
