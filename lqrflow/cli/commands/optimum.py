"""`lqrflow optimum`."""

import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

from flows.design.optimum import search
from flows.storage.files import make_folder
from lqrflow.cli import digits, inputs, json_report, outputs, pictures, report
from lqrflow.console import say

FACTS = ("status", "cost", "message", "is_local", "minima", "price", "uncertainty")


def run(args: Namespace) -> bool:
    source = inputs.with_mask(args, inputs.read_plant(args.plant, args))
    K0 = inputs.from_option_or_file(args, source, "K0")
    folder = None if args.out is None else make_folder(Path(args.out))
    best, limit, _ = search(source.problem, K0, args.starts, args.seed)
    try:
        if folder is not None:
            outputs.write_gain(folder, "gain", source.problem, best.K)
    finally:
        if args.json:
            facts = {name: getattr(best, name) for name in FACTS}
            json_report.print_object(
                facts | json_report.of_gain(source.problem, best.K) | json_report.context(args.plant, source)
            )
        else:
            report.print_heading(args.plant, source)
            say(f"Cost {digits.known(best.cost, limit.rounding * best.cost, digits.OF_A_COST)}. {best.message}")
            report.print_loop(source.problem, best.K)
            if np.isfinite(best.uncertainty):
                report.print_gain("Gain", source.problem, best.K, uncertainty=limit.uncertainty)
            else:
                report.print_gain("Last gain", source.problem, best.K)
    if folder is not None:
        drawn = pictures.draw(folder / "response", pictures.response_figure, args.plant, best)
        say(f"Wrote the gain{' and a plot' * drawn} to {folder}", sys.stderr)
    return best.status == "converged"
