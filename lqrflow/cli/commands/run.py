"""`lqrflow integrate`, `iterate` and `compare`."""

import sys
from argparse import Namespace
from importlib import import_module
from pathlib import Path
from typing import Any

from discretize.rule_choice import as_rule
from discretize.schemes.choice import as_scheme
from discretize.schemes.forward import Euler
from flows.fields import Field
from flows.problem import Problem
from flows.rates import with_default_mass
from flows.storage.files import make_folder
from flows.validation.errors import InputError, Interrupted
from lqrflow.cli import field_options, inputs, json_report, outputs, pictures, report
from lqrflow.cli.outcome import Outcome, main_run
from lqrflow.console import say
from lqrflow.loading.formats.text import parse_number
from lqrflow.progress import compare, integrate, iterate


def run(args: Namespace) -> bool:
    """Whether every run was done. What finished before an error or Ctrl-C is still reported and saved."""
    source = field_options.for_flows(args, inputs.read_plant(args.plant, args))
    fields = field_options.fields(args, ["natural"], field_options.mask_for(args, args.plant, source))
    K0 = inputs.from_option_or_file(args, source, "K0")
    if args.command != "integrate":
        fields = field_options.from_rollouts(args, fields)
    fields = [with_default_mass(source.problem, field) for field in field_options.derived(args, fields)]
    if args.command != "integrate":
        args.stepsize = args.stepsize if (eta := parse_number(args.stepsize)) is None else eta
        for field in fields:
            as_rule(
                args.stepsize, source.problem, field, isinstance(as_scheme(args.scheme, field), Euler)
            )  # refuse early
    folder = None if args.out is None else make_folder(Path(args.out))
    if args.starts is not None:
        return import_module("lqrflow.cli.commands.starts").run(args, source, fields, folder)
    if args.command == "integrate" and args.seed is not None:
        raise InputError("--seed belongs to random starts. Add --starts, or leave it out.")

    outcomes: list[Outcome] = []
    stop: BaseException | None = None
    try:
        for field in fields:
            outcomes.append(_run_one(args, source.problem, field, K0))
    except (KeyboardInterrupt, InputError) as error:
        stop = error
        if isinstance(error, Interrupted):
            outcomes.append(Outcome(list(error.trajectories)))
    if outcomes:
        _report(args, source, outcomes, folder)
    if stop is not None:
        raise stop
    return all(outcome.done for outcome in outcomes)


def _report(args: Namespace, source: inputs.Source, outcomes: list[Outcome], folder: Path | None) -> None:
    """The numbers are saved first, and printed even if that fails. The pictures come last."""
    try:
        if folder is not None:
            outputs.write_numbers(folder, outcomes)
    finally:
        (json_report.print_json if args.json else report.print_summary)(args.plant, source, outcomes)
    if folder is not None:
        drawn = pictures.draw(folder / "convergence", pictures.convergence_figure, args.plant, outcomes)
        drawn &= pictures.draw(folder / "response", pictures.response_figure, args.plant, main_run(outcomes))
        say(f"Wrote the gain, trajectory{', curves and plots' if drawn else ' and curves'} to {folder}", sys.stderr)


def _run_one(args: Namespace, problem: Problem, field: Field, K0: Any) -> Outcome:
    if args.command == "integrate":
        flow = integrate(problem, field, K0, t_end=args.t_end, tol=args.tol, rtol=args.rtol, solver=args.solver)
        return Outcome([flow])
    options = {"stepsize": args.stepsize, "scheme": args.scheme, "tol": args.tol, "max_iterations": args.max_iterations}
    if args.command == "iterate":
        return Outcome([iterate(problem, field, K0, **options)])
    both = compare(problem, field, K0, rtol=args.rtol, solver=args.solver, **options)
    return Outcome([both.steps, both.flow], both)
