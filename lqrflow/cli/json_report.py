"""What `--json` prints: one object."""

import json
import math
from typing import Any

import numpy as np

from flows.analysis.margins import margins_if_stable
from flows.analysis.stability import closed_loop_poles
from flows.fields.names import name_and_gamma
from flows.problem import Problem
from flows.trajectory import Trajectory
from flows.types import Floats
from lqrflow.cli.inputs import Source
from lqrflow.cli.outcome import Outcome
from lqrflow.console import say


def context(plant: str, source: Source) -> dict[str, Any]:
    return {"plant": plant, "dt": source.problem.dt, "notes": source.notes, "warnings": source.warnings}


def of_gain(problem: Problem, K: Floats) -> dict[str, Any]:
    """JSON has no complex numbers, so each pole is its real and its imaginary part."""
    poles = [[pole.real, pole.imag] for pole in closed_loop_poles(problem, K).tolist()]
    found = margins_if_stable(problem, K)
    margins = found and {name: values.tolist() for name, values in vars(found).items()}
    return {"gain": K.tolist(), "poles": poles, "margins": margins}


def _described(run: Trajectory) -> dict[str, Any]:
    last, (_, gamma) = run.measure(run.gain), name_and_gamma(run.field)
    return {
        "status": str(run.status),
        **of_gain(run.problem, run.gain),
        "cost": last.cost,
        "gap": last.gap,
        "t": float(run.t[-1]),
        "field": run.field.name,
        "gamma": gamma,
        "message": run.message,
        "stats": run.stats,
    }


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_object(members: dict[str, Any]) -> None:
    say(json.dumps(_finite(members)))


def print_json(plant: str, source: Source, outcomes: list[Outcome]) -> None:
    """The top level is the first run that was not done, or else the first. With several, `runs` has them all."""
    runs = []
    for outcome in outcomes:
        runs.append(_described(outcome.runs[0]))
        if both := outcome.comparison:
            runs[-1] |= {"flow": _described(both.flow), "max_deviation": float(np.nanmax(both.deviation))}
    first = next((run for run, outcome in zip(runs, outcomes, strict=True) if not outcome.done), runs[0])
    print_object(first | context(plant, source) | ({"runs": runs} if len(runs) > 1 else {}))
