"""`lqrflow sweep`."""

import functools
import sys
from argparse import Namespace
from collections import Counter, defaultdict
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from flows.trajectory import DONE
from flows.validation.errors import InputError
from lqrflow import examples
from lqrflow.cli import field_options, inputs, json_report, pictures, report
from lqrflow.console import say
from lqrflow.loading.workspace import Workspace
from lqrflow.sweeps.plants import Setup
from lqrflow.sweeps.run import sweep
from lqrflow.sweeps.table import SweepTable

DEFAULT_FIELDS = ["gradient", "natural", "quasi-newton"]
CONNECTION_SECONDS = 10
MOST_MESSAGES = 5  # of cases that were not done


def run(args: Namespace) -> bool:
    _check_values(args)
    plants = {plant: _builder(plant, args) for plant in args.plant}
    if "paper" not in map(inputs.example_name, args.plant) and (args.seeds, args.n, args.radius) != (None,) * 3:
        raise InputError("--seeds, --n and --radius belong to the example paper. Name it, or leave them out.")
    fields: list[Any] = field_options.field_names(args, DEFAULT_FIELDS)
    if "projected" in fields and args.mask is None and not args.var and not any(map(_may_have_a_mask, args.plant)):
        raise InputError(field_options.NEEDS_MASK)
    if args.momentum is not None or args.modified is not None:
        mask = inputs.option_value(args.mask, "mask", "--mask")
        fields = field_options.derived(args, field_options.fields(args, DEFAULT_FIELDS, mask))
    options = {name: getattr(args, name) for name in ("sigma", "seeds", "t_end", "tol", "rtol", "solver", "out")}
    with _client(args.scheduler) as executor:
        table = sweep(plants, fields, gamma=args.gamma or 1.0, executor=executor, **options)

    done = all(row["status"] in DONE for row in table)
    if args.json:
        status = "done" if done else "not_converged"
        json_report.print_object({"status": status, "resumed": table.resumed, "rows": table.rows})
    else:
        _print_summary(table)
    if args.out is not None:
        pictures.draw(Path(args.out) / "sweep", pictures.sweep_figure, table)
        say(f"Wrote sweep.csv and its plot to {args.out}", file=sys.stderr)
    return done


def _check_values(args: Namespace) -> None:
    """A mistyped option is bad input, and not a row of errors."""
    inputs.weights(args)
    inputs.time_options(args)
    inputs.option_value(args.mask, "mask", "--mask")


def _may_have_a_mask(plant: str) -> bool:
    if name := inputs.example_name(plant):
        return name in examples.MASKS
    try:
        return Workspace(Path(plant).expanduser()).find("mask") is not None
    except InputError:  # that plant's row will say why
        return True


def _builder(plant: str, args: Namespace) -> Any:
    def read(**options: Any) -> Setup:
        source = field_options.for_flows(args, inputs.read_plant(plant, args, **options))
        K0, mask = inputs.from_option_or_file(args, source, "K0"), field_options.mask_for(args, plant, source)
        if source.file is not None:
            say(f"{report.headline(plant, source)}. {' '.join(source.notes)}", file=sys.stderr)
        return Setup(source.problem, K0, mask)

    if inputs.example_name(plant) != "paper":
        return read
    given = {name: value for name in ("n", "radius") if (value := getattr(args, name)) is not None}
    sized = functools.partial(read, **given)
    sized()  # refuses a bad --n or --radius now
    return lambda seed=0: sized(seed=seed)


def _client(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. In the lqrflow checkout, run: pip install ".[dask]"') from None
    try:
        return Client(address, timeout=CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, or check the address."
        ) from error


def _print_summary(table: SweepTable) -> None:
    """One line per plant, field and σ, over all seeds."""
    groups = defaultdict(list)
    for row in table:
        groups[row["plant"], row["field"], row["gamma"], row["sigma"]].append(row)
    lines: list[Any] = [("plant", "field", "γ", "σ", "status", "median rate")]
    for (plant, field, *numbers), rows in groups.items():
        counts = ", ".join(f"{count} {status}" for status, count in Counter(row["status"] for row in rows).items())
        rates = [row["fitted_rate"] for row in rows if row["fitted_rate"] is not None]
        shown = ["" if number is None else f"{number:g}" for number in numbers]
        lines.append((plant, field, *shown, counts, f"{np.median(rates):.4g}" if rates else ""))
    report.print_table(lines)
    say(f"\n{len(table)} cases, {table.resumed} of them from an earlier run.")
    messages = dict.fromkeys(f"{row['plant']}: {row['message']}" for row in table if row["status"] not in DONE)
    for message in list(messages)[:MOST_MESSAGES]:
        say(message)
