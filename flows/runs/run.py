"""What a flow and an iteration share: the start, the limit that measures them, and their samples."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flows.design.evaluate import checked, evaluation_at, stabilizing_gain
from flows.design.optimum import Limit, optimal_limit
from flows.design.stabilize import stabilize
from flows.design.stationary import descend
from flows.fields import Field, check_field
from flows.numerics.compilation import compiled, one_blas_thread
from flows.problem import Problem, plant_of
from flows.runs.norm import error_norm
from flows.runs.samples import Samples
from flows.trajectory import Status, Trajectory
from flows.validation.arrays import Floats
from flows.validation.errors import InputError, Interrupted
from flows.validation.limits import kept_samples
from flows.validation.masks import check_mask
from flows.validation.weights import EPS

_descend = compiled(descend)


class Progress(NamedTuple):
    """What a `progress` callback is told, a few times a second."""

    t: float
    steps: int
    error: float  # the relative distance from the limit
    fraction: float  # a guess at how much of the run is done, from 0 to 1


Reporter = Callable[[Progress], None]


class Run:
    """A run under way. A driver supplies `advance` and `trajectory`, and calls `end` when it is over."""

    def __init__(self, problem: Problem, field: Field, K0: ArrayLike | None, tol: float) -> None:
        self.plant = plant_of(problem)
        check_field(field)
        self.problem, self.field, self.tol = problem, field, tol
        with one_blas_thread(problem.n):
            self.start = checked(evaluation_at(problem, _first_gain(problem, field, K0)), "K0")
            self.optimal = optimal_limit(problem, self.start.K if K0 is None and field.mask is None else None)
            self.update_limit(self.start.K)
        self.first_error = self.error(self.start.K)
        self.samples = Samples(kept_samples(self.start.K.size))
        self.status: Status | None = None
        self.message = ""

    def update_limit(self, K: Floats) -> None:
        """Set the limit: K*, or under a mask the stationary point downhill from K."""
        limit = self.optimal
        if self.field.mask is not None:
            K, uncertainty = _descend(self.plant, K, self.field.mask)
            limit = Limit(evaluation_at(self.problem, K), uncertainty)
        self.limit = limit.evaluation
        blur = 30 * float(np.abs(limit.uncertainty).max()) / self.tol
        self.norm = error_norm(self.problem, self.limit, self.field.mask, blur if blur < np.inf else 0.0)
        self.resolution = max(self.error(self.limit.K + limit.uncertainty), EPS)

    def error(self, K: Floats) -> float:
        with np.errstate(over="ignore"):
            return float(self.norm.error(K))

    @property
    def target(self) -> float:
        """The distance at which to stop: `tol`, unless the limit itself is known less well."""
        return max(self.tol, self.resolution) if self.resolution < 0.01 else -1.0

    def arrived(self, distance: float, when: str) -> bool:
        """End the run if it is as near its limit as was asked, or as can be told."""
        if not distance <= self.target:
            return False
        limit = "K*" if self.field.mask is None else "a stationary point"
        if self.resolution <= self.tol:
            self.end(Status.converged, f"Converged {when}: the gain is within {self.tol:g} of {limit}.")
        else:
            self.end(
                Status.stalled,
                f"Stalled {when}: rounding blurs {limit} by a relative {self.resolution:.1e}, and the gain "
                f"is that near. Ask for a tol above that, not {self.tol:g}.",
            )
        return True

    def fraction(self, distance: float) -> float:
        """The share of the decades from the start down to `tol` that lies behind."""
        if not self.tol < distance < self.first_error:
            return float(distance <= self.tol)
        return float(np.log(self.first_error / distance) / np.log(self.first_error / self.tol))

    def end(self, status: Status, message: str) -> None:
        self.status, self.message = status, message

    def run(self, progress: Reporter | None) -> Trajectory:
        try:
            with one_blas_thread(self.start.K.size):  # the size of the stiff solver's linear systems
                while self.status is None:
                    report = self.advance()
                    if progress is not None:
                        progress(report)
        except KeyboardInterrupt:
            self.end(Status.interrupted, "Interrupted. The samples up to here are kept.")
            raise Interrupted(self.trajectory()) from None
        return self.trajectory()

    def advance(self) -> Progress:
        raise NotImplementedError

    def trajectory(self) -> Trajectory:
        raise NotImplementedError

    def package(self, stats: dict[str, Any], settings: dict[str, Any], **columns: Any) -> Trajectory:
        assert self.status is not None
        trajectory = Trajectory(self.problem, self.field, self.status, self.message, stats, settings, **columns)
        stats["relative_error"] = self.error(trajectory.gain)
        if self.field.mask is not None:
            last = trajectory.measure(trajectory.gain)
            stats |= {"gradient_norm": last.gradient_norm, "price_of_structure": last.gap}
            trajectory.message += (
                f" The projected gradient has norm {last.gradient_norm:.2g}, "
                f"and the cost is {last.gap:.6g} above the unstructured optimum."
            )
        return trajectory


def _first_gain(problem: Problem, field: Field, K0: ArrayLike | None) -> Floats:
    if K0 is None:
        return stabilize(problem, field.mask)
    if field.mask is None:
        return stabilizing_gain(problem, "K0", K0)
    check_mask(field.mask, (problem.m, problem.n))
    K = stabilizing_gain(problem, "K0", K0)
    if (stray := np.argwhere((K != 0) & ~field.mask)).size:
        i, j = stray[0]
        raise InputError(f"K0[{i}, {j}] = {K[i, j]:g} lies off the mask. Set such entries to zero, or free them.", "K0")
    return K
