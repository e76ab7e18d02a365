"""The pictures that `--out` draws. Matplotlib is slow to import, so that waits until one is drawn."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from flows.design.sparsity import SparsityPath
from flows.validation.errors import InputError
from lqrflow.cli.outcome import Outcome
from lqrflow.console import complain
from lqrflow.sweeps.table import SweepTable


def draw(stem: Path, make_figure: Callable[..., Any], *args: Any) -> bool:
    """Save a figure in Matplotlib's own style, whatever the user's settings. Failing to draw loses nothing else."""
    try:
        import matplotlib.style

        from lqrflow import plot

        with matplotlib.style.context("default"):
            plot.save(make_figure(*args), stem)
    except InputError:
        raise
    except Exception as error:
        complain(
            f"warning: {stem.name}.png could not be drawn ({type(error).__name__}: {error}). The numbers are saved."
        )
        return False
    return True


def sweep_figure(table: SweepTable) -> Any:
    from lqrflow import plot

    figure, (ax,) = plot.figure(size=(7, 5))
    plot.sweep(table, ax=ax)
    return figure


def convergence_figure(plant: str, outcomes: list[Outcome]) -> Any:
    from lqrflow import plot
    from lqrflow.plot.parts.style import literal

    runs: list[Any] = [
        run for outcome in outcomes for run in ([outcome.comparison] if outcome.comparison else outcome.runs)
    ]
    comparisons = [outcome.comparison for outcome in outcomes if outcome.comparison]
    figure, axes = plot.figure(3 if comparisons else 2)
    plot.convergence(*runs, ax=axes[0])
    plot.convergence(*runs, quantity="gap", log_time=axes[0].get_xscale() == "log", ax=axes[1])
    if comparisons:
        plot.convergence(*comparisons, quantity="deviation", ax=axes[2])
    figure.suptitle(literal(Path(plant).resolve().name))
    return figure


def response_figure(plant: str, source: Any) -> Any:
    """`source` is a run or an evaluation."""
    from lqrflow import plot
    from lqrflow.plot.parts.style import literal

    figure, (states, inputs, poles) = plot.figure(3)
    plot.response(source, ax=states)
    plot.response(source, signals="inputs", ax=inputs)
    plot.poles(source, ax=poles)
    figure.suptitle(
        literal(f"{Path(plant).resolve().name}: the closed loop, from one standard deviation in each state")
    )
    return figure


def sparsity_figure(path: SparsityPath) -> Any:
    from lqrflow import plot

    figure, (ax,) = plot.figure(size=(7, 5.5))
    plot.sparsity(path, ax=ax)
    return figure
