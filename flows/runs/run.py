"""What a flow and an iteration share: the start, the limit that measures them, and the loop that advances them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flows.analysis.evaluate import checked, evaluation_at
from flows.analysis.stability import discount_warning, stabilizing_gain
from flows.closed_loop import framed
from flows.design.local.stationary import descend, local_limit
from flows.design.optimum import ENDINGS
from flows.design.relaxation import first_gain
from flows.design.stabilize import stabilize
from flows.design.unstructured import optimal_limit
from flows.fields import Field
from flows.problem import Problem, excitation_floor, plant_of, with_mask
from flows.runs import excitation
from flows.runs.norm import error_norm
from flows.runtime.backend import Backend
from flows.runtime.threads import one_blas_thread
from flows.trajectory import Status, Trajectory, is_structured
from flows.types import EPS, Floats
from flows.validation.errors import Interrupted

ROUNDING_MARGIN = 30  # a run's own rounding can exceed that of its limit by about this factor
COARSEST_RESOLUTION = 0.01  # a limit that is known less well than this ends no run
HARD_SEGMENT = 8  # steps
NO_TARGET = -1.0  # an error that no run reaches
# Under a structure the limit is found anew after a move by this share of the error, or this many times the steps.
FAR_MOVE, MANY_MORE_STEPS = 0.5, 16


class Progress(NamedTuple):
    """Where a run stands. A `progress` callback is given one a few times a second.

    Attributes:
        t: the flow time reached.
        steps: the steps taken so far.
        error: the relative distance of the gain from its limit.
        fraction: a guess at how much of the run is done, from 0 to 1.

    Example:
        >>> reports = []
        >>> flow = lf.integrate(lf.examples.scalar(), lf.Gradient(), progress=reports.append)
        >>> reports[-1].fraction
        1.0
    """

    t: float
    steps: int
    error: float
    fraction: float


Reporter = Callable[[Progress], None]


class Run(ABC):
    """A run under way. A driver supplies `advance` and `trajectory`, and calls `end` when it is over."""

    def __init__(
        self, problem: Problem, field: Field, K0: ArrayLike | None, tol: float, backend: Backend, needs_Y: bool
    ) -> None:
        """`needs_Y` says whether Y steers the run, through the field or the stepsize."""
        self.problem, self.field, self.tol = problem, field, tol
        # A field's own mask is part of the structure, but the field applies it itself.
        self.allowed = with_mask(problem, field.mask)
        self.is_structured = is_structured(problem, field)
        self.Y_may_be_singular = (needs_Y or self.is_structured) and excitation_floor(problem) == 0
        self.Y_is_singular = False
        with one_blas_thread(problem.n):
            K = _start(self.allowed, K0, backend)
            self.plant = framed(plant_of(problem), K)
            backend = backend if self.plant.frame is None else Backend.numpy
            self.start = checked(evaluation_at(problem, K, backend), "K0")
            self.optimal = optimal_limit(problem, self.plant.state_gain(K), backend, tol / ROUNDING_MARGIN)
            if self.Y_may_be_singular:
                excitation.check_invertible(self.allowed, field, K, self.optimal.evaluation.K)
            self._set_limit(K, steps=0)
        self.first_error = self.error(self.start.K)
        self.status: Status | None = None
        self.message = ""

    @abstractmethod
    def advance(self) -> Progress:
        """Compute one more segment of the run."""

    @abstractmethod
    def trajectory(self) -> Trajectory:
        """The samples up to here."""

    def finish(self, progress: Reporter | None) -> Trajectory:
        """Advance until the run has ended. Ctrl-C raises `Interrupted`, with the part that was computed."""
        try:
            with one_blas_thread(self.problem.n):
                while self.status is None:
                    now = self.advance()
                    if progress is not None:
                        progress(now)
        except KeyboardInterrupt:
            self.end(Status.interrupted, "Interrupted. The samples up to here are kept.")
            raise Interrupted(self.trajectory()) from None
        return self.trajectory()

    def end(self, status: Status, message: str) -> None:
        self.status, self.message = status, message

    def segment_steps(self, steps: int, first: int) -> int:
        """Segments double from this first length. On a hard plant they start short, so that `plant` keeps up."""
        return max(steps, HARD_SEGMENT if self.is_hard else first)

    def follow_plant(self, K: Floats) -> None:
        """Between segments the plant gets coordinates that suit the present gain, if the user's do not."""
        if self.status is None:
            self.plant = framed(self.plant, K)

    def follow_limit(self, K: Floats, steps: int) -> None:
        """Under a structure the limit depends on where the run stands. It is found anew once that may have changed."""
        if not self.is_structured:
            return
        error, (last_K, last_steps) = self.error(K), self.limit_found_at
        moved = self.error(self.limit.K + K - last_K)
        if self.Y_is_singular or not (moved < FAR_MOVE * error and steps < MANY_MORE_STEPS * last_steps):
            self._set_limit(K, steps)

    def _set_limit(self, K: Floats, steps: int) -> None:
        """K*, or under a structure the stationary point downhill from K."""
        self.limit_found_at = K, steps
        limit = self.optimal
        if self.is_structured:
            self.descent = descend(plant_of(self.allowed), K)
            limit = local_limit(self.allowed, self.descent, self.tol / ROUNDING_MARGIN)
        self.limit, self.is_hard = limit.evaluation, limit.frame is not None or self.plant.frame is not None
        blur = ROUNDING_MARGIN * float(np.abs(limit.blur).max()) / self.tol
        self.norm = error_norm(plant_of(self.allowed).free, limit, blur if blur < np.inf else 0.0)
        self.noise = 0.0 if limit.frame is None else ROUNDING_MARGIN * limit.frame.rounding()  # of the field
        if limit.frame is not None:
            self.norm = self.norm.also_in(limit.frame, max(self.noise / self.tol, 1))
        if self.Y_may_be_singular:
            projector = excitation.excited_part(plant_of(self.allowed), self.limit.K)
            self.Y_is_singular = projector is not None
            self.norm = self.norm._replace(projector=None if self.is_structured else projector)
        # The error of the limit itself.
        self.resolution = max(limit.relative_uncertainty, self.error(self.limit.K + limit.blur), EPS)

    def error(self, K: Floats) -> float:
        with np.errstate(over="ignore"):
            return float(self.norm.error(K))

    @property
    def target(self) -> float:
        """The error at which to stop: `tol`, unless the limit itself is known less well. `NO_TARGET` for none."""
        return max(self.tol, self.resolution) if self.resolution < COARSEST_RESOLUTION else NO_TARGET

    def end_at_limit(self, when: str) -> None:
        """End a run whose error is down to `target`."""
        limit = "a stationary point" if self.is_structured else "an optimal gain" if self.Y_is_singular else "K*"
        if self.resolution <= self.tol:
            self.end(Status.converged, f"Converged {when}: the gain is within {self.tol:g} of {limit}.")
        else:
            self.end(
                Status.stalled,
                f"Stalled {when}: rounding blurs {limit} by a relative {self.resolution:.1e}, and the gain "
                f"is that near. Ask for a tol above that, not {self.tol:g}.",
            )

    def fraction(self, error: float) -> float:
        """The share of the decades from the start down to `tol` that lies behind."""
        if not self.tol < error < self.first_error:
            return float(error <= self.tol)
        return float(np.log(self.first_error / error) / np.log(self.first_error / self.tol))

    def as_trajectory(self, stats: dict[str, Any], settings: dict[str, Any], **columns: Any) -> Trajectory:
        assert self.status is not None
        trajectory = Trajectory(self.problem, self.field, self.status, self.message, stats, settings, **columns)
        trajectory._optimal = self.optimal
        stats["relative_error"] = self.error(trajectory.gain)
        if self.is_structured:
            last = trajectory.measure(trajectory.gain)
            stats |= {"gradient_norm": last.gradient_norm, "price_of_structure": last.gap}
            trajectory.message += (
                f" The projected gradient has norm {last.gradient_norm:.2g}, "
                f"and the cost is {last.gap:.6g} above the unstructured optimum."
            )
        if remarks := list(self._remarks(trajectory.gain)):
            stats["remarks"] = remarks
            trajectory.message = " ".join([trajectory.message, *remarks])
        return trajectory

    def _remarks(self, K: Floats) -> Iterator[str]:
        """What a singular Σ, a structure or a discount means for this result."""
        fell_short = self.status in (Status.stalled, Status.step_limit)
        if self.Y_is_singular:
            yield excitation.MAYBE_NOT_UNIQUE if self.is_structured else excitation.NOT_UNIQUE
        elif self.Y_may_be_singular and fell_short:
            yield excitation.NO_BARRIER
        if self.is_structured and fell_short and self.descent.status in ("boundary", "unbounded"):
            yield ENDINGS[self.descent.status]
        if warning := discount_warning(self.problem, K):
            yield warning


def _start(problem: Problem, K0: ArrayLike | None, backend: Backend) -> Floats:
    if K0 is not None:
        return stabilizing_gain(problem, "K0", K0)
    return first_gain(problem, backend) if plant_of(problem).structure is None else stabilize(problem)
