"""A user's function of the loop, as a field."""

from collections.abc import Callable
from typing import Any

from flows.calculus.derivatives import Derivative
from flows.closed_loop import ClosedLoop
from flows.fields.base import Field
from flows.fields.loops import MovedLoop, call_on_copy, central_differences, forward_differences, relative_lengths
from flows.types import Array, Floats
from flows.validation.functions import check_takes, name_of, returned_array


class FunctionField(Field):
    gets_numpy = True

    def __init__(self, function: Callable[[ClosedLoop], Any]) -> None:
        check_takes("field", function, ("loop",))
        self.function = function

    def __call__(self, loop: ClosedLoop) -> Array:
        return returned_array("field", call_on_copy(self.function, loop), loop.K.shape, "dK/dt")

    def derivative(self, loop: ClosedLoop, d: Derivative, rough: bool = False) -> Floats:
        """By the chain rule: the matrices have exact derivatives, and the function is differenced."""
        if d.E.ndim == 2:
            return self.derivative(loop, d.along(d.E[None]), rough)[0]
        differences = forward_differences if rough else central_differences
        return differences(lambda i, h: self(MovedLoop(loop, d, i, h)), relative_lengths(loop, d.E))

    @property
    def name(self) -> str:
        return name_of(self.function, "own field")

    def __repr__(self) -> str:
        return f"FunctionField({self.name})"
