"""A scheme that the user gives as a function: K⁺ = scheme(v, t, K, η), where v is the `VectorField`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from discretize.schemes.base import Here, Scheme, Trial
from flows.equation.vector_field import VectorField
from flows.trajectory import Status
from flows.types import Floats
from flows.validation.functions import check_takes, name_of, returned_array


class FunctionScheme(Scheme):
    can_compile = False
    status, failure = Status.unstable, "the step is not finite, as when a stage leaves the stabilizing set"

    def __init__(self, function: Callable[..., Any]) -> None:
        check_takes("scheme", function, ("v", "t", "K", "eta"))
        self.function = function
        self.name = self.label = name_of(function, "own scheme")

    def trial(self, here: Here, eta: Any, may_shorten: bool) -> Trial:
        v = _CountingField(here)
        result = self.function(v, float(here.step.loop.t), here.Z.copy(), float(eta))
        Z = here.equation.restricted(returned_array("scheme", result, here.Z.shape, "the next K"))
        return Trial((Z - here.Z) / eta, here.step.direction, v.evaluations, v.jacobians)


class _CountingField(VectorField):
    """It also knows its value at the start of the step, which the iteration has computed already."""

    def __init__(self, here: Here) -> None:
        super().__init__(here.step.loop.plant, here.equation)
        self.here, self.evaluations, self.jacobians = here, 0, 0

    def jacobian(self, t: Any, K: Any, args: Any = None) -> Any:
        self.jacobians += 1
        return super().jacobian(t, K)

    def _evaluate(self, t: Any, Z: Floats) -> tuple[Any, Floats]:
        loop, v = self.here.step.loop, self.here.step.direction
        if t == loop.t and np.array_equal(Z, self.here.Z):
            return loop, self.here.equation.slope(v, Z).copy()
        self.evaluations += 1
        return super()._evaluate(t, Z)
