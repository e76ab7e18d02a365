"""The digest that identifies a case, so that a sweep can resume.

Each part counts only where it is present, which keeps the digests that release 0.1.0 gave.
"""

import functools
import hashlib
import inspect
import json
import pickle
import re
from typing import Any

import numpy as np

from flows.fields import Field
from flows.problem import MATRIX_NAMES, Problem
from flows.runtime.strategy import Strategy, is_ours, is_traced

MAX_DEPTH = 6  # of objects within a field's attributes
_DERIVED = ("_traced", "_whole", "_abc_impl")  # they follow from the other attributes
_DECLARED = ("name", "label", "needs_Y")  # in the digest already, or of no effect on the result


def digest(*parts: Any) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part.tobytes() if isinstance(part, np.ndarray) else b"")
        hashed.update(json.dumps(part.shape if isinstance(part, np.ndarray) else part).encode())
    return hashed.hexdigest()[:32]


def problem_digest(problem: Problem, K0: Any) -> str:
    extras = {
        "continuous": not problem.dt,
        "discount": problem.discount < 1 and problem.discount,
        "C": problem.C is not None and digest(problem.C),
        "mask": problem.mask is not None and digest(problem.mask),
        "noise": problem.noise and digest(*map(np.hstack, problem.noise)),
        "sensor_noise": problem.sensor_noise is not None and digest(problem.sensor_noise),
        "order": problem.order,
        "K0": K0 is not None and digest(np.asarray(K0)),
    }
    return digest(*(getattr(problem, matrix) for matrix in MATRIX_NAMES), *(item for item in extras.items() if item[1]))


def field_digest(field: Field) -> str:
    """Its name, its `repr`, its numbers, and whatever else it holds that those do not show."""
    numbers = map(np.asarray, _numbers(field))
    shown = re.sub(r" at 0x[0-9a-fA-F]+", "", repr(field))  # an address differs from run to run
    return digest(field.label, shown, *numbers, *_hidden_state(field))


def _numbers(value: Any) -> list[Any]:
    """The leaves that JAX would find, without importing it."""
    if not isinstance(value, Strategy):
        return [value]
    return [number for part in vars(value).values() if is_traced(part) for number in _numbers(part)]


def _hidden_state(field: Strategy) -> list[Any]:
    if is_ours(field):
        return []
    state: list[Any] = [_globals_read(field, set())] if field.gets_numpy else []
    for name, value in vars(field).items():
        is_shown = type(field).__repr__ is Strategy.__repr__ and not name.startswith("_")
        if isinstance(value, Strategy):
            state += _hidden_state(value) if is_shown else [[name, _described(value), *_hidden_state(value)]]
        elif not (name in _DERIVED or is_traced(value) or (is_shown and _is_plain(value))):
            state.append([name, _described(value)])
    for kind in type(field).__mro__:
        if not kind.__module__.startswith("flows.") and issubclass(kind, Strategy):
            state += _class_state(kind)
    return state


def _globals_read(value: Any, seen: set[int]) -> list[Any]:
    """The global variables that a function or a stateful field names, and those of the functions of its module."""
    if id(value) in seen or inspect.ismodule(value):
        return []
    seen.add(id(value))
    if isinstance(value, functools.partial) or inspect.ismethod(value):
        return _globals_read(value.__func__ if inspect.ismethod(value) else value.func, seen)
    if not inspect.isfunction(value):
        kinds = [kind for kind in type(value).__mro__ if not kind.__module__.startswith(("flows.", "builtins", "abc"))]
        methods = [part for kind in kinds for part in vars(kind).values() if inspect.isfunction(part)]
        parts = [*methods, *filter(callable, getattr(value, "__dict__", {}).values())]
        return [[_described(part.__code__) for part in methods], *(_globals_read(part, seen) for part in parts)]
    read = [(name, value.__globals__[name]) for name in _names(value.__code__) if name in value.__globals__]
    helpers = [part for _, part in read if inspect.isfunction(part) and part.__globals__ is value.__globals__]
    return [[[name, _described(part)] for name, part in read], *(_globals_read(part, seen) for part in helpers)]


def _names(code: Any) -> list[str]:
    return [*code.co_names, *(name for part in code.co_consts if inspect.iscode(part) for name in _names(part))]


def _is_plain(value: Any) -> bool:
    """Whether its `repr` says all of it."""
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, int | float | str | bytes | np.generic)


def _class_state(kind: type) -> list[Any]:
    """Constants of the class, and what its methods have captured from a function that made the class."""
    state = []
    for name, value in vars(kind).items():
        if inspect.isfunction(value):
            state += [[name, captured]] if (captured := _captured(value, 0)) else []
        elif not (name.startswith("__") or name in (*_DERIVED, *_DECLARED) or hasattr(value, "__get__")):
            state.append([name, _described(value)])
    return state


def _captured(function: Any, depth: int) -> list[Any]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return [[name, _described(cell.cell_contents, depth + 1)] for name, cell in cells if name != "__class__"]


def _described(value: Any, depth: int = 0) -> Any:
    """As JSON, with no memory address in it."""
    inner = functools.partial(_described, depth=depth + 1)
    if _is_plain(value) or depth > MAX_DEPTH:
        return repr(value) if _is_plain(value) else type(value).__qualname__
    if hasattr(value, "__array__") and not inspect.isclass(value):
        return digest(np.ascontiguousarray(value))
    if isinstance(value, dict):
        return [[inner(key), inner(item)] for key, item in value.items()]
    if isinstance(value, list | tuple):
        return list(map(inner, value))
    if isinstance(value, set | frozenset):
        return sorted(map(json.dumps, map(inner, value)))
    if inspect.isfunction(value):
        return [inner(value.__code__), inner(value.__defaults__), _captured(value, depth)]
    if inspect.iscode(value):
        return [value.co_code.hex(), inner(value.co_consts), value.co_names]
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if inspect.ismethod(value):
        return inner([value.__func__, value.__self__])
    if hasattr(value, "__name__"):  # a module, a class, or a library's function
        return [getattr(value, "__module__", None), value.__name__]
    try:
        return [type(value).__qualname__, inner(value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)[1:3])]
    except TypeError:
        return repr(value)
