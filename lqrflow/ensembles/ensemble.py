"""The runs of an ensemble, one by one and as stacked arrays."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flows.fields import Field
from flows.notebook import facts_table
from flows.problem import Problem
from flows.storage.archive import COLUMNS
from flows.trajectory import Measures, Status, Trajectory
from flows.types import Floats, MaybeNone
from flows.validation.arrays import real_array
from flows.validation.errors import InputError
from flows.validation.spelling import spelled_for
from flows.validation.text import counted
from lqrflow.ensembles import storage
from lqrflow.ensembles.measures import measure_together

QUANTITIES = tuple(name for name in COLUMNS if name not in ("t", "K", "iteration"))
PLACES = 200  # at which runs with different times are compared
HUGE = 1e300  # stands in for infinity, between which and a number NumPy cannot interpolate


def without_samples(problem: Problem, field: Field, K0: Floats, status: Status, message: str) -> Trajectory:
    """A run that has nothing but its start."""
    return Trajectory(problem, field, status, message, {}, {}, np.zeros(1), K0[None])


def has_samples(run: Trajectory) -> bool:
    return bool(run.stats)


class Ensemble:
    """The runs of one field from many starts. `runs[i]` is a `Trajectory`, and a slice or a mask gives an ensemble.

    Args:
        field, runs: as `ensemble` supplies them.

    Attributes:
        status, gain: one entry per run. The gain is the last one, or NaN if the run never began.
        t, K, cost, gap, error, gradient_norm: the runs' columns, with the axes (runs, samples), and NaN after a run's
            end. The samples are at the same `ts` or the same iterates. Flows with no `ts` each have their own times.
        problem, field: the arguments.

    Example:
        >>> runs = lf.ensemble(lf.Problem(A=1, B=1), "gradient", [0.5, 1.9], stepsize=0.1, max_iterations=2)
        >>> runs.status.tolist(), runs.K[1].ravel()
        (['step_limit', 'unstable'], array([1.9, nan, nan]))
    """

    def __init__(self, field: Field, runs: Iterable[Trajectory]) -> None:
        self._runs = list(runs)
        self._begun = list(filter(has_samples, self._runs))
        self.problem, self.field = self._runs[0].problem, field
        self.status: NDArray[np.str_] = np.array([str(run.status) for run in self._runs])
        self.gain: Floats = np.array([run.gain if has_samples(run) else np.nan * run.gain for run in self._runs])

    @cached_property
    def t(self) -> Floats:
        """The flow times."""
        return self._stacked("t")

    @cached_property
    def K(self) -> Floats:
        """The gains, with the axes (runs, samples, m, n)."""
        return self._stacked("K")

    @cached_property
    def cost(self) -> Floats:
        """f(K)."""
        return self._stacked("cost")

    @cached_property
    def gap(self) -> Floats | MaybeNone:
        """f(K) − f(K*)."""
        return self._stacked("gap")

    @cached_property
    def error(self) -> Floats | MaybeNone:
        """‖K − K*‖_F."""
        return self._stacked("error")

    @cached_property
    def gradient_norm(self) -> Floats:
        """‖∇f‖_F."""
        return self._stacked("gradient_norm")

    def quantiles(
        self, quantity: str = "error", levels: ArrayLike = (0.1, 0.5, 0.9), against: str = "t"
    ) -> tuple[Floats, Floats]:
        """Some times, and a row for each level with that quantile over the runs.

        Unlike `np.nanmedian`, this drops no run that failed. One that became unstable or raised an error counts as
        infinite from then on. One that ended early in any other way keeps its last value. Interrupted ones are left
        out.

        Args:
            quantity: a column of a trajectory, such as "gap".
            levels: between 0 and 1. The median is 0.5.
            against: "t", or "iteration" for iterations.
        """
        if not self._begun:
            raise InputError(f"No run has samples. The first says: {self[0].message}")
        shares = np.atleast_1d(real_array("levels", levels))
        if not ((shares >= 0) & (shares <= 1)).all():
            raise InputError(f"levels is {levels!r:.60}. Give numbers from 0 to 1, such as 0.5.", "levels")
        if quantity not in QUANTITIES or getattr(self._begun[0], quantity) is None:
            found = [name for name in QUANTITIES if getattr(self._begun[0], name) is not None]
            raise InputError(f"These runs have no {quantity!r}. They have: {', '.join(found)}.", "quantity")
        if against not in ("t", "iteration") or getattr(self._begun[0], against) is None:
            raise InputError(f'against is {against!r}. Choose "t", or "iteration" for iterations.', "against")
        if quantity in Measures._fields:
            measure_together(self._begun)
        places = self._places(against)
        rows = [_at(run, quantity, against, places) for run in self if run.status is not Status.interrupted]
        values = np.quantile(rows, shares, axis=0)
        return places, np.where(values > HUGE**0.9, np.inf, values)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz with every run. A failure leaves any old file whole."""
        storage.write(path, self.field, self._runs)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Ensemble:
        """Read a file written by `save`."""
        return Ensemble(*storage.read(path))

    @cached_property
    def _grid(self) -> tuple[str, Floats] | None:
        """The column in which all runs agree, with its entries. A longer iteration is thinned more, so it has those."""
        if not self._begun:
            return None
        if self._begun[0].iteration is not None:
            return "iteration", max(self._begun, key=lambda run: run.stats["iterations"]).iteration  # type: ignore[return-value]
        ts = self._begun[0].settings.get("ts")
        return None if ts is None else ("t", np.array(ts))

    def _on_grid(self, run: Trajectory) -> Any:
        """The samples that go into the stacked arrays. The last of a run that ended early may lie between two."""
        if self._grid is None:
            return slice(None)
        own, grid = getattr(run, self._grid[0]), self._grid[1]
        return grid[np.minimum(grid.searchsorted(own), len(grid) - 1)] == own

    def _stacked(self, name: str) -> Any:
        if name in Measures._fields:
            measure_together(self._begun)
        if (example := getattr((self._begun or self._runs)[0], name)) is None:
            return None
        samples = max(map(len, self._runs)) if self._grid is None else len(self._grid[1])
        stack = np.full((len(self), samples, *example.shape[1:]), np.nan)
        for row, run in zip(stack, self._runs, strict=True):
            if has_samples(run):
                column = getattr(run, name)[self._on_grid(run)]
                row[: len(column)] = column
        return stack

    def _places(self, against: str) -> Floats:
        longest = max((getattr(run, against) for run in self._begun), key=lambda places: places[-1])
        everywhere = np.unique(np.concatenate([getattr(run, against) for run in self._begun]))
        if self._grid is not None and len(everywhere) <= len(longest) + len(self):  # they differ only in their ends
            return (self._grid[1] if self._grid[0] == against else longest).astype(float)
        return np.unique(np.quantile(everywhere, np.linspace(0, 1, PLACES)))

    def __len__(self) -> int:
        return len(self._runs)

    def __iter__(self) -> Iterator[Trajectory]:
        return iter(self._runs)

    @overload
    def __getitem__(self, index: int) -> Trajectory: ...

    @overload
    def __getitem__(self, index: slice | list[int] | NDArray[Any]) -> Ensemble: ...

    def __getitem__(self, index: Any) -> Trajectory | Ensemble:
        chosen = np.arange(len(self))[index] if not isinstance(index, int) else index
        if np.ndim(chosen) == 0:
            return self._runs[chosen]
        if not np.size(chosen):
            raise InputError("That selects no run. Look at the ensemble's status first.")
        return Ensemble(self.field, [self._runs[i] for i in np.ravel(chosen)])

    def __repr__(self) -> str:
        kind = "run" if not self._begun else "flow" if self._begun[0].iteration is None else "iteration"
        return spelled_for("ascii", f"Ensemble({counted(len(self), kind)} of {self.field.label}: {tally(self)})")

    def _repr_html_(self) -> str:
        return facts_table(repr(self), {str(status): count for status, count in Counter(self.status).most_common()})


def tally(runs: Ensemble, without: tuple[str, ...] = ()) -> str:
    """Such as "93 converged, 7 unstable"."""
    return ", ".join(f"{count:,} {name}" for name, count in Counter(runs.status).most_common() if name not in without)


def _at(run: Trajectory, quantity: str, against: str, places: Floats) -> Floats:
    """Between samples a positive quantity is taken to change exponentially."""
    if not has_samples(run):
        return np.full(len(places), HUGE)
    own, values = getattr(run, against), getattr(run, quantity)
    inside = np.exp(np.interp(places, own, np.log(values))) if (values > 0).all() else np.interp(places, own, values)
    return np.where((run.status in (Status.unstable, Status.error)) & (places > own[-1]), HUGE, inside)
