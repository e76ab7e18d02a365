"""A user's own functions: whether they take the right arguments, and return the right arrays."""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from flows.runtime.backend import is_tracer
from flows.types import Array
from flows.validation.arrays import real_array
from flows.validation.errors import InputError
from flows.validation.text import shape_text


def name_of(function: Callable[..., Any], if_nameless: str) -> str:
    named = function if hasattr(function, "__name__") else getattr(function, "func", function)  # through a partial
    name = getattr(named, "__name__", type(function).__name__)
    return if_nameless if name == "<lambda>" else name


def check_takes(argument: str, function: Callable[..., Any], names: Sequence[str]) -> None:
    try:
        signature = inspect.signature(function)
    except ValueError:  # some built-in functions have none
        return
    try:
        signature.bind(*names)
    except TypeError:
        raise InputError(
            f"The {argument} takes {signature}, and is called with ({', '.join(names)}). Give it those parameters.",
            argument,
        ) from None


def returned_array(argument: str, value: Any, shape: tuple[int, ...], meaning: str, source: str = "") -> Array:
    """In this shape, for which a flat array will do too. It may be NaN. `source` may name a method."""
    if type(value) is np.ndarray and value.shape == shape and value.dtype == np.float64:
        return value.copy()  # the function may use its own array again
    source = source or argument
    if value is None:
        raise InputError(f"The {source} returned None. Have it return {meaning}.", argument)
    try:
        array = value.astype(float) if is_tracer(value) else real_array(f"What the {source} returned", value, False)
    except InputError as error:
        cause = f"The {source} returned a tuple that is no real array. Have it return only {meaning}."
        raise InputError(cause if isinstance(value, tuple) else str(error), argument) from None
    if array.shape == shape or (array.size == math.prod(shape) and (array.ndim < 2 or array.size == 1)):
        return array.reshape(shape)
    remedy = "Transpose it." if array.shape == shape[::-1] else f"Have it return {meaning}."
    raise InputError(
        f"What the {source} returned is {shape_text(array.shape)}, but must be {shape_text(shape)}. {remedy}",
        argument,
    )
