"""A field whose direction comes from rollouts, with fresh ones at each step of an iteration."""

from typing import Any

import numpy as np

from discretize.rollouts import Sampling, estimate
from flows.closed_loop import ClosedLoop
from flows.fields import Field
from flows.fields.base import EstimatedField
from flows.fields.names import as_field, is_built_in
from flows.runtime.backend import namespace
from flows.types import Array
from flows.validation.errors import InputError


class ModelFree(EstimatedField):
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
        self.sampling = Sampling(rollouts, horizon, radius, points, seed)
        self._gamma = getattr(self.field, "gamma", 0.0)
        self.needs_S = self._gamma != 0

    def __call__(self, loop: ClosedLoop) -> Array:
        return self.at_step(loop, 0)[0]

    def at_step(self, loop: ClosedLoop, j: Any) -> tuple[Array, Any]:
        plant, xp = loop.plant, namespace(loop.K)
        found = estimate(plant, loop.K, self.sampling, j, self.needs_S)
        structure = plant.any_structure
        V = -structure.solve(None, found.S, self._gamma, found.gradient) if self.needs_S else -found.gradient
        return xp.where(found.blown_up > 0, np.nan, V), found.growing

    @property
    def name(self) -> str:
        return f"model-free {self.field.name}"

    @property
    def label(self) -> str:
        return f"{self.field.label} from {self.sampling.rollouts:,} rollouts"

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value}" for name, value in self.sampling.as_json().items())
        return f"ModelFree({self.field!r}, {settings})"
