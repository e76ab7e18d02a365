"""The pure functions that a script may use. Several outputs are a tuple. Any other way to call one raises."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from flows.types import EPS, Floats
from lqrflow.loading.script.library import models
from lqrflow.loading.script.library.budget import allow
from lqrflow.loading.script.library.operators import (
    BINARY,
    UNARY,
    decomposable,
    entrywise,
    inverse,
    joined,
    times,
    transpose,
)
from lqrflow.loading.script.library.values import (
    Cell,
    NotKnown,
    Value,
    first_unknown,
    integer,
    logical,
    number,
    numbers,
    scalar,
    shape_of,
)

_CONSTANTS = {"pi": math.pi, "e": math.e, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_CONSTANTS |= {"true": True, "false": False}
KEEP_UNKNOWNS = ("ss", "dss", "struct", "deal")  # these only store their arguments


def _special(name: str) -> Callable[[Floats], Floats]:
    def apply(x: Floats) -> Floats:
        from scipy import special

        return getattr(special, name)(x)

    return apply


def _remainder(rounded: Callable[[Floats], Floats]) -> Callable[[Floats, Floats], Floats]:
    def apply(x: Floats, y: Floats) -> Floats:
        quotient = x / y
        is_multiple = (y % 1 != 0) & (np.abs(quotient - np.rint(quotient)) <= EPS * np.abs(quotient))
        return np.where(is_multiple, 0.0, x - rounded(quotient) * y)

    return apply


_SAME_NAME = "sin cos tan sinh cosh tanh exp log log2 log10 sqrt abs sign floor ceil hypot deg2rad rad2deg power"
_ENTRYWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _SAME_NAME.split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{f"{name}d": _special(f"{name}dg") for name in ("sin", "cos", "tan")},
    "asind": lambda x: np.degrees(np.arcsin(x)),
    "acosd": lambda x: np.degrees(np.arccos(x)),
    "atand": lambda x: np.degrees(np.arctan(x)),
    "atan2d": lambda y, x: np.degrees(np.arctan2(y, x)),
    "sec": lambda x: 1 / np.cos(x),
    "csc": lambda x: 1 / np.sin(x),
    "cot": lambda x: 1 / np.tan(x),
    "fix": np.trunc,
    "round": lambda x: np.trunc(x) + np.trunc(2 * (x - np.trunc(x))),
    "mod": lambda x, y: np.where(y == 0, x, _remainder(np.floor)(x, y)),
    "rem": _remainder(np.trunc),
    "factorial": lambda x: np.where(x % 1 == 0, _special("gamma")(x + 1), np.nan),
    "isnan": np.isnan,
    "isinf": np.isinf,
    "isfinite": np.isfinite,
}


def _shape(sizes: tuple[Value, ...]) -> tuple[int, int]:
    """Of zeros(n), zeros(n, m) and zeros([n m])."""
    lengths = [max(integer(scalar(length)), 0) for size in sizes for length in numbers(size).ravel()[:3]]
    if len(lengths) > 2 or len(lengths) < len(sizes):
        raise NotKnown("it makes an array that has not two axes")
    rows, columns = (2 * (lengths or [1]))[:2]
    allow(rows, columns)
    return rows, columns


def _filled(entry: float) -> Callable[..., Value]:
    return lambda *sizes: np.full(_shape(sizes), entry)


def _vector(value: Value) -> Floats:
    if 1 not in numbers(value).shape:
        raise NotKnown("it has a matrix where a vector belongs")
    return numbers(value).ravel()


def diag(value: Value, offset: Value = None) -> Floats:
    A, k = numbers(value), 0 if offset is None else integer(offset)
    if not A.size:
        raise NotKnown("it takes the diagonal of nothing")
    if 1 not in A.shape:
        return np.diag(A, k)[:, None].copy()
    allow(A.size + abs(k), A.size + abs(k))
    return np.diag(A.ravel(), k)


def blkdiag(*values: Value) -> Floats:
    from scipy.linalg import block_diag

    blocks = [numbers(value) for value in values]
    allow(sum(len(block) for block in blocks), sum(block.shape[1] for block in blocks))
    return block_diag(*blocks)


def kron(left: Value, right: Value) -> Value:
    allow(*numbers(left).shape, *numbers(right).shape)
    return np.kron(numbers(left), numbers(right))


def repmat(value: Value, *sizes: Value) -> Value:
    allow(*numbers(value).shape, *_shape(sizes))
    return np.tile(value, _shape(sizes))


def reshape(value: Value, *sizes: Value) -> Value:
    lengths = [int(k) for size in sizes for k in (numbers(size).ravel()[:3] if np.size(size) else [-1])]
    rows, columns = lengths
    return numbers(value).reshape((rows, columns), order="F").astype(value.dtype)


def toeplitz(column: Value, row: Value = None) -> Floats:
    from scipy import linalg

    first, second = _vector(column), _vector(column if row is None else row)
    allow(len(first), len(second))
    return linalg.toeplitz(first, second)


def linspace(start: Value, stop: Value, count: Value = None) -> Floats:
    length = 100 if count is None else integer(count)
    allow(length)
    return np.linspace(number(start), number(stop), length)[None] if length != 1 else numbers(stop)


def _logspace(start: Value, stop: Value, count: Value) -> Floats:
    return 10 ** linspace(start, scalar(math.log10(math.pi)) if number(stop) == math.pi else stop, count)


def size(count: int, value: Value, axis: Value = None) -> Value:
    """With so many outputs."""
    lengths = (*shape_of(value), *[1] * count)
    if axis is not None:
        if integer(axis) < 1:
            raise ValueError
        return scalar(lengths[min(integer(axis), 3) - 1])
    return np.array([lengths[:2]], float) if count == 1 else tuple(map(scalar, lengths))


def _axis(value: Value, axis: Value) -> int:
    """The one given, or the first that is longer than 1."""
    if not numbers(value).size:
        raise NotKnown("it reduces an empty matrix")
    return int(len(value) == 1) if axis is None else (1, 2).index(integer(axis))


def _reduction(function: Callable[..., Any]) -> Callable[..., Value]:
    return lambda value, axis=None: function(numbers(value), axis=_axis(value, axis), keepdims=True)


def _extreme(of_two: np.ufunc) -> Callable[..., Value]:
    """max and min, whose second output is the place."""

    def apply(count: int, value: Value, other: Value = None, axis: Value = None) -> Value:
        if other is not None and axis is None:
            return entrywise(of_two)(value, other).astype(np.result_type(value, other))
        if np.size(other) and other is not None:
            raise TypeError
        found = _reduction(of_two.reduce)(value, axis).astype(value.dtype)
        return (found, _reduction(np.argmax)(value == found, axis) + 1.0)[:count]

    return apply


def chol(value: Value, side: str = "upper") -> Value:
    return np.linalg.cholesky(decomposable(value), upper={"upper": True, "lower": False}[side])


def conv(left: Value, right: Value) -> Value:
    if len(left) > 1 or len(right) > 1:
        raise NotKnown("only rows are convolved")
    allow(products=1000 * left.size * right.size)
    return np.convolve(_vector(left), _vector(right))[None]


def norm(value: Value, kind: Value = None) -> Value:
    A = decomposable(value)
    order: Any = 2
    if kind is not None:
        order = {"fro": "fro", "inf": np.inf}[kind.lower()] if isinstance(kind, str) else number(kind)
    return scalar(np.linalg.norm(A.ravel() if 1 in A.shape and order != "fro" else A, order))


def ctrb(first: Value, B: Value = None) -> Floats:
    A, blocks = (first, [B]) if B is not None else (models.explicit(first).A, [first.B])
    allow(len(numbers(A)), numbers(blocks[0]).size)
    while len(blocks) < len(A):
        blocks.append(times(A, blocks[-1]))
    return np.hstack(blocks)


def cross(left: Value, right: Value) -> Floats:
    if numbers(left).shape != numbers(right).shape or left.size != 3:
        raise ValueError
    return np.cross(_vector(left), _vector(right)).reshape(left.shape)


def struct(*pairs: Value) -> Value:
    if any(isinstance(value, Cell) for value in pairs) or not all(isinstance(name, str) for name in pairs[::2]):
        raise NotKnown("it makes an array of structs, or one whose fields are not known")
    return dict(zip(pairs[::2], pairs[1::2], strict=True))


def isfield(value: Value, name: Value) -> Value:
    if not isinstance(name, str) or not isinstance(value, dict):
        raise TypeError
    return first_unknown([value.get(name)]) or scalar(name in value)  # such a field may or may not have been set


def _same_text(fold: Callable[[str], str]) -> Callable[[Value, Value], Value]:
    return lambda left, right: scalar(fold(left) == fold(right))


def _triangle(function: Callable[..., Floats]) -> Callable[..., Floats]:
    return lambda value, k=None: function(numbers(value), 0 if k is None else integer(k))


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: entrywise(function) for name, function in _ENTRYWISE.items()},
    **{name: _filled(entry) for name, entry in _CONSTANTS.items()},
    **{name: _reduction(getattr(np, name)) for name in ("sum", "prod", "mean", "any", "all")},
    **dict.fromkeys(("double", "real", "conj"), numbers),
    **dict.fromkeys(("transpose", "ctranspose"), transpose),
    **dict.fromkeys(("full", "sparse"), lambda value: transpose(transpose(value))),
    **dict.fromkeys(("eye", "speye"), lambda *sizes: np.eye(*_shape(sizes))),
    **{function.__name__: function for function in (diag, blkdiag, kron, repmat, reshape, toeplitz, linspace)},
    **{function.__name__: function for function in (size, norm, chol, conv, ctrb, cross, struct, logical)},
    **models.FUNCTIONS,
    "eps": lambda: scalar(EPS),
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "inv": inverse,
    "expm": models.exponential,
    "det": lambda A: scalar(np.linalg.det(decomposable(A))),
    "rank": lambda A: scalar(np.linalg.matrix_rank(decomposable(A))),
    "pinv": lambda A: np.linalg.pinv(decomposable(A), rtol=max(A.shape) * EPS),
    "logspace": lambda start, stop, count=None: _logspace(start, stop, scalar(50) if count is None else count),
    "cat": lambda axis, *values: joined(list(values), (1, 2).index(integer(axis))),
    "isfield": isfield,
    "trace": lambda A: scalar(np.trace(numbers(A))),
    "obsv": lambda A, C: ctrb(transpose(A), transpose(C)).T,
    "dot": lambda left, right: scalar(_vector(left) @ _vector(right)),
    "cumsum": lambda A, axis=None: np.cumsum(numbers(A), _axis(A, axis)),
    "max": _extreme(np.fmax),
    "min": _extreme(np.fmin),
    "triu": _triangle(np.triu),
    "tril": _triangle(np.tril),
    "fliplr": lambda A: transpose(transpose(A)[::-1]),
    "flipud": lambda A: transpose(transpose(A)[:, ::-1]),
    "horzcat": lambda *values: joined(list(values), 1),
    "vertcat": lambda *values: joined(list(values), 0),
    "length": lambda A: scalar(max(shape_of(A)) if min(shape_of(A)) else 0),
    "numel": lambda A: scalar(math.prod(shape_of(A))),
    "rows": lambda A: scalar(shape_of(A)[0]),
    "columns": lambda A: scalar(shape_of(A)[1]),
    "isempty": lambda A: scalar(0 in shape_of(A)),
    "isequal": lambda left, right: scalar(np.array_equal(numbers(left), numbers(right))),
    "strcmp": _same_text(str.__str__),
    "strcmpi": _same_text(str.lower),
    "lower": lambda text: type(text)(str.lower(text)),
    "upper": lambda text: type(text)(str.upper(text)),
    "not": UNARY["~"],
    "and": BINARY["&"],
    "or": BINARY["|"],
    "deal": lambda count, *values: values * count if len(values) == 1 else values,
}
COUNT_OUTPUTS = ("size", "deal", "max", "min")  # these get the number of their outputs first
