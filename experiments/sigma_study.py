"""The paper's exponential-stability figures, and how each flow's rate depends on Σ = σI."""

from argparse import Namespace
from functools import partial

import common
import numpy as np

import lqrflow as lf

LARGE = 50  # states, from which each σ is worth a process


def study(args: Namespace) -> None:
    if args.solver != "auto":
        lf.use_compilation_cache()
    plant = lf.examples.paper(args.n, args.radius, args.seed)
    fields = [lf.Gradient(), *map(lf.NaturalGradient, dict.fromkeys(args.gamma)), lf.QuasiNewton()]
    sigmas = list(dict.fromkeys(args.sigma))
    common.drawing(f"the flows for σ = {', '.join(f'{sigma:g}' for sigma in sigmas)}")
    print(f"{'σ':>5}  {'field':<18}{'fitted':>9}{'asymptotic':>12}{'guaranteed':>12}   rates of ‖K − K*‖")
    for table in common.side_by_side(partial(flows_at, plant, fields, args), sigmas, is_long=args.n >= LARGE):
        print(table)
    rates_against_sigma(plant, fields, args)


def flows_at(plant: lf.Problem, fields: list[lf.Field], args: Namespace, sigma: float) -> str:
    """Draw them, and give their rates as lines of the table."""
    problem, lines = plant.replace(Sigma=sigma), []
    flows = [lf.integrate(problem, field, tol=1e-10, solver=args.solver) for field in fields]
    for flow in flows:
        # The guarantee is on the gap, which decays twice as fast as the error.
        rates = lf.asymptotic_rate(problem, flow.field), lf.guaranteed_rate(problem, flow.field) / 2
        lines.append(f"{sigma:5g}  {flow.field.label:<18}{lf.fitted_rate(flow):9.3f}{rates[0]:12.3f}{rates[1]:12.3f}")

    for quantity, name in (("error", "Gain error"), ("gap", "Lyapunov functional")):
        figure, (ax,) = lf.plot.figure()
        lf.plot.convergence(*flows, quantity=quantity, bounds=True, ax=ax)
        ax.set_title(rf"{name}, $\Sigma = {sigma:g}I$")
        lf.plot.save(figure, args.out / f"{name.lower().replace(' ', '_')}_sigma_{sigma:g}")
    lf.write_curves(args.out / f"curves_sigma_{sigma:g}.csv", flows)
    return "\n".join(lines)


def rates_against_sigma(plant: lf.Problem, fields: list[lf.Field], args: Namespace) -> None:
    sigmas = np.geomspace(min(0.5, *args.sigma) / 2, max(2, *args.sigma) * 2, 5)
    common.drawing("the rates against σ")
    measured = lf.sweep(plant, fields, sigma=sigmas, tol=1e-9, solver=args.solver)
    measured.to_csv(args.out / "rates_against_sigma.csv")

    figure, (ax,) = lf.plot.figure()
    fitted, predicted = (measured[column].reshape(len(sigmas), -1).T for column in ("fitted_rate", "asymptotic_rate"))
    for field, points, line in zip(fields, fitted, predicted, strict=True):
        color = lf.plot.color(field)
        ax.loglog(sigmas, line, color=color, label=field.label)
        ax.loglog(sigmas, points, "o", color=color, markerfacecolor="white", markeredgewidth=1.5)
    ax.plot([], [], "o", color="black", markerfacecolor="white", label="measured (lines: predicted)")

    # Gradient and natural flow (γ = 1) are equally fast where λ₁(Y*) = 1.
    turn = 1 / np.linalg.eigvalsh(lf.optimum(plant).Y)[0]
    ax.axvline(turn, color="grey", linestyle=":", label=f"ranking turns over, σ = {turn:.2f}")
    ax.set(xlabel=r"$\sigma$ in $\Sigma = \sigma I$", ylabel=r"decay rate of $\|K - K_*\|_F$")
    ax.set_xticks(sigmas, [f"{sigma:.3g}" for sigma in sigmas])
    ax.set_yscale("log", base=2)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    lf.plot.legend(ax)
    lf.plot.save(figure, args.out / "rates_against_sigma")


if __name__ == "__main__":
    options = common.parser(__doc__)
    common.add_paper_plant(options)
    options.add_argument("--sigma", type=float, nargs="+", default=[0.5, 2.0], help="values of σ")
    options.add_argument("--gamma", type=float, nargs="+", default=[1.0, 2.0], help="metrics Y^γ of the natural flow")
    options.add_argument("--solver", default="auto", help="as in integrate, such as explicit, RK45 or Tsit5")
    common.run(study, options, cache=False)
