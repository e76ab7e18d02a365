"""The paper's lollipop figures: projected gradient descent with the paper's step, and with Armijo's."""

from argparse import Namespace

import common
import numpy as np
from matplotlib.axes import Axes

import lqrflow as lf


def study(args: Namespace) -> None:
    common.drawing(f"projected descent on the lollipop, over up to {args.iterations:,} iterations")
    problem = lf.examples.lollipop(args.clique, args.path)
    field = lf.ProjectedGradient(lf.examples.lollipop_mask(args.clique, args.path))
    limit = lf.integrate(problem, field, tol=1e-12)
    print(f"flow: cost {limit.cost[-1]:.9f}. {limit.message}")

    rules = lf.LipschitzStep(), lf.LipschitzStep(reestimate=True), lf.Armijo()
    runs = [lf.iterate(problem, field, stepsize=rule, max_iterations=args.iterations) for rule in rules]
    for rule, run in zip(rules, runs, strict=True):
        print(f"{rule.label}: cost {run.cost[-1]:.9f}. {run.message}")
    lf.write_curves(args.out / "lollipop.csv", [limit, *runs])

    # The errors are against the stationary point K∞ that the flow reaches, and not against K*.
    gain_errors = [np.linalg.norm(run.K - limit.gain, axis=(1, 2)) / np.linalg.norm(limit.gain) for run in runs]
    cost_errors = [(run.gap - limit.gap[-1]) / limit.cost[-1] for run in runs]
    for name, errors, label in (
        ("gain", gain_errors, r"$\|K - K_\infty\|_F \,/\, \|K_\infty\|_F$"),
        ("cost", cost_errors, r"$(f(K) - f(K_\infty)) \,/\, f(K_\infty)$"),
    ):
        figure, (ax,) = lf.plot.figure()
        lf.plot.series(runs, errors, against="iteration", ax=ax)
        ax.set(ylabel=label, title=f"Projected descent on the lollipop: {name} error")
        lf.plot.save(figure, args.out / f"lollipop_{name}_error")

    figure, (left, right) = lf.plot.figure(2, size=(5.2, 4.0))
    draw_graph(left, field, args.clique)
    lf.plot.pattern(limit.gain, ax=right).set_title(r"The gain $K_\infty$: white is exactly zero")
    lf.plot.save(figure, args.out / "lollipop_structure")


def draw_graph(ax: Axes, field: lf.ProjectedGradient, clique: int) -> None:
    """The clique on a circle, and the path as a tail that curls around it."""
    tail = np.arange(1, len(field.mask) - clique + 1)
    ring = np.exp(2j * np.pi * np.arange(1, clique + 1) / clique)
    nodes = np.concatenate([ring, 1.65 * np.exp(0.34j * (tail - 1))])
    for i, j in np.argwhere(np.triu(field.mask, 1)):
        ax.plot(nodes[[i, j]].real, nodes[[i, j]].imag, color="grey", linewidth=0.8, zorder=1)
    ax.scatter(nodes.real, nodes.imag, s=330, facecolor="white", edgecolor=lf.plot.color(field), linewidth=1.5)
    for number, node in enumerate(nodes):
        ax.text(node.real, node.imag, str(number), ha="center", va="center", fontsize=9)
    ax.set(aspect="equal", title="The graph")
    ax.set_axis_off()


if __name__ == "__main__":
    options = common.parser(__doc__)
    options.add_argument("--clique", type=int, default=10, help="nodes of the complete graph")
    options.add_argument("--path", type=int, default=10, help="nodes of the path")
    options.add_argument("--iterations", type=int, default=1_000_000, help="the most iterations of each rule")
    common.run(study, options)
