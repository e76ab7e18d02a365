"""Arithmetic, logic, ranges and brackets."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from flows.types import EPS, TINY, Floats
from lqrflow.loading.script.library.budget import allow
from lqrflow.loading.script.library.values import (
    EMPTY,
    Cell,
    Lines,
    NotKnown,
    String,
    Value,
    integer,
    logical,
    number,
    numbers,
)

SINGULAR = 1e14  # the condition number, without units, from which a solve has hardly a correct digit
RANGE_ROUNDING = 3 * EPS  # 0:0.1:0.3 has four entries, although 0.3/0.1 is just below 3


def entrywise(function: Callable[..., Any], convert: Callable[[Value], Any] = numbers) -> Callable[..., Value]:
    """With MATLAB's expansion of rows and columns. NumPy gives NaN where MATLAB would turn to complex numbers."""

    def apply(*values: Value) -> Value:
        operands = [convert(value) for value in values]
        if len(operands) != getattr(function, "nin", len(operands)):  # a ufunc would write into a further one
            raise TypeError
        allow(*map(max, zip(*(operand.shape for operand in operands), strict=True)))
        result = function(*operands)
        if np.isnan(result).any():
            raise NotKnown("its result is complex or NaN")
        return result

    return apply


def times(left: Value, right: Value) -> Floats:
    A, B = numbers(left), numbers(right)
    if A.size == 1 or B.size == 1:
        allow(A.size * B.size)
        return A * B
    allow(len(A), B.shape[1], products=A.size * B.shape[1])
    return A @ B


def decomposable(value: Value) -> Floats:
    """The matrix, if its factors can be afforded."""
    A = numbers(value)
    allow(*A.shape, products=20 * A.size * min(A.shape))
    if not np.isfinite(A).all():
        raise NotKnown("it has a matrix that is not finite")
    return A


def solve(left: Value, right: Value) -> Value:
    """left \\ right."""
    if numbers(left).size == 1:
        return entrywise(np.divide)(right, left)
    A, B = decomposable(left), numbers(right)
    allow(A.shape[1], B.shape[1], products=A.size * B.shape[1])
    scaled = A / np.maximum(np.abs(A).max(axis=1, keepdims=True), TINY)
    scaled = scaled / np.maximum(np.abs(scaled).max(axis=0), TINY)
    is_square = len(A) == A.shape[1]
    if len(A) < A.shape[1]:
        raise NotKnown("it solves too few equations, for which MATLAB and Octave choose different solutions")
    if not np.linalg.cond(scaled if is_square else A) < SINGULAR:
        raise NotKnown("it inverts a singular matrix")
    return np.linalg.solve(A, B) if is_square else np.linalg.lstsq(A, B)[0]


def inverse(value: Value) -> Floats:
    rows, columns = numbers(value).shape
    if rows != columns:
        raise ValueError
    return solve(value, np.eye(rows))


def power(base: Value, exponent: Value) -> Floats:
    if numbers(base).size == numbers(exponent).size == 1:
        return entrywise(np.power)(base, exponent)
    count = integer(exponent)
    allow(*base.shape, products=2 * base.size * len(base) * count.bit_length())
    return np.linalg.matrix_power(inverse(base) if count < 0 else numbers(base), abs(count)).copy()


def transpose(value: Value) -> Value:
    if isinstance(value, Cell):
        return Cell(value.items.T)
    if isinstance(value, Lines) and value.are_strings and value.shape and 1 in value.shape:
        return Lines(value.lines, value.shape[::-1], are_strings=True)
    return numbers(value).T.astype(value.dtype, copy=False)


def equal(left: Value, right: Value) -> Value:
    """Characters are compared one by one, and a string as a whole."""
    if isinstance(left, str) and isinstance(right, str):
        if isinstance(left, String) or isinstance(right, String):
            return np.array([[left == right]])
        if left and right:
            return np.equal([[*map(ord, left)]], [[*map(ord, right)]])
    return entrywise(np.equal)(left, right)


UNARY: dict[str, Callable[[Value], Value]] = {
    "+": numbers,
    "-": entrywise(np.negative),
    "~": entrywise(np.logical_not, logical),
    "!": entrywise(np.logical_not, logical),
    "'": transpose,
    ".'": transpose,
}
_ENTRYWISE = {"+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": np.power}
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_COMPARISONS |= {"~=": np.not_equal, "!=": np.not_equal}
BINARY: dict[str, Callable[[Value, Value], Value]] = {
    **{operator: entrywise(function) for operator, function in [*_ENTRYWISE.items(), *_COMPARISONS.items()]},
    "&": entrywise(np.logical_and, logical),
    "|": entrywise(np.logical_or, logical),
    ".\\": lambda left, right: BINARY["./"](right, left),
    "==": equal,
    "*": times,
    "\\": solve,
    "/": lambda left, right: solve(numbers(right).T, numbers(left).T).T,
    "^": power,
}


def colon(*parts: Value) -> Floats:
    start, stop, step = number(parts[0]), number(parts[-1]), number(parts[1]) if len(parts) == 3 else 1.0
    if not step or (stop - start) / step < 0:
        return np.zeros((1, 0))
    rounding = RANGE_ROUNDING * max(abs(start), abs(stop)) / abs(step)
    count = math.floor((stop - start) / step + rounding) + 1
    allow(count)
    return np.clip(start + step * np.arange(count), min(start, stop), max(start, stop))[None]


def joined(values: list[Value], axis: int) -> Value:
    """One above the other for the axis 0, and side by side for 1."""
    if len(values) == 1:
        return values[0]
    if values and all(isinstance(value, str) for value in values):
        return _joined_texts(values, axis)
    arrays = [value for value in values if numbers(value).size] or [value for value in values if any(value.shape)]
    allow(sum(array.size for array in arrays))
    return np.concatenate(arrays, axis) if arrays else EMPTY


def _joined_texts(texts: list[str], axis: int) -> Value:
    allow(sum(map(len, texts)))
    if any(isinstance(text, String) for text in texts):
        return Lines(tuple(texts), (1, len(texts)) if axis else (len(texts), 1), are_strings=True)
    if axis:
        return "".join(texts)
    is_rectangle = len(set(map(len, texts))) == 1 and bool(texts[0])  # Octave pads the rows, and MATLAB refuses
    return Lines(tuple(texts), (len(texts), len(texts[0])) if is_rectangle else None)


def brackets(rows: list[list[Value]]) -> Value:
    return joined([joined(row, 1) for row in rows], 0)
