"""Reading and replacing a part of a value. Indices count from 1, and a single one runs down the columns."""

from dataclasses import replace

import numpy as np

from lqrflow.loading.script.library import models
from lqrflow.loading.script.library.budget import MOST_ENTRIES, allow
from lqrflow.loading.script.library.values import EMPTY, Cell, Model, NotKnown, Value, numbers, scalar, shape_of

ALL = slice(None)  # the index that a colon stands for
STRUCT_ARRAY = "lqrflow does not work out struct arrays"


def last_index(value: Value, position: int, count: int) -> Value:
    """`end`, as one of so many indices."""
    rows, columns = shape_of(value)
    return scalar(rows * columns if count == 1 else (rows, columns, 1)[min(position, 2)])


def _positions(index: Value, length: int) -> np.ndarray:
    if index is ALL:
        return np.arange(length)
    entries = numbers(index).ravel("F")
    if index.dtype == bool:
        return np.flatnonzero(entries)
    if not ((entries >= 1) & (entries <= MOST_ENTRIES) & (entries % 1 == 0)).all():
        raise NotKnown("it has an index that is no whole number from 1 to the limit")
    return entries.astype(int) - 1


def _check_count(indices: list[Value]) -> None:
    if len(indices) not in (1, 2):
        raise NotKnown("it has neither one index nor two")


def _selected(array: np.ndarray, indices: list[Value]) -> np.ndarray:
    _check_count(indices)
    if len(indices) == 2:
        rows, columns = map(_positions, indices, array.shape)
        allow(len(rows), len(columns))
        return array[rows[:, None], columns]
    (index,) = indices
    columns, rows = np.divmod(_positions(index, array.size), max(len(array), 1))
    allow(len(rows))
    entries = array[rows, columns]
    if index is ALL:
        return entries[:, None]
    shape = index.shape
    if index.dtype == bool:
        shape = (len(rows), len(rows)) if index.size == 1 else (1, len(rows)) if len(index) == 1 else (len(rows), 1)
    if 1 in array.shape and array.size != 1 and 1 in shape:  # of a vector, a vector keeps the orientation
        shape = (1, len(rows)) if len(array) == 1 else (len(rows), 1)
    return entries.reshape(shape, order="F")


def part(value: Value, kind: str, *indices: Value) -> Value:
    """value(…), value{…} or value.name."""
    if kind == ".":
        if isinstance(value, Model):
            return models.part(value, indices[0])
        if not isinstance(value, dict) or indices[0] not in value:
            raise NotKnown(f"there is no field {indices[0]!s:.40}")
        return value[indices[0]]
    if isinstance(value, Cell):
        items = _selected(value.items, list(indices))
        return Cell(items) if kind == "(" else items.item()
    if kind == "(" and isinstance(value, Model):
        outputs, inputs = indices
        B, C = _selected(numbers(value.B), [ALL, inputs]), _selected(numbers(value.C), [outputs, ALL])
        return replace(value, B=B, C=C, D=_selected(numbers(value.D), [outputs, inputs]), InputName=None)
    if kind == "(" and isinstance(value, dict):
        raise NotKnown(STRUCT_ARRAY)
    if kind != "(" or not isinstance(value, np.ndarray):
        raise NotKnown("it indexes something that is no matrix")
    return _selected(value, list(indices))


def _room(array: np.ndarray, shape: tuple[int, int], new: np.ndarray, in_place: bool) -> np.ndarray:
    """The array, with at least this shape, to write the new entries into."""
    shape = max(shape[0], array.shape[0]), max(shape[1], array.shape[1])
    kind = new.dtype if array is EMPTY else np.result_type(array, new)
    if in_place and shape == array.shape and kind == array.dtype:
        return array
    allow(*shape)
    larger = np.zeros(shape, kind)
    if larger.dtype == object:
        larger.fill(EMPTY)
    larger[: array.shape[0], : array.shape[1]] = array
    return larger


def _reach(positions: np.ndarray) -> int:
    return int(positions.max(initial=-1)) + 1


def _with_entries(array: np.ndarray, index: Value, new: np.ndarray, in_place: bool) -> np.ndarray:
    positions, shape = _positions(index, array.size), (0, 0)
    if (reach := _reach(positions)) > array.size:
        if min(array.shape) > 1:
            raise IndexError
        shape = (reach, 1) if len(array) > 1 else (1, reach)
    array = _room(array, shape, new, in_place)
    columns, rows = np.divmod(positions, max(len(array), 1))
    array[rows, columns] = new.ravel("F")
    return array


def _with_block(array: np.ndarray, indices: list[Value], new: np.ndarray, in_place: bool) -> np.ndarray:
    lengths = array.shape
    if lengths == (0, 0):  # a colon then takes its length from the new entries
        is_one_line = any(index is not ALL and np.size(index) == 1 for index in indices)
        lengths = (new.size, new.size) if is_one_line else new.shape
    rows, columns = map(_positions, indices, lengths)
    shape = len(rows), len(columns)
    allow(*shape)
    if new.size != 1 and [k for k in new.shape if k != 1] != [k for k in shape if k != 1]:
        raise ValueError
    array = _room(array, (_reach(rows), _reach(columns)), new, in_place)
    array[rows[:, None], columns] = new if new.size == 1 else new.reshape(shape)
    return array


def with_part(value: Value, kind: str, indices: list[Value], new: Value, in_place: bool) -> Value:
    """The value after an assignment to that part. None is a variable that does not exist yet."""
    is_new = value is None or (isinstance(value, np.ndarray) and value.shape == (0, 0))
    if kind == ".":
        if isinstance(value, Model):
            return models.with_property(value, indices[0], new)
        if not (is_new or isinstance(value, dict)) or not isinstance(indices[0], str):
            raise NotKnown("it sets a field of something that is no struct")
        struct = {} if is_new else value if in_place else dict(value)
        struct[indices[0]] = new
        return struct
    _check_count(indices)
    if kind == "{":
        if not (is_new or isinstance(value, Cell)):
            raise NotKnown("it puts braces on something that is no cell array")
        array, new = EMPTY if is_new else value.items, Cell.of([[new]]).items
    else:
        array = EMPTY if is_new else value
        if not (isinstance(array, np.ndarray) and isinstance(new, np.ndarray)):
            raise NotKnown("it assigns to a part of something that is no matrix, or assigns no numbers")
        if array.dtype == bool and new.dtype != bool:
            if not np.isin(new, (0, 1)).all():
                raise NotKnown("MATLAB and Octave differ on putting numbers into a logical array")
            new = new.astype(bool)
    in_place = in_place and not is_new
    if len(indices) == 1:
        array = _with_entries(array, indices[0], new, in_place)
    else:
        array = _with_block(array, indices, new, in_place)
    return Cell(array) if kind == "{" else array


def without_part(value: Value, *indices: Value) -> Value:
    """value(…) = [], for whole rows or columns, or entries of a vector."""
    shape = numbers(value).shape
    allow(*shape)
    if len(indices) == 1 and 1 in shape and indices[0] is not ALL:
        axis, index = int(shape[0] == 1), indices[0]
    elif len(indices) == 2 and (indices[0] is ALL) != (indices[1] is ALL):
        axis = int(indices[0] is ALL)
        index = indices[axis]
    else:
        raise NotKnown("it deletes neither whole rows nor whole columns")
    return np.delete(value, _positions(index, shape[axis]), axis)
