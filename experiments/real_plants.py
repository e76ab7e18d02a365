"""Solve a collection of plants with default arguments, and print each gain's error against its reference.

The folder holds plants/NAME.json, and expected.json with an entry per name: the optimal "K" and a
"tolerance", or the cause to "refuse" it for, and a "sample_time" or "K0" where one is needed.
"""

import json
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import common
import numpy as np

import lqrflow as lf


def error(gain: np.ndarray, reference: Any) -> float:
    return float(np.linalg.norm(gain - reference) / (np.linalg.norm(reference) or 1))


def flow_cell(problem: lf.Problem, field: lf.Field, entry: dict[str, Any]) -> str:
    started = time.perf_counter()
    flow = lf.integrate(problem, field, entry.get("K0"))
    cell = f"{error(flow.gain, entry['K']):.0e} {flow.stats['solver'][0].upper()} {time.perf_counter() - started:.1f} s"
    return cell + "†" * ("loosened_rtol" in flow.stats) + ("" if flow.status == "converged" else f" **{flow.status}**")


def row(folder: Path, name: str, entry: dict[str, Any]) -> list[str]:
    try:
        problem = lf.load(folder / "plants" / f"{name}.json", entry.get("sample_time"))
        miss = error(lf.optimum(problem).K, entry.get("K", np.nan))
    except lf.InputError as refusal:
        return [name, "", f"refused: {str(refusal).split(':')[0]}", "", "", ""]
    verdict = f"{miss:.0e}" + ("" if miss <= entry.get("tolerance", 0) else " **wrong**")
    flows = [flow_cell(problem, field, entry) for field in (lf.QuasiNewton(), lf.NaturalGradient(), lf.Gradient())]
    return [name, f"{problem.m}×{problem.n}", verdict, *flows]


def study(args: Namespace) -> None:
    if not (args.folder / "expected.json").is_file():
        raise lf.InputError(f"{args.folder} has no expected.json. See --help for the folder's layout.")
    expected = json.loads((args.folder / "expected.json").read_text())
    rows = (row(args.folder, name, expected[name]) for name in sorted(expected) if not args.only or name in args.only)
    common.print_markdown(("Plant", "m×n", "`optimum`", "Quasi-Newton", "Natural", "Gradient"), rows)


if __name__ == "__main__":
    options = common.parser(__doc__, out=False)
    options.add_argument("folder", type=Path, help="the collection")
    options.add_argument("--only", nargs="+", metavar="NAME", help="just these plants")
    common.run(study, options, cache=False)
