"""What the commands print for a person to read."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from flows.analysis.margins import margins_if_stable, worst_text
from flows.analysis.response import settling_estimate
from flows.analysis.stability import closed_loop_poles, stability_measure
from flows.problem import Problem, dynamics_of, gain_names, sensor_noise_of
from flows.trajectory import DONE, Status, Trajectory, step_label
from flows.types import Floats
from flows.validation.spelling import as_printed
from flows.validation.text import counted, shape_text, time_base_text
from lqrflow.cli import digits
from lqrflow.cli.inputs import Source
from lqrflow.cli.outcome import Outcome, main_run
from lqrflow.console import say

HEADINGS = "field", "method", "status", "steps", "flow time", "cost", "rel. error"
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
    parts = [counted(problem.n, "state"), counted(problem.m, "input")]
    parts += [] if problem.C is None else [counted(problem.p, "output")]
    parts += [] if sensor_noise_of(problem) is None else ["noisy sensors"]
    parts += [f"a controller of order {problem.order}"] if problem.order else []
    parts += [] if problem.mask is None else [f"{problem.mask.sum()} free gain entries"]
    parts += [counted(len(problem.noise), "noise term")] if problem.noise else []
    parts += [time_base_text(problem.dt) + " (assumed)" * is_assumed]
    parts += [f"discount {problem.discount:g}"] if problem.discount < 1 else []
    return f"{plant}: {', '.join(parts)}"


def print_heading(plant: str, source: Source) -> None:
    say("\n  ".join([headline(plant, source), *source.notes]) + "\n")


def print_gain(kind: str, problem: Problem, K: Floats, of: str = "", uncertainty: Floats | float = 0.0) -> None:
    law, inputs, columns = gain_names(problem)
    if not problem.order:  # names such as u1 and x1 would say nothing new
        inputs = inputs if problem.inputs else []
        columns = columns if problem.states and problem.C is None else []
    title = f"{kind} K ({law}){of}"
    if K.size > LARGEST_SHOWN:
        say(f"\n{title}: {shape_text(K.shape)}, too large to show. --out and --json give it.")
        return
    entries, is_usable = digits.of_gain(problem, K, uncertainty)
    rows = _named_rows(entries, inputs, columns)
    if columns and max(map(len, _table_lines(rows))) > WIDEST:
        title, rows = f"{title}, transposed", _named_rows(entries.T, columns, inputs)
    say(f"\n{title}:")
    print_table(rows)
    if not is_usable:
        say("The loop is so sensitive that these digits are too few to use. --out and --json give all.")


def _named_rows(entries: Any, names: list[str], headings: list[str]) -> list[list[str]]:
    rows = [[entry if entry.startswith("-") else f" {entry}" for entry in row] for row in entries.tolist()]
    if names:
        rows = [[printable(name), *row] for name, row in zip(names, rows, strict=True)]
    return [[""] * bool(names) + [f" {printable(name)}" for name in headings], *rows] if headings else rows


def printable(name: str) -> str:
    """A name from a file must not move the terminal's cursor."""
    return "".join(character if character.isprintable() else " " for character in name)


def print_loop(problem: Problem, K: Floats) -> None:
    """How fast and how robust it is."""
    _print_slowest(problem, K)
    if (found := margins_if_stable(problem, K)) is not None:
        where = " of the plant's mean" if dynamics_of(problem).words.random_part else ""
        where += ", the worst of any one input" if problem.m > 1 else ""
        say(f"Margins{where}: {worst_text(found)}.")


def _print_slowest(problem: Problem, K: Floats) -> None:
    dynamics, time = dynamics_of(problem), settling_estimate(problem, K)
    pole = closed_loop_poles(problem, K)[0]
    found = f"Slowest pole: {dynamics.region.pole_text(pole, digits.of_pole(problem, K, pole))}"
    if not dynamics.has_modes:
        found += f"; {dynamics.words.measure_name} {stability_measure(problem, K):.6g}"
    if time == math.inf:
        say(f"\n{found}. It does not decay.")
        return
    span = counted(round(time), "step") if problem.dt is True else f"{time:.3g} in the plant's time"
    say(f"\n{found}. Settling time of that mode, to 2%{dynamics.words.sense}: {span}.")


def _row(run: Trajectory) -> tuple[str, ...]:
    if run.iteration is None:
        method, steps = f"flow, {run.stats['solver']}", run.stats["steps"]
    else:
        method, steps = step_label(run), run.stats["iterations"]
    cost, error = run.measure(run.gain).cost, run.stats["relative_error"]
    return run.field.label, method, run.status, f"{steps:,}", f"{run.t[-1]:.4g}", f"{cost:.10g}", f"{error:.1e}"


def _print_remarks(outcome: Outcome) -> None:
    for run in outcome.runs:
        if run.status not in DONE or run.stats.keys() & {"price_of_structure", "loosened_rtol", "remarks"}:
            say(f"\n{run.field.label}: {run.message}")
    if "rollouts" in (stats := outcome.runs[0].stats):
        say(f"It took {stats['rollouts']:,} rollouts, and {stats['plant_steps']:,} steps of the plant.")
    if both := outcome.comparison:
        say(f"\n{both.steps.field.label}: the iterates stay within {np.nanmax(both.deviation):.3g} of the flow.")


def print_summary(plant: str, source: Source, outcomes: list[Outcome]) -> None:
    print_heading(plant, source)
    print_table([HEADINGS, *(_row(run) for outcome in outcomes for run in outcome.runs)])
    for outcome in outcomes:
        _print_remarks(outcome)
    shown = main_run(outcomes)
    kind = "Gain" if shown.status == Status.converged else "Last gain"
    print_loop(source.problem, shown.gain)
    print_gain(kind, source.problem, shown.gain, of=f", {shown.field.label}")
