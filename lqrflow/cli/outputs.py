"""What `--out` writes."""

import sys
from pathlib import Path

import scipy.io

from flows.storage.files import replacing
from flows.trajectory import Trajectory
from lqrflow import plot
from lqrflow.cli.report import Outcome
from lqrflow.csv_file import write_csv, write_curves
from lqrflow.plot.runs import Run
from lqrflow.plot.style import literal


def _suffix(run: Trajectory) -> str:
    gamma = getattr(run.field, "gamma", 1.0)
    return f"_{run.field.name}" + ("" if gamma == 1 else f"_{gamma!r}".removesuffix(".0"))


def write_all(folder: Path, plant: str, outcomes: list[Outcome]) -> None:
    """The gains go first, since they are quick and matter most."""
    suffixes = [_suffix(outcome.runs[0]) if len(outcomes) > 1 else "" for outcome in outcomes]
    for outcome, suffix in zip(outcomes, suffixes, strict=True):
        gain = outcome.runs[0].gain
        write_csv(folder / f"gain{suffix}.csv", gain.tolist())
        with replacing(folder / f"gain{suffix}.mat") as file:
            scipy.io.savemat(file, {"K": gain})
    for outcome, suffix in zip(outcomes, suffixes, strict=True):
        for run, name in zip(outcome.runs, ("trajectory", "flow"), strict=False):
            run.save(folder / f"{name}{suffix}.npz")
    write_curves(folder / "curves.csv", [run for outcome in outcomes for run in outcome.runs])
    _draw(folder, plant, outcomes)
    print(f"Wrote the gain, trajectory, curves and plots to {folder}", file=sys.stderr)


def _draw(folder: Path, plant: str, outcomes: list[Outcome]) -> None:
    runs: list[Run] = [
        run for outcome in outcomes for run in ([outcome.comparison] if outcome.comparison else outcome.runs)
    ]
    comparisons = [outcome.comparison for outcome in outcomes if outcome.comparison]
    figure, axes = plot.figure(3 if comparisons else 2)
    plot.convergence(*runs, ax=axes[0])
    plot.convergence(*runs, quantity="gap", log_time=axes[0].get_xscale() == "log", ax=axes[1])
    if comparisons:
        plot.convergence(*comparisons, quantity="deviation", ax=axes[2])
    figure.suptitle(literal(Path(plant).resolve().name))
    plot.save(figure, folder / "convergence")
