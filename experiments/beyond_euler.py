"""The second lesson's five pictures: orders, a narrow valley, momentum, the way to chaos, and error against work."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import common
import numpy as np

import lqrflow as lf

START, T_END = [[0.9, 1.45]], 0.2
VALLEY, VALLEY_START = lf.Problem(1.2, [1, 1], R=0.02), [[1.9], [-0.5]]
INTEGRATOR = lf.Problem(0, 1, dt=0)
BLUE, ORANGE, GREEN, PINK, VERMILION = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"
WIDE = (6.4, 5.6)


def distance(field: Any, scheme: Any, flow: Any, eta: float) -> float:
    """The largest, of an entry of the iterates from that flow."""
    problem = lf.examples.double_integrator()
    steps = lf.iterate(problem, field, START, stepsize=eta, scheme=scheme, max_iterations=round(T_END / eta))
    return float(np.abs(lf.integrate(problem, flow, START, ts=steps.t, rtol=1e-10).K - steps.K).max())


def orders(out: Path) -> None:
    etas, heavy = T_END / 2 ** np.arange(4, 9), lf.Momentum("gradient", 0.05)
    figure, (left, right) = lf.plot.figure(2, size=WIDE)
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
    lf.plot.legend(right)
    lf.plot.save(figure, out / "orders", ["png"])


def valley(out: Path) -> None:
    figure, axes = lf.plot.figure(2, size=WIDE)
    flow = lf.integrate(VALLEY, "gradient", VALLEY_START)
    cases: Any = ("euler", 0.42, "Explicit steps zigzag"), ("implicit", 10, "Implicit ones do not")
    for ax, (scheme, eta, title) in zip(axes, cases, strict=True):
        steps = lf.iterate(VALLEY, "gradient", VALLEY_START, stepsize=eta, scheme=scheme, tol=1e-2)
        lf.plot.landscape(
            VALLEY, None, flow, steps, limits=[[0.3, 2.2], [-0.9, 0.9]], labels=["flow", "iterates"], ax=ax
        )
        ax.set_title(f"{title}: {steps.stats['iterations']} of η = {eta:g}")
    lf.plot.save(figure, out / "valley", ["png"])


def momentum(out: Path) -> None:
    problem = lf.examples.cart_pole()
    critical = 1 / (4 * lf.asymptotic_rate(problem, "gradient"))
    fields = lf.Gradient(), lf.Momentum("gradient"), lf.Momentum("gradient", 10 * critical)
    looks: Any = {"labels": ["no mass", "critical mass", "ten times that"], "colors": [BLUE, GREEN, VERMILION]}
    figure, (left, right) = lf.plot.figure(2, size=WIDE)
    flows = [lf.integrate(problem, field, ts=np.linspace(0, 3, 400)) for field in fields]
    lf.plot.convergence(*flows, ax=left, log_time=False, **looks).set_title("The flow is at most twice as fast")
    runs = [lf.iterate(problem, field, stepsize="armijo") for field in fields]
    lf.plot.convergence(*runs, against="iteration", ax=right, **looks).set_title("but its steps can be far longer")
    print("cart-pole, steps:", [run.stats["iterations"] for run in runs])
    lf.plot.save(figure, out / "momentum", ["png"])


def chaos(out: Path, count: int) -> None:
    figure, (ax,) = lf.plot.figure(size=(8.4, 5.6))
    etas, lost = np.linspace(1.6, 5.6, count), np.inf
    for eta in etas:
        steps = lf.iterate(INTEGRATOR, "gradient", 1.2, stepsize=eta, max_iterations=120)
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
    lf.plot.save(figure, out / "chaos", ["png"])


def work(out: Path, most_steps: int) -> None:
    problem = lf.examples.cart_pole().replace(Sigma=[100, 100, 1e-3, 1e-3], Q=[1e-2, 1e-2, 100, 1])
    best, figure, (ax,) = lf.optimum(problem), *lf.plot.figure(size=(8.4, 5.6))
    print(f"stiffness {np.linalg.cond(best.Y):.2g}")
    methods: Any = (
        ("forward Euler", "gradient", "euler", "o-", BLUE),
        ("Heun", "gradient", "heun", "^-", GREEN),
        ("heavy ball", lf.Momentum("gradient"), "euler", "v-", VERMILION),
        ("implicit Euler", "gradient", "implicit", "s-", ORANGE),
        ("natural field, forward Euler", "natural", "euler", "D-", PINK),
    )
    for label, field, scheme, look, color in methods:
        points = []
        for steps in (4**k for k in range(most_steps.bit_length() // 2 + 1)):
            run = lf.iterate(problem, field, stepsize="armijo", scheme=scheme, max_iterations=steps)
            points.append((run.stats["evaluations"], run.stats["relative_error"]))
            if run.status != "step_limit":
                break
        ax.loglog(*zip(*points, strict=True), look, color=color, markerfacecolor="white", label=label)
        print(f"{label}: error {points[-1][1]:.1e} after {points[-1][0]:,} evaluations")
    ax.set(
        xlabel="evaluations of the field", ylabel="relative error of $K$", title="Error against work", ylim=(1e-8, 1e3)
    )
    lf.plot.legend(ax)
    lf.plot.save(figure, out / "work", ["png"])


def study(args: Namespace) -> None:
    common.drawing("the orders of the schemes, a narrow valley, and momentum")
    orders(args.out)
    valley(args.out)
    momentum(args.out)
    common.drawing("the way to chaos, and error against work")
    chaos(args.out, args.stepsizes)
    work(args.out, args.steps)


if __name__ == "__main__":
    options = common.parser(__doc__)
    options.add_argument("--stepsizes", type=int, default=120, help="on the way to chaos")
    options.add_argument("--steps", type=int, default=2**14, help="the most of each method, in error against work")
    common.run(study, options, font_size=14)
