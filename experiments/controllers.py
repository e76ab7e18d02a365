"""Four pictures of controllers with states: cost against order, Doyle's example, margins along a flow, two pieces."""

from argparse import Namespace
from pathlib import Path

import common
import numpy as np

import lqrflow as lf

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "0.45"
SIZE = (6.0, 4.2)
CAUTION = 100  # the weight R for which the start of the flow is designed


def aircraft() -> lf.Problem:
    """The vertical motion of an aircraft, by Hung and MacFarlane (1982). It is AC1 in Leibfritz's COMPleib."""
    A: list[list[float]] = [
        [0, 0, 1.132, 0, -1],
        [0, -0.0538, -0.1712, 0, 0.0705],
        [0, 0, 0, 1, 0],
        [0, 0.0485, 0, -0.8556, -1.013],
        [0, -0.2909, 0, 1.0532, -0.6859],
    ]
    B: list[list[float]] = [[0, 0, 0], [-0.12, 1, 0], [0, 0, 0], [4.419, 0, -1.665], [1.575, 0, -0.0732]]
    return lf.Problem(A, B, C=np.eye(3, 5), dt=0, sensor_noise=1, order=5)


def doyle() -> lf.Problem:
    """From "Guaranteed margins for LQG regulators" (1978)."""
    weight = 5 * np.ones((2, 2))
    return lf.Problem([[1, 1], [0, 1]], [0, 1], Q=weight, Sigma=weight, C=[1, 0], dt=0, sensor_noise=1, order=2)


def cost_against_order(out: Path, starts: int) -> None:
    problem = aircraft()
    orders = range(1, problem.n + 1)
    costs = [lf.optimum(problem.replace(order=order), starts=starts).cost for order in orders]
    common.print_markdown(["Order", "Cost"], zip(orders, np.round(costs, 4), strict=True))
    figure, (ax,) = lf.plot.figure(size=SIZE)
    ax.plot(orders, costs, "o-", color=BLUE, label="the best controller found")
    ax.axhline(costs[-1], color=GREY, linestyle="--", label="LQG")
    for order, cost in zip(orders[:-1], costs, strict=False):
        ax.annotate(f"+{100 * (cost / costs[-1] - 1):.2g}%", (order, cost), (6, 6), textcoords="offset points")
    ax.set(xlabel="order q", ylabel="cost f", xticks=orders, title="An aircraft with five states")
    ax.margins(y=0.1)
    lf.plot.legend(ax)
    lf.plot.save(figure, out / "cost_against_order", ["png"])


def doyles_example(out: Path) -> None:
    problem, factors = doyle(), np.linspace(0.25, 1.5, 1001)
    regulator = problem.replace(C=None, sensor_noise=None, order=0)
    K, lqg = lf.optimum(regulator).K, lf.optimum(problem).K
    A, B, C = problem.A, problem.B, np.asarray(problem.C)
    A_K, B_K, C_K = -lqg[1:, 1:], -lqg[1:, :1], -lqg[:1, 1:]
    designs = {
        "all states measured": (BLUE, lf.margins(regulator, K), [A - g * B @ K for g in factors]),
        "LQG": (
            ORANGE,
            lf.margins(problem, lqg),
            [np.block([[A, g * B @ C_K], [B_K @ C, A_K]]) for g in factors],
        ),
    }
    figure, (ax,) = lf.plot.figure(size=SIZE)
    for name, (color, found, loops) in designs.items():
        label = f"{name}: {found.gain_low[0]:.3g} to {found.gain_high[0]:.3g}".replace("inf", "∞")
        ax.plot(factors, np.linalg.eigvals(loops).real.max(1), color=color, label=label)
        print(name, found)
    ax.axhspan(0, 1.2, color="0.9", zorder=0)
    ax.text(1.48, 1.12, "unstable", ha="right", va="top", color=GREY)
    ax.set(xlabel="factor on the input", ylabel="largest real part of a pole", title="Doyle's example")
    ax.set(xlim=factors[[0, -1]], ylim=(-1.1, 1.2))
    lf.plot.legend(ax)
    lf.plot.save(figure, out / "doyle", ["png"])


def margins_along_a_flow(out: Path) -> None:
    problem = aircraft().replace(order=2)
    cautious = lf.optimum(problem.replace(R=CAUTION), starts=1).K
    flow = lf.integrate(problem, lf.QuasiNewton(), cautious, ts=np.append(0, np.geomspace(1e-3, 30, 60)))
    disks = np.array([lf.margins(problem, K).disk for K in flow.K])
    print(f"Along the flow: cost {flow.cost[[0, -1]].round(1)}, worst disk margin {disks.min(1)[[0, -1]].round(2)}")
    figure, (top, bottom) = lf.plot.figure(rows=2, size=(SIZE[0], 2.7))
    top.semilogx(flow.t[1:], flow.cost[1:], color=lf.plot.color(flow.field))
    top.set(ylabel="cost f", title="The quasi-Newton flow on the aircraft, at order 2")
    for i, color in enumerate([BLUE, ORANGE, GREY]):
        bottom.semilogx(flow.t[1:], disks[1:, i], color=color, label=f"input {i + 1}")
    bottom.set(xlabel="flow time t", ylabel="disk margin", ylim=(0, None))
    lf.plot.legend(bottom, columns=3)
    lf.plot.save(figure, out / "margins_along_a_flow", ["png"])


def two_pieces(out: Path, points: int) -> None:
    problem = lf.Problem(1, 1, dt=0, sensor_noise=1, order=1)
    best = lf.optimum(problem)
    A_K, best_product = -best.K[1, 1], best.K[0, 1] * best.K[1, 0]

    # The cost depends on B_K and C_K only through their product, which must be below A_K.
    products = A_K * np.geomspace(1.001, 20, points)
    costs = [lf.evaluate(problem, [[0, -1], [-product, -A_K]]).cost for product in products]
    axis = np.linspace(-6, 6, 481)
    grid = np.interp(-np.outer(axis, axis), -products, costs, left=np.nan)

    figure, (ax,) = lf.plot.figure(size=(SIZE[0], 5.4))
    shades = ax.contourf(axis, axis, grid, [16, 18, 20, 25, 30, 40, 60], cmap="Blues_r", extend="max")
    figure.colorbar(shades, label="cost f")
    B_K = np.geomspace(-best_product / axis[-1], axis[-1], 50)
    for sign in (1, -1):
        label = "the LQG controller, in all its coordinates" if sign > 0 else None
        ax.plot(sign * B_K, sign * best_product / B_K, color=ORANGE, label=label)
    ax.text(0, 0, "unstable", ha="center", va="center", color=GREY)
    ax.set(xlabel="$B_K$", ylabel="$C_K$", aspect="equal", facecolor="0.9", title=f"ẋ = x + u, at $A_K$ = −{-A_K:.2f}")
    lf.plot.legend(ax)
    lf.plot.save(figure, out / "two_pieces", ["png"])


def study(args: Namespace) -> None:
    common.drawing("the cost against the order")
    cost_against_order(args.out, args.starts)
    common.drawing("Doyle's example, and the margins along a flow")
    doyles_example(args.out)
    margins_along_a_flow(args.out)
    common.drawing("a stabilizing set in two pieces")
    two_pieces(args.out, args.points)


if __name__ == "__main__":
    options = common.parser(__doc__)
    options.add_argument("--starts", type=int, default=8, help="seeded starts at each order")
    options.add_argument("--points", type=int, default=400, help="at which the scalar plant's cost is evaluated")
    common.run(study, options)
