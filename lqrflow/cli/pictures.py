"""The pictures that `--out` draws. Matplotlib is slow to import, and `lqrflow.plot` loads only on first use."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import lqrflow
from flows.design.sparse.sparsity import SparsityPath
from flows.validation.errors import InputError
from lqrflow.cli.outcome import Outcome
from lqrflow.console import complain
from lqrflow.sweeps.table import SweepTable


def draw(stem: Path, make_figure: Callable[..., Any], *args: Any) -> bool:
    """Save a figure in Matplotlib's own style, whatever the user's settings. Failing to draw loses nothing else."""
    try:
        import matplotlib.style

        with matplotlib.style.context("default"):
            lqrflow.plot.save(make_figure(*args), stem)
    except InputError:
        raise
    except Exception as error:
        complain(
            f"warning: {stem.name}.png could not be drawn ({type(error).__name__}: {error}). The numbers are saved."
        )
        return False
    return True


def _title(plant: str) -> str:
    from lqrflow.plot.parts.style import literal

    return literal(Path(plant).resolve().name)


def sweep_figure(table: SweepTable) -> Any:
    figure, (ax,) = lqrflow.plot.figure(size=(7, 5))
    lqrflow.plot.sweep(table, ax=ax)
    return figure


def convergence_figure(plant: str, outcomes: list[Outcome]) -> Any:
    runs: list[Any] = [
        run for outcome in outcomes for run in ([outcome.comparison] if outcome.comparison else outcome.runs)
    ]
    comparisons = [outcome.comparison for outcome in outcomes if outcome.comparison]
    figure, axes = lqrflow.plot.figure(3 if comparisons else 2)
    lqrflow.plot.convergence(*runs, ax=axes[0])
    of_cost = "cost" if any(outcome.runs[0].optimum is None for outcome in outcomes) else "gap"
    lqrflow.plot.convergence(*runs, quantity=of_cost, log_time=axes[0].get_xscale() == "log", ax=axes[1])
    if comparisons:
        lqrflow.plot.convergence(*comparisons, quantity="deviation", ax=axes[2])
    figure.suptitle(_title(plant))
    return figure


def ensemble_figure(plant: str, ensembles: list[Any]) -> Any:
    figure, (left, right) = lqrflow.plot.figure(2)
    lqrflow.plot.convergence(*ensembles, ax=left)
    of_cost = "cost" if any(runs[0].optimum is None for runs in ensembles) else "gap"
    lqrflow.plot.convergence(*ensembles, quantity=of_cost, log_time=left.get_xscale() == "log", ax=right)
    figure.suptitle(_title(plant))
    return figure


def response_figure(plant: str, source: Any) -> Any:
    """`source` is a run or an evaluation."""
    figure, (states, inputs, poles) = lqrflow.plot.figure(3)
    lqrflow.plot.response(source, ax=states)
    lqrflow.plot.response(source, signals="inputs", ax=inputs)
    lqrflow.plot.poles(source, ax=poles)
    figure.suptitle(f"{_title(plant)}: the closed loop, from one standard deviation in each state")
    return figure


def sparsity_figure(path: SparsityPath) -> Any:
    figure, (ax,) = lqrflow.plot.figure(size=(7, 5.5))
    lqrflow.plot.sparsity(path, ax=ax)
    return figure
