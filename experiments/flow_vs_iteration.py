"""The lesson's first four pictures and an animation, which show why the metric and the stepsize matter."""

from argparse import Namespace
from pathlib import Path

import common
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import PlaceHolderLayoutEngine
from PIL import Image

import lqrflow as lf

START = [[0.9, 1.45]]
VIEW = [[-0.5, 1.75], [0.6, 2.1]]
PLAINLY_OUTSIDE = [[-0.45, -0.1], [0.5, 2.05]]
TRIANGLE = [[-0.3, 4.2], [-0.2, 2.2]]
WIDE = (6.4, 5.6)


def three_metrics(problem: lf.Problem, out: Path) -> None:
    fields = lf.Gradient(), lf.NaturalGradient(1), lf.NaturalGradient(2)
    flows = [lf.integrate(problem, field, [[0.1, 1.9]]) for field in fields]
    figure, (whole, left, right) = lf.plot.figure(3, size=(5.2, 6))
    lf.plot.landscape(problem, limits=TRIANGLE, ax=whole).set(aspect="equal", title="The gains that stabilize")
    lf.plot.landscape(problem, None, *flows, limits=[[-0.25, 1.15], [0.7, 2.1]], ax=left).set_aspect("equal")
    lf.plot.convergence(*flows, ax=right)
    left.set_title("Three metrics, three paths")
    right.set_title("and three speeds")
    lf.plot.save(figure, out / "three_metrics", ["png"])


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

    def picture(self, out: Path) -> None:
        figure, axes = lf.plot.figure(2, 2, size=(6.4, 5.2))
        for ax, eta in zip(axes, (0.08 * self.largest, 0.92 * self.largest, self.too_large), strict=False):
            self.draw_steps(ax, eta)
        self.draw_deviation(axes[3])
        lf.plot.save(figure, out / "stepsize", ["png"])

    def animation(self, out: Path, count: int) -> None:
        frames = []
        margins = {"left": 0.08, "right": 0.98, "top": 0.93, "bottom": 0.31, "wspace": 0.28}  # fixed, so nothing jumps
        figure = Figure(figsize=(12, 5.6), dpi=75)
        (left, right), canvas = figure.subplots(1, 2, gridspec_kw=margins), FigureCanvasAgg(figure)
        self.draw_deviation(right)
        marker = right.axvline(self.paper, color=lf.plot.color(self.field), linewidth=4, alpha=0.6)
        figure.set_layout_engine(PlaceHolderLayoutEngine(True, True))  # or each legend would measure the margins
        for eta in [*self.largest * np.linspace(0.15, 1, count)[:-1] ** 2, self.too_large]:
            left.clear()
            self.draw_steps(left, eta)
            marker.set_xdata([eta, eta])
            canvas.draw()
            frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
        palette = frames[-1].quantize(64, method=Image.Quantize.FASTOCTREE)
        first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
        durations = [1200, *[450] * (count - 2), 2000][:count]
        first.save(out / "flow_vs_iteration.gif", save_all=True, append_images=rest, duration=durations, loop=0)


def hewer_beats_its_flow(problem: lf.Problem, out: Path) -> None:
    field, start = lf.QuasiNewton(), [[1.6, 1.2]]
    flow, steps = lf.integrate(problem, field, start), lf.iterate(problem, field, start, tol=1e-10)
    figure, (left, right) = lf.plot.figure(2, size=WIDE)
    lf.plot.landscape(problem, field, flow, steps, limits=[[-0.15, 1.9], [0.6, 1.7]], ax=left)
    left.set_title("Hewer's steps leave the flow")
    lf.plot.convergence(flow, steps, ax=right).set_title("and overtake it: the digits double")
    lf.plot.save(figure, out / "hewer", ["png"])


def two_islands(out: Path) -> None:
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
    lf.plot.save(figure, out / "two_islands", ["png"])


def study(args: Namespace) -> None:
    problem = lf.examples.double_integrator()
    common.drawing("three metrics")
    three_metrics(problem, args.out)
    common.drawing("ever larger steps, as a picture and as an animation")
    story = StepsizeStory(problem, lf.Gradient())
    print(f"paper's first step {story.paper:.4g}, largest stable step {story.largest:.4g}")
    story.picture(args.out)
    story.animation(args.out, max(args.frames, 2))
    common.drawing("Hewer's iteration, and two islands")
    hewer_beats_its_flow(problem, args.out)
    two_islands(args.out)


if __name__ == "__main__":
    options = common.parser(__doc__)
    options.add_argument("--frames", type=int, default=20, help="frames of the animation")
    common.run(study, options, font_size=14)
