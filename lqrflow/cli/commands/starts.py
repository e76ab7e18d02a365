"""`lqrflow integrate`, `iterate` and `compare` with --starts: an ensemble for each field."""

import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from flows.design.random_gains import random_gains
from flows.fields import Field
from flows.fields.derived import exact_field
from flows.problem import Problem, with_mask
from flows.trajectory import DONE
from flows.validation.errors import InputError, Interrupted
from lqrflow.cli import inputs, json_report, outputs, pictures
from lqrflow.console import say
from lqrflow.csv_file import write_csv
from lqrflow.ensembles.ensemble import Ensemble, has_samples, tally
from lqrflow.ensembles.run import MOST_RUNS, ensemble

COLUMNS = ("field", "kind", "run", "status", "t", "cost", "gap", "message")


def run(args: Namespace, source: inputs.Source, fields: list[Field], folder: Path | None) -> bool:
    """Whether every run was done. What finished before an error or Ctrl-C is still reported and saved."""
    if args.K0 is not None:
        raise InputError("--starts draws the starts at random, and --K0 gives one. Leave out either.")
    if not 1 <= args.starts <= MOST_RUNS:
        raise InputError(f"--starts is {args.starts:,}. Give a number from 1 to {MOST_RUNS:,}.")
    ensembles: list[Ensemble] = []
    try:
        for field in fields:
            starts = random_gains(with_mask(source.problem, field.mask), args.starts, seed=args.seed or 0)
            _run_field(args, source.problem, field, starts, ensembles)
    except Interrupted as stop:
        ensembles.append(stop.trajectory)
        raise
    finally:
        if ensembles:
            _report(args, source, ensembles, folder)
    return all(run.status in DONE for runs in ensembles for run in runs)


def _run_field(args: Namespace, problem: Problem, field: Field, starts: Any, ensembles: list[Ensemble]) -> None:
    if args.command != "integrate":
        options = {"stepsize": args.stepsize, "scheme": args.scheme, "max_iterations": args.max_iterations}
        ensembles.append(ensemble(problem, field, starts, tol=args.tol, **options))
    if args.command != "iterate":
        options = {"t_end": getattr(args, "t_end", None), "rtol": args.rtol, "solver": args.solver}
        ensembles.append(ensemble(problem, exact_field(field), starts, tol=args.tol, **options))


def _kind(runs: Ensemble) -> str:
    return "iteration" if any(run.iteration is not None for run in runs) else "flow"


def _rows(runs: Ensemble) -> list[dict[str, Any]]:
    rows, kind = [], _kind(runs)
    for i, run in enumerate(runs):
        last = run.measure(run.gain) if has_samples(run) else None
        numbers = (float(run.t[-1]), last.cost, last.gap) if last else (None, None, None)
        rows.append(
            dict(zip(COLUMNS, (runs.field.label, kind, i, str(run.status), *numbers, run.message), strict=True))
        )
    return rows


def _summary(runs: Ensemble, rows: list[dict[str, Any]]) -> str:
    lines = [f"{runs.field.label}, {len(runs):,} {_kind(runs)}s from random starts: {tally(runs)}"]
    if costs := [row["cost"] for row in rows if row["status"] in DONE]:
        spread = f"{min(costs):.6g} to {max(costs):.6g}, median {np.median(costs):.6g}"
        lines.append(f"  last cost of the {len(costs):,} that are done: {spread}")
    for status in sorted(set(runs.status) - set(DONE)):
        row = next(row for row in rows if row["status"] == status)
        lines.append(f"  run {row['run']}, for example: {row['message']}")
    return "\n".join(lines)


def _report(args: Namespace, source: inputs.Source, ensembles: list[Ensemble], folder: Path | None) -> None:
    tables = list(map(_rows, ensembles))
    rows = [row for table in tables for row in table]
    try:
        if folder is not None:
            write_csv(folder / "runs.csv", [COLUMNS, *(list(row.values()) for row in rows)])
            is_one_field = len({runs.field.label for runs in ensembles}) == 1
            for runs in ensembles:
                runs.save(folder / f"{_kind(runs)}s{'' if is_one_field else outputs.suffix_of(runs[0])}.npz")
    finally:
        if args.json:
            gains = (None if np.isnan(K).any() else K.tolist() for runs in ensembles for K in runs.gain)
            found = [row | {"gain": gain} for row, gain in zip(rows, gains, strict=True)]
            say(json.dumps(json_report.context(args.plant, source) | {"runs": found}))
        else:
            say("\n".join(map(_summary, ensembles, tables)))
    if folder is not None:
        drawn = pictures.draw(folder / "convergence", pictures.ensemble_figure, args.plant, ensembles)
        say(f"Wrote the runs{' and a plot' if drawn else ''} to {folder}", sys.stderr)
