"""The result of a flow or an iteration."""

from __future__ import annotations

import os
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flows.analysis import samples
from flows.analysis.evaluate import Evaluation, gap_to
from flows.analysis.stability import stability_measure
from flows.closed_loop import ClosedLoop
from flows.design.limit import GOOD_ENOUGH, Limit
from flows.design.unstructured.solution import optimal_limit
from flows.fields import Field
from flows.lazy import remembered
from flows.notebook import facts_table
from flows.problem import Problem, full_state_gain, plant_of
from flows.runtime.backend import Backend
from flows.runtime.threads import one_blas_thread
from flows.storage import archive
from flows.types import Floats, MaybeNone
from flows.validation.errors import InputError, optional_module
from flows.validation.spelling import Message, spelled_for
from flows.validation.text import counted


class Status(StrEnum):
    """Why a run ended. Each value equals its name as a string.

    Example:
        >>> lf.iterate(lf.examples.scalar(), lf.Gradient(), stepsize=50).status == "unstable"
        True
    """

    converged = "converged"  #: the gain is within about `tol` of its limit
    reached_end = "reached_end"  #: the flow ran to the time that was asked for
    step_limit = "step_limit"  #: the steps ran out first
    unstable = "unstable"  #: an iteration stepped out of the stabilizing set
    stalled = "stalled"  #: it will not arrive; the message has the cause, such as rounding or the edge of stability
    interrupted = "interrupted"  #: Ctrl-C; only seen in `Interrupted.trajectory`
    error = "error"  #: an exception ended it; only seen in an `Ensemble`


DONE = (Status.converged, Status.reached_end)  # the run got where it was asked to go
ELSEWHERE = "elsewhere"  # the solver of a run from samples


def is_structured(problem: Problem, field: Field) -> bool:
    """Whether a run is kept from some gains, so that its limit is a stationary point and not K*."""
    return field.mask is not None or plant_of(problem).structure is not None


def optimum_to_measure_by(
    problem: Problem, field: Field, K: Floats | None, backend: Backend = Backend.numpy, accuracy: float = GOOD_ENOUGH
) -> Limit | None:
    """K*, from a stabilizing K. A structure can have a minimum where full state feedback has none, and gets None."""
    start = None if K is None else full_state_gain(problem, K)
    try:
        return optimal_limit(problem, start, backend, accuracy)
    except InputError:
        if is_structured(problem, field):
            return None
        raise


class Measures(NamedTuple):
    cost: float
    gap: float | MaybeNone
    gradient_norm: float


