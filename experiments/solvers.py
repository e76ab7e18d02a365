"""The error of each ODE solver against its evaluations of the field, on a mild plant and a stiff one."""

from argparse import Namespace

import common
import numpy as np
from matplotlib.axes import Axes
from scipy.integrate import solve_ivp

import lqrflow as lf

# SciPy's are solid, diffrax's dashed, and ours black. Implicit ones have filled markers.
LOOKS = {
    "RK45": ("o-", "#0072B2"),
    "DOP853": ("s-", "#009E73"),
    "Radau": ("^-", "#D55E00"),
    "BDF": ("v-", "#E69F00"),
    "LSODA": ("D-", "#CC79A7"),
    "Tsit5": ("o--", "#56B4E9"),
    "Dopri8": ("s--", "#007656"),
    "Kvaerno5": ("^--", "#8C3B00"),
    "stiff": ("P-", "black"),
}
EXPLICIT = ("RK45", "DOP853", "Tsit5", "Dopri8")
TARGET = 1e-6  # the error at which the table interpolates the work


def study(args: Namespace) -> None:
    common.drawing("the solvers' errors against their work")
    mild = lf.Problem(0.9 * np.eye(4, k=1), np.ones(4))
    stiff = mild.replace(Sigma=[1, 1e-1, 1e-2, 1e-3], A=0.5 * np.eye(4, k=1))
    figure, axes = lf.plot.figure(2, size=(5.6, 4.6))
    work = [draw(ax, problem, args) for ax, problem in zip(axes, (mild, stiff), strict=True)]
    rows = [(solver, *(counts[solver] for counts in work)) for solver in args.solvers]
    common.print_markdown((f"Evaluations for an error of {TARGET:g}", "Mild", "Stiff"), rows)
    axes[1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    lf.plot.save(figure, args.out / "solvers", ["png"])


def draw(ax: Axes, problem: lf.Problem, args: Namespace) -> dict[str, str]:
    """The gradient flow until it is within 1e-6 of K*. The error is the largest at twenty times along it."""
    whole, f = lf.integrate(problem, "gradient"), lf.vector_field(problem, "gradient")
    ts, work = np.geomspace(1e-4, 1, 20) * lf.arrival_time(whole, 1e-6), {}
    exact = solve_ivp(f, (0, ts[-1]), f.start(whole.K[0]), "Radau", ts, jac=f.jacobian, rtol=1e-13, atol=1e-15).y.T
    for solver in args.solvers:
        points = []
        for rtol in args.rtol:
            run = lf.integrate(problem, "gradient", ts=ts, solver=solver, rtol=rtol)
            error = np.linalg.norm(run.K - f.gain(exact), axis=(1, 2)).max() / np.linalg.norm(whole.gain)
            points.append((run.stats["evaluations"], error))
        look, color = LOOKS[solver]
        face = "white" if solver in EXPLICIT else color
        ax.loglog(*zip(*points, strict=True), look, color=color, markerfacecolor=face, label=solver)
        counts, errors = np.log(sorted(points, key=lambda point: point[1])).T
        work[solver] = f"{float(f'{np.exp(np.interp(np.log(TARGET), errors, counts)):.2g}'):,.0f}"
    stiffness = np.linalg.cond(whole.optimum.Y)
    ax.set(xlabel="evaluations of the field", ylabel="relative error of $K$", title=f"Stiffness {stiffness:,.0f}")
    ax.set(xlim=(1e2, 4e4), ylim=(1e-13, 1e-3))
    return work


if __name__ == "__main__":
    options = common.parser(__doc__)
    options.add_argument("--solvers", nargs="+", choices=LOOKS, default=list(LOOKS), help="which to compare")
    options.add_argument("--rtol", type=float, nargs="+", default=[1e-4, 1e-6, 1e-8, 1e-10], help="tolerances")
    common.run(study, options, font_size=12)
