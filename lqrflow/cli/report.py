"""What the commands print for a person to read."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from flows.design.response import settling_estimate
from flows.design.stability import closed_loop_poles, stability_measure
from flows.numerics.types import Floats
from flows.problem import Problem
from flows.trajectory import DONE, Status
from flows.validation.text import shape_text, time_base_text
from lqrflow.cli.inputs import Source
from lqrflow.cli.outcome import Outcome, main_run
from lqrflow.console import as_printed, say

LARGEST_SHOWN = 120  # entries of a gain
WIDEST = 120  # characters; a named gain that is wider is shown with a row per state


def _table_lines(rows: Sequence[Sequence[Any]]) -> list[str]:
    cells = [[as_printed(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in cells]


def print_table(rows: Sequence[Sequence[Any]]) -> None:
    say("\n".join(_table_lines(rows)))


def headline(plant: str, source: Source) -> str:
    problem, is_assumed = source.problem, source.file is not None and source.file.time.warning is not None
    parts = [f"{problem.n} state{'s' * (problem.n > 1)}", f"{problem.m} input{'s' * (problem.m > 1)}"]
    parts += [] if problem.C is None else [f"{problem.p} output{'s' * (problem.p > 1)}"]
    parts += [] if problem.mask is None else [f"{problem.mask.sum()} free gain entries"]
    parts += [f"{len(problem.noise)} noise term{'s' * (len(problem.noise) > 1)}"] if problem.noise else []
    parts += [time_base_text(problem.dt) + " (assumed)" * is_assumed]
    parts += [f"discount {problem.discount:g}"] if problem.discount < 1 else []
    return f"{plant}: {', '.join(parts)}"


def print_heading(plant: str, source: Source) -> None:
    say("\n  ".join([headline(plant, source), *source.notes]) + "\n")


def print_gain(kind: str, problem: Problem, K: Floats, of: str = "") -> None:
    title = f"{kind} K (u = -K{'x' if problem.C is None else 'y'}){of}"
    columns = problem.states if problem.C is None else None
    if K.size > LARGEST_SHOWN:
        say(f"\n{title}: {shape_text(K.shape)}, too large to show. --out and --json give it.")
        return
    rows = _named_rows(K, problem.inputs, columns)
    if columns and max(map(len, _table_lines(rows))) > WIDEST:
        title, rows = f"{title}, transposed", _named_rows(K.T, columns, problem.inputs)
    say(f"\n{title}:")
    print_table(rows)


def _named_rows(K: Floats, names: Sequence[str] | None, headings: Sequence[str] | None) -> list[list[str]]:
    rows = [[f"{entry + 0: .6g}" for entry in row] for row in K]
    if names:
        rows = [[printable(name), *row] for name, row in zip(names, rows, strict=True)]
    return [[""] * bool(names) + [f" {printable(name)}" for name in headings], *rows] if headings else rows


def printable(name: str) -> str:
    """A name from a file must not move the terminal's cursor."""
    return "".join(character if character.isprintable() else " " for character in name)


def print_slowest(problem: Problem, K: Floats) -> None:
    dynamics, time = problem._dynamics, settling_estimate(problem, K)
    found = f"Slowest pole: {dynamics.pole_text(closed_loop_poles(problem, K)[0])}"
    if not dynamics.has_modes:
        found += f"; {dynamics.measure_name} {stability_measure(problem, K):.6g}"
    span = f"{time:,.0f} step{'s' * (time != 1)}" if problem.dt is True else f"{time:.3g} in the plant's time"
    settles = f"Settling time of that mode, to 2%{dynamics.sense}: {span}" if time < math.inf else "It does not decay"
    say(f"\n{found}. {settles}.")


def print_summary(plant: str, source: Source, outcomes: list[Outcome]) -> None:
    print_heading(plant, source)
    runs = [run for outcome in outcomes for run in outcome.runs]
    rows = [("field", "method", "status", "steps", "flow time", "cost", "rel. error")]
    for run in runs:
        flow = run.iteration is None
        method = f"flow, {run.stats['solver']}" if flow else run.settings["stepsize"]
        numbers = f"{run.t[-1]:.4g}", f"{run.measure(run.gain).cost:.10g}", f"{run.stats['relative_error']:.1e}"
        rows.append(
            (run.field.label, method, run.status, f"{run.stats['steps' if flow else 'iterations']:,}", *numbers)
        )
    print_table(rows)
    for outcome in outcomes:
        for run in outcome.runs:
            if run.status not in DONE or run.stats.keys() & {"price_of_structure", "loosened_rtol", "remarks"}:
                say(f"\n{run.field.label}: {run.message}")
        if "rollouts" in (stats := outcome.runs[0].stats):
            say(f"It took {stats['rollouts']:,} rollouts, and {stats['plant_steps']:,} steps of the plant.")
        if both := outcome.comparison:
            say(f"\n{both.steps.field.label}: the iterates stay within {np.nanmax(both.deviation):.3g} of the flow.")
    shown = main_run(outcomes)
    print_slowest(source.problem, shown.gain)
    print_gain(
        "Gain" if shown.status == Status.converged else "Last gain",
        source.problem,
        shown.gain,
        f", {shown.field.label}",
    )