@dataclass(eq=False, repr=False)
class Trajectory:
    """The samples of a flow or an iteration. Every array has one entry per sample.

    Attributes:
        t, K: the flow times, which are not the plant's, and the gains. Iterate j stands at t_j = η_0 + … + η_{j−1}.
        cost, gap, error, gradient_norm: columns that are computed on first use.
        spectral_radius, spectral_abscissa, mean_square_radius: likewise, the measure of stability in discrete
            time, in continuous time and with noise. Those of the other two kinds are None.
        iteration, stepsize: j, and the η_j that leads away from K_j. None for a flow.
        state: the samples of a `StatefulField`'s state, in its form and with a leading axis. Otherwise None.
        status, message: why the run ended, as a `Status` and as a sentence.
        stats: what ran, and how much work it took.
        problem, field, settings: the arguments of the run.

    Example:
        >>> flow = lf.integrate(lf.Problem(A=1, B=1), lf.QuasiNewton(), K0=1, ts=[0, 1, 10])
        >>> flow.cost.round(3)
        array([2.   , 1.628, 1.618])
    """

    problem: Problem
    field: Field
    status: Status
    message: str
    stats: dict[str, Any]
    settings: dict[str, Any]
    t: Floats
    K: Floats  # (samples, m, n)
    iteration: NDArray[np.int64] | None = None
    stepsize: Floats | None = None
    state: Any = None

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, Message(value) if name == "message" else value)

    @staticmethod
    def from_samples(
        problem: Problem, t: ArrayLike, K: ArrayLike, *, label: str | None = None, stepsize: ArrayLike | None = None
    ) -> Trajectory:
        """A run from gains that were computed elsewhere, for its columns, rate, plots and files.

        Its status is `reached_end`, since samples do not show that a method has converged.

        Args:
            problem: the plant and its weights.
            t: the time of each sample, in order.
            K: a stabilizing gain for each, as a matrix or flat. From `solve_ivp` that is `sol.y.T`.
            label: its name in legends and tables.
            stepsize: η, or that of each step. With it the run is an iteration, and the samples are all its iterates.

        Example:
            >>> run = lf.Trajectory.from_samples(lf.Problem(A=1, B=1), [0, 1], [1, 0.7], label="by hand")
            >>> run.cost.round(3)
            array([2.   , 1.637])
        """
        times, gains = samples.checked(problem, t, K)
        field = archive.SavedField("samples" if label is None else str(label))
        stats: dict[str, Any] = {"solver": ELSEWHERE, "method": field.label}
        message = f"{counted(len(times), 'sample')} from elsewhere, up to t = {times[-1]:.6g}."
        run = Trajectory(problem, field, Status.reached_end, message, stats, {}, times, gains)
        if stepsize is not None:
            run.iteration, run.stepsize = np.arange(len(times)), samples.stepsizes(stepsize, len(times))
            rule = f"η = {run.stepsize[0]:.3g}" if np.ptp(run.stepsize) == 0 else "varying η"
            run.settings |= {"stepsize": rule, "rule": rule}
            stats["iterations"] = len(times) - 1
        return run

    @property
    def gain(self) -> Floats:
        """The last K."""
        return self.K[-1]

    @cached_property
    def optimum(self) -> Evaluation | MaybeNone:
        """The unstructured optimum, against which `gap` and `error` are measured. If there is none, all are None."""
        return None if (best := optimum_of(self)) is None else best.evaluation.copy()

    @cached_property
    def cost(self) -> Floats:
        """f(K)."""
        return self._measures["cost"]

    @cached_property
    def gap(self) -> Floats | MaybeNone:
        """f(K) − f(K*), free of cancellation. Under a structure it tends to the price of the structure."""
        return None if optimum_of(self) is None else self._measures["gap"]

    @cached_property
    def gradient_norm(self) -> Floats:
        """‖∇f‖_F, over the free entries only where there is a mask."""
        return self._measures["gradient_norm"]

    @cached_property
    def error(self) -> Floats | MaybeNone:
        """‖K − K*‖_F, or with outputs ‖KC − K*‖_F. None for a controller with states."""
        if self.optimum is None or (gains := full_state_gain(self.problem, self.K)) is None:
            return None
        delta = gains - self.optimum.K
        return np.sqrt(np.einsum("sij,sij->s", delta, delta))

    @cached_property
    def spectral_radius(self) -> Floats | None:
        """ρ(A − BK), the largest modulus of a pole. None in continuous time, and with noise."""
        return self._stability("spectral_radius")

    @cached_property
    def spectral_abscissa(self) -> Floats | None:
        """The largest real part of a pole of A − BK. None in discrete time."""
        return self._stability("spectral_abscissa")

    @cached_property
    def mean_square_radius(self) -> Floats | None:
        """ρ(Σᵢ Fᵢ ⊗ Fᵢ), the factor by which the state's mean square shrinks per step. None without noise."""
        return self._stability("mean_square_radius")

    def _stability(self, column: str) -> Floats | None:
        if column != plant_of(self.problem).dynamics.words.column:
            return None
        with one_blas_thread(self.problem.n):
            return np.array([stability_measure(self.problem, K) for K in self.K])

    @np.errstate(all="ignore")
    def measure(self, K: Floats) -> Measures:
        """The cost, gap and gradient norm at one sample, without working out whole columns."""
        best, here = optimum_of(self), ClosedLoop(plant_of(self.problem), K, together=True)
        gradient = here.gradient if self.field.mask is None else here.gradient[self.field.mask]
        gap = None if best is None else gap_to(best.evaluation, here)
        return Measures(float(here.cost), gap, float(np.linalg.norm(gradient)))

    @cached_property
    def _measures(self) -> dict[str, Floats]:
        with one_blas_thread(self.problem.n):
            rows = np.array([self.measure(K) for K in self.K], float)
        return dict(zip(Measures._fields, rows.T.copy(), strict=True))

    def to_dataframe(self) -> Any:
        """A pandas data frame with a row per sample: every column, and then the gain's entries as K[i,j]."""
        pandas = optional_module("pandas", "to_dataframe")
        columns = {name: getattr(self, name) for name in archive.COLUMNS if name != "K"}
        entries = {f"K[{i},{j}]": self.K[:, i, j] for i, j in np.ndindex(self.gain.shape)}
        return pandas.DataFrame({name: column for name, column in columns.items() if column is not None} | entries)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz with the samples, the problem and the settings. A failure leaves any old file whole."""
        columns = {name: getattr(self, name) for name in archive.COLUMNS}
        notes = {name: getattr(self, name) for name in archive.NOTES}
        columns["start"] = start_of(self) if self.t[0] > 0 else None
        columns["limit"] = own_limit_of(self)
        archive.write(path, self.problem, self.field, notes, columns, self.state)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Trajectory:
        """Read a file written by `save`."""
        problem, field, notes, columns = archive.read(path, list(Status))
        notes["status"] = Status(notes["status"])
        trajectory = Trajectory(problem, field, **notes, t=columns["t"], K=columns["K"])
        if "start" in columns:
            start_of.keep(trajectory, columns.pop("start"))
        own_limit_of.keep(trajectory, columns.pop("limit", None))
        vars(trajectory).update(columns)  # the saved values, not ones computed anew
        return trajectory

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        kind = "flow" if self.iteration is None else "iteration"
        label = spelled_for("ascii", self.field.label)  # a stream of any encoding can take that
        return f"Trajectory({label} {kind}, {self.status}, {len(self)} samples to t = {self.t[-1]:.4g})"

    def _repr_html_(self) -> str:
        rows = {"status": self.status, "samples": len(self), "last time": f"{self.t[-1]:.6g}"}
        if self.iteration is not None:
            rows["iterations"] = self.iteration[-1]
        rows |= {name: f"{value:.6g}" for name, value in self.measure(self.gain)._asdict().items() if value is not None}
        return facts_table(repr(self), rows | {"message": self.message})


@remembered
def optimum_of(run: Trajectory) -> Limit | None:
    """A driver fills this in with the K* that it has used."""
    return optimum_to_measure_by(run.problem, run.field, run.K[0])


@remembered
def start_of(run: Trajectory) -> Floats | None:
    """K₀. A driver fills this in, since the samples may begin later."""
    return run.K[0] if run.t[0] == 0 else None


@remembered
def own_limit_of(run: Trajectory) -> Floats | None:
    """A driver fills this in where a user's field rests at a gain that is no stationary point of the cost."""
    return None


def is_from_elsewhere(run: Trajectory) -> bool:
    return run.stats.get("solver") == ELSEWHERE


def step_label(run: Trajectory) -> str:
    """The stepsize of an iteration, after its scheme unless that is forward Euler."""
    is_euler = run.settings.get("scheme", "euler") == "euler"
    return run.settings["stepsize"] if is_euler else f"{run.stats['method']}, {run.settings['stepsize']}"
