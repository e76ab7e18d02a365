"""How each run of an ensemble begins, with the options of `integrate` or of `iterate`."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from discretize.iterate import IterationSettings
from discretize.model_free import ModelFree
from flows.fields import Field
from flows.fields.base import DerivedField
from flows.fields.langevin import Langevin
from flows.runs.run import Run, Shared
from flows.runtime.strategy import replaced
from flows.solvers.flow import Flow
from flows.solvers.settings import Settings
from flows.trajectory import Status, Trajectory
from flows.validation.arrays import LARGEST_SEED
from lqrflow.sweeps.grid import Case


@dataclass(frozen=True)
class Driver:
    """A `Task` whose result is the whole trajectory, or else the reason why there is none."""

    flows: Settings | None  # None for iterations, whose cases each bring their own
    shared: Shared | None = None

    def begin(self, case: Case, is_compiled: bool) -> Run:
        problem: Any = case.problem
        if self.flows is not None:
            return Flow(problem, case.field, case.K0, self.flows, is_compiled, self.shared)
        settings: IterationSettings = case.labels["settings"]
        return settings.begin(problem, case.field, case.K0, is_compiled, self.shared)

    def result(self, case: Case, run: Trajectory) -> Trajectory:
        return run

    def failure(self, case: Case, message: str, run: Run | None = None) -> Trajectory | str:
        """The samples before the error are kept, if there are any."""
        if run is not None:
            run.end(Status.error, message)
            with suppress(Exception):
                return run.trajectory()
        return message


def with_own_noise(field: Field, index: int) -> Field:
    """The field of this run. If it has a seed, it gets one that follows from that and the index."""

    def child(seed: Any) -> Any:
        return np.array(int(np.random.SeedSequence([int(seed), index]).generate_state(1, np.uint64)[0]) % LARGEST_SEED)

    if isinstance(field, Langevin):
        return replaced(field, seed=child(field.seed))
    if isinstance(field, ModelFree):
        return replaced(field, sampling=replaced(field.sampling, seed=child(field.sampling.seed)))
    if isinstance(field, DerivedField) and (inner := with_own_noise(field.field, index)) is not field.field:
        return replaced(field, field=inner)
    return field
