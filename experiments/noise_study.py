"""Two pictures of noise: descent from rollouts around its flow, and a gain that is stable only on average."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import common
import numpy as np
from matplotlib.axes import Axes

import lqrflow as lf

START = [[0.9, 1.45]]
SAMPLING: dict[str, Any] = {"horizon": 40, "radius": 0.05}
BLUE, ORANGE = "#0072B2", "#D55E00"
WIDE = (6.4, 5.6)
ACTUATOR_NOISE = 1.2  # the standard deviation of the force, over its mean
STEPS = 30


def draw_errors(ax: Axes, problem: lf.Problem, counts: list[int], seeds: int) -> None:
    exact = lf.evaluate(problem, START).gradient

    def error(rollouts: int, points: int) -> float:
        settings = {"rollouts": rollouts, "points": points, **SAMPLING}
        misses = [lf.estimate_gradient(problem, START, seed=seed, **settings) - exact for seed in range(seeds)]
        return float(np.linalg.norm(misses) / np.sqrt(seeds) / np.linalg.norm(exact))

    for points, label, look in ((1, "one point", ("s", ORANGE)), (2, "two points", ("o", BLUE))):
        errors = [error(rollouts, points) for rollouts in counts]
        ax.loglog(counts, errors, look[0], color=look[1], label=label)
        slope = errors[0] * np.sqrt(counts[0] / np.array(counts))
        ax.loglog(counts, slope, "--", color="black", linewidth=1, label="one over the root")
        print(f"{label}: relative errors {np.round(errors, 4).tolist()} at {counts} rollouts")
    ax.set(xlabel="rollouts", ylabel=r"relative error of $\nabla f$", title="The estimate's error")
    ax.grid(alpha=0.25)
    lf.plot.legend(ax)


def rollout_picture(out: Path, counts: list[int], seeds: int) -> None:
    problem = lf.examples.double_integrator()
    figure, (left, right) = lf.plot.figure(2, size=WIDE)
    draw_errors(left, problem, counts, seeds)
    fields = (lf.ModelFree("natural", rollouts=4, seed=seed, **SAMPLING) for seed in range(seeds))
    runs = [lf.iterate(problem, field, START, stepsize=0.01, max_iterations=150) for field in fields]
    print(runs[0].message)
    lf.plot.seeds(*runs, ax=right).set_title("Descent follows the flow, then hovers")
    lf.plot.save(figure, out / "rollouts", ["png"])


def mean_squares(problem: lf.Problem, K: np.ndarray) -> list[float]:
    """E‖xₜ‖² from x₀ ~ N(0, Σ)."""
    Fs, moments = [A - B @ K for A, B in ((problem.A, problem.B), *(problem.noise or ()))], [problem.Sigma]
    for _ in range(STEPS):
        moments.append(np.sum([F @ moments[-1] @ F.T for F in Fs], axis=0))
    return [np.trace(moment) for moment in moments]


def mean_square_picture(out: Path) -> None:
    quiet = lf.examples.double_integrator()
    problem = quiet.replace(noise=[(None, ACTUATOR_NOISE * quiet.B)])
    blind, aware = lf.optimum(quiet).gain, lf.optimum(problem).gain
    figure, (left, right) = lf.plot.figure(2, size=WIDE)
    lf.plot.landscape(problem, limits=[[-0.05, 0.55], [-0.1, 1.15]], ax=left).set_title("Stable in mean square")
    left.plot(*blind[0], "X", color=ORANGE, markersize=11, label="ignores the noise")
    lf.plot.legend(left)
    for K, label, look in ((blind, "ignores the noise", ("s", ORANGE)), (aware, "$K_*$", ("o", BLUE))):
        radius = lf.mean_square_radius(problem, K)
        right.semilogy(mean_squares(problem, K), look[0], color=look[1], label=f"{label}: radius {radius:.2f}")
        print(f"K = {K.round(4)} has the mean-square radius {radius:.6f}")
    right.set(xlabel="step", ylabel=r"$\mathrm{E}\,\|x\|^2$", title="The state's mean square")
    right.grid(alpha=0.25)
    lf.plot.legend(right, columns=1)
    lf.plot.save(figure, out / "mean_square", ["png"])


def study(args: Namespace) -> None:
    common.drawing("descent from rollouts")
    rollout_picture(args.out, args.rollouts, args.seeds)
    common.drawing("the gains that are stable in mean square")
    mean_square_picture(args.out)


if __name__ == "__main__":
    options = common.parser(__doc__)
    options.add_argument("--rollouts", type=int, nargs="+", default=[10, 100, 1000, 10_000], help="per estimate")
    options.add_argument("--seeds", type=int, default=40, help="how many")
    common.run(study, options, font_size=14)
