"""Turn users' arrays and numbers into float64, or say what is wrong with them."""

import math
import numbers
from typing import Any

import numpy as np

from flows.runtime.backend import is_tracer
from flows.types import Floats
from flows.validation.errors import InputError
from flows.validation.limits import MAX_NUMBERS
from flows.validation.text import shape_text
from flows.validation.tracing import cannot_be_traced

LARGEST_SEED = 2**63


def real_array(name: str, value: Any, finite: bool = True) -> Floats:
    """A float64 copy of anything array-like, sparse matrices included."""
    if hasattr(value, "toarray"):
        check_count(name, math.prod(value.shape))
        value = value.toarray()
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them in.", name)
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, OverflowError) as error:
        if type(error).__name__ == "TracerArrayConversionError":
            raise cannot_be_traced(name) from None
        raise InputError(
            f"{name} is not a rectangular array of numbers. Give every row the same length.", name
        ) from error
    if array.dtype.kind == "O" and array.size:
        array = _from_objects(name, array)
    elif array.dtype.kind == "V" and np.can_cast(array.dtype, np.float64):  # bfloat16 and its kin
        array = array.astype(np.float64)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers only, but is {value!r:.60}. Pass an array or a list.", name)
    if finite and not np.isfinite(array).all():
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        entry = f"{name}{list(index)}" if index else name
        raise InputError(f"{entry} is {array[index]}. Replace it with a finite number.", name)
    if array.dtype.kind == "c":
        if array.imag.any():
            raise InputError(
                f"{name} is complex, with an imaginary part up to {np.abs(array.imag).max():.3g}. "
                "Use a real model, or take the real part if this is rounding.",
                name,
            )
        array = array.real
    return np.array(array, dtype=np.float64, order="C")


def _from_objects(name: str, array: Any) -> Any:
    """Python's, SymPy's and pandas' numbers as complex ones. An array of anything else is left as it is."""
    for index, entry in np.ndenumerate(array):
        if getattr(entry, "free_symbols", None):
            raise InputError(
                f"{name}{list(index)} is {entry}, which holds symbols. Give them values with .subs().", name
            )
        if type(entry).__name__ == "NAType":
            raise InputError(f"{name}{list(index)} is missing. Fill it in.", name)
        if not isinstance(entry, numbers.Number) and getattr(entry, "is_number", None) is not True:
            return array
    try:
        return np.array([complex(entry) for entry in array.flat]).reshape(array.shape)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} has an entry that float64 cannot hold. Replace it with a finite number.", name
        ) from None


def check_count(name: str, count: int) -> None:
    if count > MAX_NUMBERS:
        raise InputError(
            f"{name} would hold {count:,} numbers, and the limit is {MAX_NUMBERS:,}. Make it smaller.", name
        )


def matrix(name: str, value: Any, shape: tuple[int, int], meaning: str) -> Floats:
    """`value` as a matrix of this shape. A number or a vector will do for one row or column."""
    array = real_array(name, value)
    if array.ndim < 2 and 1 in shape and array.size == math.prod(shape):
        return array.reshape(shape)
    if array.shape != shape:
        remedy = "Transpose it." if array.shape == shape[::-1] else "Check that it belongs to this plant."
        raise InputError(
            f"{name} is {shape_text(array.shape)}, but must be {shape_text(shape)} ({meaning}). {remedy}", name
        )
    return array


def gain(name: str, value: Any, shape: tuple[int, ...], meaning: str) -> Floats:
    """The number k stands for kI where the gain is square, and 0 for zero anywhere."""
    K, (m, p) = real_array(name, value), shape
    if K.ndim == 0 and (m == p or K == 0):
        K = K * np.eye(m, p)
    return matrix(name, K, (m, p), meaning)


def parameter(name: str, value: Any) -> Any:
    """A field's: a number that is 0 or more, or a traced one, which cannot be checked."""
    return value.astype(float) if is_tracer(value) and value.ndim == 0 else number(name, value, zero=True)


def number(name: str, value: Any, *, zero: bool = False, below: float = math.inf) -> float:
    """A finite positive number; `zero` allows 0 too."""
    array = real_array(name, value)
    if array.ndim or array.item() < 0 or (array.item() == 0 and not zero) or array.item() >= below:
        wanted = "a number that is 0 or more" if zero else "a positive number"
        bound = f" below {below:g}" if below < math.inf else ""
        raise InputError(f"{name} is {value!r:.60}. Give {wanted}{bound}.", name)
    return array.item()


def count(name: str, value: Any, least: int = 1) -> int:
    """A whole number; 1e6 will do."""
    array = real_array(name, value)
    if array.ndim or array.item() < least or array.item() % 1:
        raise InputError(f"{name} is {value!r:.60}. Give a whole number that is {least} or more.", name)
    return int(array.item())


def seed_of(value: Any) -> int:
    """Unlike `count`, this keeps every digit of a large integer."""
    is_exact = isinstance(value, int | np.integer) or (getattr(value, "dtype", None) == np.int64 and not np.ndim(value))
    return (int(value) if is_exact and value >= 0 else count("seed", value, 0)) % LARGEST_SEED


def sample_times(value: Any, name: str = "ts") -> Floats:
    ts = np.atleast_1d(real_array(name, value))
    if ts.ndim != 1 or not ts.size:
        raise InputError(f"{name} is {shape_text(ts.shape)}. Give a vector of one or more times.", name)
    if (backwards := np.flatnonzero(ts[1:] < ts[:-1])).size:
        i = backwards[0]
        raise InputError(f"{name} is not sorted: {name}[{i + 1}] = {ts[i + 1]:g} follows {ts[i]:g}. Sort it.", name)
    if ts[0] < 0:
        raise InputError(f"{name} starts at {ts[0]:g}, before the flow does. Give times from 0 on.", name)
    return ts
