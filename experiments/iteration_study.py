"""The paper's figures for gradient descent, natural descent and quasi-Newton, each over its flow."""

from argparse import Namespace

import common

import lqrflow as lf


def study(args: Namespace) -> None:
    problem = lf.examples.paper(args.n, args.radius, args.seed)
    iterations = []
    for title, field, tol in (
        ("Gradient descent", lf.Gradient(), 1e-6),
        ("Natural descent", lf.NaturalGradient(), 1e-10),
        ("Quasi-Newton", lf.QuasiNewton(), 1e-10),
    ):
        common.drawing(f"{title.lower()} over its flow")
        both = lf.compare(problem, field, tol=tol)
        iterations.append(both.steps)
        print(f"{title}: {both.steps.message}")
        stem = title.lower().replace(" ", "_").replace("-", "_")
        for quantity, name in (("error", "gain"), ("gap", "cost")):
            figure, (ax,) = lf.plot.figure()
            lf.plot.convergence(both, quantity=quantity, against="iteration", relative=True, ax=ax)
            ax.set_title(f"{title}: {name} error, {both.steps.stats['iterations']:,} iterations")
            lf.plot.save(figure, args.out / f"{stem}_{name}_error")
        lf.write_curves(args.out / f"{stem}.csv", [both.flow, both.steps])

    figure, (ax,) = lf.plot.figure()
    lf.plot.stepsizes(*iterations, ax=ax).set_title("The paper's stepsizes")
    lf.plot.save(figure, args.out / "stepsizes")


if __name__ == "__main__":
    options = common.parser(__doc__)
    common.add_paper_plant(options)
    common.run(study, options, cache=False)
