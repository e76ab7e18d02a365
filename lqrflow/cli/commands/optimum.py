"""`lqrflow optimum`."""

import sys
from argparse import Namespace
from pathlib import Path

from flows.design.optimum import best_gain
from flows.storage.files import make_folder
from lqrflow.cli import inputs, json_report, outputs, pictures, report
from lqrflow.console import say


def run(args: Namespace) -> bool:
    source = inputs.with_mask(args, inputs.read_plant(args.plant, args))
    K0 = inputs.from_option_or_file(args, source, "K0")
    folder = None if args.out is None else make_folder(Path(args.out))
    best = best_gain(source.problem, K0, args.starts, args.seed)
    try:
        if folder is not None:
            outputs.write_gain(folder, "gain", source.problem, best.K)
    finally:
        if args.json:
            facts = {name: getattr(best, name) for name in ("status", "cost", "message", "is_local", "minima", "price")}
            json_report.print_object(
                facts | json_report.of_gain(source.problem, best.K) | json_report.context(args.plant, source)
            )
        else:
            report.print_heading(args.plant, source)
            say(f"Cost {best.cost:.10g}. {best.message}")
            report.print_slowest(source.problem, best.K)
            report.print_gain("Gain" if best.status == "converged" else "Last gain", source.problem, best.K)
    if folder is not None:
        drawn = pictures.draw(folder / "response", pictures.response_figure, args.plant, best)
        say(f"Wrote the gain{' and a plot' * drawn} to {folder}", sys.stderr)
    return best.status == "converged"
