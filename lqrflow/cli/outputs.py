"""What `--out` writes. SciPy's writer and Matplotlib are slow to import, so that waits until they are needed."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from flows.field_names import name_and_gamma
from flows.numerics.types import Floats
from flows.problem import Problem
from flows.storage.files import replacing
from flows.trajectory import Trajectory
from flows.validation.errors import InputError
from lqrflow.cli.report import Outcome
from lqrflow.console import complain
from lqrflow.csv_file import write_csv, write_curves
from lqrflow.export import matlab_variables
from lqrflow.sweeps.table import SweepTable


def _suffix(run: Trajectory) -> str:
    name, gamma = name_and_gamma(run.field)
    return f"_{name}" + ("" if gamma in (None, 1) else f"_{gamma!r}".removesuffix(".0"))


def write_mat(path: Path, variables: dict[str, Any]) -> None:
    import scipy.io

    with replacing(path) as file:
        scipy.io.savemat(file, variables)


def write_gain(folder: Path, stem: str, problem: Problem, K: Floats) -> None:
    write_csv(folder / f"{stem}.csv", K.tolist())
    write_mat(folder / f"{stem}.mat", {"K": K} | matlab_variables(problem))


def write_numbers(folder: Path, outcomes: list[Outcome]) -> None:
    """The gains go first, since they are quick and matter most."""
    suffixes = [_suffix(outcome.runs[0]) if len(outcomes) > 1 else "" for outcome in outcomes]
    for outcome, suffix in zip(outcomes, suffixes, strict=True):
        write_gain(folder, f"gain{suffix}", outcome.runs[0].problem, outcome.runs[0].gain)
    for outcome, suffix in zip(outcomes, suffixes, strict=True):
        for run, name in zip(outcome.runs, ("trajectory", "flow"), strict=False):
            run.save(folder / f"{name}{suffix}.npz")
    write_curves(folder / "curves.csv", [run for outcome in outcomes for run in outcome.runs])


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
