"""Two pictures of design under a structure: flows that part at a saddle, and what sparse gains cost."""

from argparse import Namespace
from pathlib import Path

import common
import numpy as np
from scipy.optimize import root

import lqrflow as lf

NEAR_THE_SADDLE = [0.7, 1.1]
START_HEIGHT, START_RANGE = 0.5, (0.5, 2.0)  # K₁,₂ of the starts, and values of K₁,₁ on either side of the ridge
APART = 0.02  # of the two starts


def parting_flows(problem: lf.Problem) -> list[lf.Trajectory]:
    """Two flows from nearly the same start that reach different minima, found by bisection."""

    def flow(first_entry: float) -> lf.Trajectory:
        return lf.integrate(problem, lf.Gradient(), [first_entry, START_HEIGHT])

    left, right = map(flow, START_RANGE)
    while right.K[0, 0, 0] - left.K[0, 0, 0] > APART:
        middle = flow((left.K[0, 0, 0] + right.K[0, 0, 0]) / 2)
        left, right = (middle, right) if np.allclose(middle.gain, left.gain, atol=1e-3) else (left, middle)
    return [left, right]


def saddle_picture(out: Path) -> None:
    problem = lf.examples.two_valleys()
    flows = parting_flows(problem)
    saddle = root(lambda K: lf.evaluate(problem, K).gradient[0], NEAR_THE_SADDLE).x
    labels = [f"from K₁,₁ = {flow.K[0, 0, 0]:.3f}" for flow in flows]
    figure, (ax,) = lf.plot.figure(size=(7.2, 6.4))
    lf.plot.landscape(problem, lf.Gradient(), *flows, limits=[[-1.5, 7.5], [-1.2, 4.8]], labels=labels, ax=ax)
    marks = [
        ("saddle", saddle, (0.0, 2.9)),
        ("minimum", flows[0].gain[0], (0.6, -0.95)),
        ("minimum", flows[1].gain[0], (4.3, 4.3)),
    ]
    for name, K, text_at in marks:
        ax.annotate(f"{name}, f = {lf.evaluate(problem, K).cost:.1f}", K, text_at, arrowprops={"arrowstyle": "->"})
        print(f"{name} at {K.round(4)}, cost {lf.evaluate(problem, K).cost:.6f}")
    ax.set(aspect="equal", title="Two flows part at a saddle")
    lf.plot.save(figure, out / "saddle", ["png"])


def sparsity_picture(out: Path, masses: int) -> None:
    chain = lf.examples.mass_spring(masses, damping=0, sample_time=None)
    path = lf.sparsity_path(chain.replace(R=10, Sigma=chain.B @ chain.B.T))
    print(path)
    figure, (ax,) = lf.plot.figure(size=(7.2, 5.8))
    lf.plot.sparsity(path, ax=ax)
    lf.plot.save(figure, out / "sparsity", ["png"])


def study(args: Namespace) -> None:
    common.drawing("two flows that part at a saddle")
    saddle_picture(args.out)
    common.drawing(f"the sparsity path of {args.masses} masses")
    sparsity_picture(args.out, args.masses)


if __name__ == "__main__":
    options = common.parser(__doc__)
    options.add_argument("--masses", type=int, default=50, help="of the chain")
    common.run(study, options, font_size=13)
