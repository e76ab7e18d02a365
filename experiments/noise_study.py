"""Two pictures of noise: descent from rollouts around its flow, and a gain that is stable only on average."""

from argparse import Namespace
from pathlib import Path

import common
import numpy as np
from lessons import rollouts

import lqrflow as lf

BLUE, ORANGE = "#0072B2", "#D55E00"
WIDE = (6.4, 5.6)
ACTUATOR_NOISE = 1.2  # the standard deviation of the force, over its mean
STEPS = 30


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
    lf.plot.save(rollouts.draw(tuple(args.rollouts), args.seeds), args.out / "rollouts", ["png"])
    common.drawing("the gains that are stable in mean square")
    mean_square_picture(args.out)


if __name__ == "__main__":
    options = common.parser(__doc__)
    options.add_argument("--rollouts", type=int, nargs="+", default=[10, 100, 1000, 10_000], help="per estimate")
    options.add_argument("--seeds", type=int, default=40, help="how many")
    common.run(study, options, font_size=14)
