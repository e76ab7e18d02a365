"""A field whose direction comes from rollouts, with fresh ones at each step of an iteration."""

from __future__ import annotations

from typing import Any

import numpy as np

from discretize.rollouts import Sampling, check_discrete, estimate
from flows.closed_loop import ClosedLoop
from flows.field_names import as_field
from flows.fields import Field
from flows.numerics.backend import namespace
from flows.numerics.strategy import is_built_in
from flows.numerics.types import Array, Floats
from flows.problem import Problem
from flows.validation.errors import InputError

MOST_ITERATIONS, FEWEST_ITERATIONS = 1000, 20  # by default
RUN_WORK = 2e10  # multiplications, which take under a minute
SEGMENT_WORK = 2e8
NUMPY_WORK = 1e5  # per step; up to this, a default run is over before JAX would have compiled it
HOVERING_STEPS = 16  # the fewest from which hovering can be told
HOVERING = 1.0  # of the distance that a random walk with the same steps would cover


class ModelFree(Field):
    """The gradient or natural field, estimated from rollouts as in `estimate_gradient`. For `iterate` and `compare`.

    Only the rollouts steer. The model serves to measure the iterates, and to end a run that has become unstable.

    Args:
        field: `Gradient()` or `NaturalGradient(gamma)`, or its name. Y comes from the same rollouts.
        rollouts, horizon, radius, points: of each step's estimate.
        seed: the same seed gives the same run.

    Example:
        >>> field = lf.ModelFree(lf.NaturalGradient(), rollouts=200, horizon=20, radius=0.05)
        >>> steps = lf.iterate(lf.Problem(A=1, B=1), field, K0=1, stepsize=0.05, max_iterations=50)
        >>> steps.gain.round(2), steps.stats["rollouts"]
        (array([[0.62]]), 20400)
    """

    needs_Y = False

    def __init__(
        self, field: Field | str, *, rollouts: int, horizon: int, radius: float, points: int = 2, seed: int = 0
    ) -> None:
        self.field = as_field(field)
        if not is_built_in(self.field) or self.field.name not in ("gradient", "natural"):
            raise InputError(
                f"The {self.field.label} field cannot be estimated from rollouts. Use the gradient or natural field; "
                "a mask belongs on the problem.",
                "field",
            )
        self._sampling = Sampling(rollouts, horizon, radius, points, seed)
        self._gamma = getattr(self.field, "gamma", 0.0)
        self._needs_S = self._gamma != 0

    def __call__(self, loop: ClosedLoop) -> Array:
        return self._at_step(loop, 0)[0]

    def _at_step(self, loop: ClosedLoop, j: Any) -> tuple[Array, Any]:
        plant, xp = loop.plant, namespace(loop.K)
        found = estimate(plant, loop.K, self._sampling, j, self._needs_S)
        structure = plant.any_structure
        V = -structure.solve(None, found.S, self._gamma, found.gradient) if self._needs_S else -found.gradient
        return xp.where(found.blown_up > 0, np.nan, V), found.growing

    @property
    def _exact(self) -> Field:
        return self.field

    @property
    def name(self) -> str:
        return f"model-free {self.field.name}"

    @property
    def label(self) -> str:
        return f"{self.field.label} from {self._sampling.rollouts:,} rollouts"

    def __repr__(self) -> str:
        return f"ModelFree({self.field!r}, {', '.join(f'{name}={value}' for name, value in self._settings.items())})"

    @property
    def _settings(self) -> dict[str, Any]:
        return {name: np.asarray(value).item() for name, value in vars(self._sampling).items()}

    def _check(self, problem: Problem) -> None:
        check_discrete(problem)
        samples = self._spent(1)["plant_steps"]
        if self._needs_S and samples < problem.p:
            raise InputError(
                f"The natural field inverts a {problem.p}×{problem.p} covariance, and these rollouts visit only "
                f"{samples} states. Use more rollouts.",
                "rollouts",
            )

    def _spent(self, estimates: int) -> dict[str, int]:
        """With two points, each perturbation is two rollouts."""
        rollouts = estimates * self._sampling.points * self._sampling.rollouts
        return {"rollouts": rollouts, "plant_steps": rollouts * self._sampling.horizon}

    def _work(self, problem: Problem) -> int:
        """About the multiplications in one estimate."""
        return self._spent(1)["plant_steps"] * (problem.n + problem.m) ** 2 * (2 + len(problem.noise or ()))

    def _budgets(self, problem: Problem) -> tuple[int, int]:
        """The iterations of a whole run by default, and of one segment."""
        work = self._work(problem)
        return int(np.clip(RUN_WORK / work, FEWEST_ITERATIONS, MOST_ITERATIONS)), max(int(SEGMENT_WORK / work), 1)


def hovers(gains: Floats) -> bool:
    """Whether the second half of a run got no farther than a random walk with its steps would."""
    late = gains[len(gains) // 2 :]
    walk = np.linalg.norm(np.diff(late, axis=0))
    return len(late) > HOVERING_STEPS and bool(np.linalg.norm(late[-1] - late[0]) <= HOVERING * walk)
