"""A script's values: a real or logical matrix with two axes, a str, a dict for a struct, or one of these classes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flows.types import Floats
from lqrflow.loading.script.syntax import tree

Value = Any
EMPTY = np.zeros((0, 0))


class NotKnown(Exception):
    """An operation has no result here. The argument says why."""


@dataclass(frozen=True)
class Unknown:
    place: tree.Place
    reason: str
    model: Any = None  # the `Undecoded` object in a file that is the cause, if one is


class String(str):
    """A text in double quotes. MATLAB takes it as one value, and not as a row of characters."""

    __slots__ = ()


@dataclass(frozen=True)
class Lines:
    """A matrix of characters, or an array of strings. It serves as a list of names, and only its size is known."""

    lines: tuple[str, ...]
    shape: tuple[int, int] | None = None
    are_strings: bool = False


@dataclass(frozen=True)
class Cell:
    items: np.ndarray  # of objects, with two axes

    @staticmethod
    def of(rows: list[list[Value]]) -> "Cell":
        if len(set(map(len, rows))) > 1:
            raise NotKnown("the rows of that cell array differ in length")
        items = np.empty((len(rows), len(rows[0]) if rows else 0), object)
        for i, j in np.ndindex(items.shape):
            items[i, j] = rows[i][j]
        return Cell(items)


@dataclass(frozen=True)
class Model:
    """A state-space object. Any part may be unknown by itself."""

    A: Value
    B: Value
    C: Value
    D: Value
    E: Value
    Ts: Value
    StateName: Value = None
    InputName: Value = None
    TimeUnit: Value = None


@dataclass(frozen=True)
class Closure:
    function: tree.Lambda
    captured: dict[str, Value]
    program: tree.Program  # whose local and private functions it sees


@dataclass(frozen=True)
class Handle:
    """A function, as its name is understood where it is written. It keeps that meaning wherever it is called."""

    name: str
    program: tree.Program
    file: Path | NotKnown | None  # None for a local function, and for one of MATLAB's


def first_unknown(values: Any) -> Unknown | None:
    for value in values:
        if isinstance(value, Unknown):
            return value
    return None


def scalar(number: Any) -> np.ndarray:
    return np.array([[number]], bool if isinstance(number, bool | np.bool_) else float)


def numbers(value: Value) -> Floats:
    if not isinstance(value, np.ndarray):
        raise NotKnown("it calculates with something that is no matrix")
    return value.astype(float, copy=False)


def number(value: Value) -> float:
    if numbers(value).size != 1:
        raise NotKnown("it has a matrix where one number belongs")
    return float(value.item())


def integer(value: Value) -> int:
    if not number(value).is_integer():
        raise NotKnown("it has a fraction where a whole number belongs")
    return int(value.item())


def logical(value: Value) -> np.ndarray:
    if np.isnan(numbers(value)).any():
        raise NotKnown("NaN is neither true nor false")
    return value != 0


def is_true(value: Value) -> bool:
    if isinstance(value, np.ndarray) and value.shape == (1, 1) and value.dtype == bool:
        return value.item()
    return bool(logical(value).all() and value.size)


def shape_of(value: Value) -> tuple[int, ...]:
    if isinstance(value, Cell):
        return value.items.shape
    if isinstance(value, Lines) and value.shape is not None:
        return value.shape
    if isinstance(value, Model):
        return len(numbers(value.C)), numbers(value.B).shape[1]
    return (1, 1) if isinstance(value, dict) else numbers(value).shape
