"""State-space objects. Whatever would leave the choice of states to MATLAB, as ss(tf(…)) does, is unknown."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from flows.types import Floats
from lqrflow.loading.script.library.operators import decomposable
from lqrflow.loading.script.library.values import (
    EMPTY,
    Model,
    NotKnown,
    Unknown,
    Value,
    first_unknown,
    number,
    numbers,
    scalar,
)

_PARTS = {field.name.lower(): field.name for field in fields(Model)}
_PARTS |= {"tsam": "Ts", "stname": "StateName", "inname": "InputName", "u": "InputName"}
_LABELS = {"outputname", "outname", "y", "name", "notes", "userdata", "stateunit", "inputunit", "outputunit"}
_LABELS |= {"inputgroup", "outputgroup", "ingroup", "outgroup", "scaled"}


def part(model: Model, name: str) -> Value:
    value = getattr(model, _PARTS.get(name.lower(), ""), None) if isinstance(model, Model) else None
    if value is None:
        raise NotKnown(f"it reads the property {name:.40} of a model")
    return value


def with_property(model: Model, name: Value, value: Value) -> Model:
    key = name.lower() if isinstance(name, str) else ""
    if key.endswith("delay"):
        if isinstance(value, Unknown) or numbers(value).any():
            raise NotKnown("the model has a delay, which A and B alone do not describe")
        return model
    if key not in _LABELS and key not in _PARTS:
        raise NotKnown(f"it sets the property {key:.40} of a model")
    return model if key in _LABELS else replace(model, **{_PARTS[key]: value})


def with_properties(model: Model, *pairs: Value) -> Model:
    for name, value in zip(pairs[::2], pairs[1::2], strict=True):
        model = with_property(model, name, value)
    return model


def dss(A: Value, B: Value, C: Value, D: Value, E: Value, *rest: Value) -> Model:
    Ts, rest = (rest[0], rest[1:]) if len(rest) % 2 else (scalar(0), rest)
    if isinstance(Ts, Model):  # whose properties it inherits
        Ts = Ts.Ts
    if isinstance(Ts, np.ndarray) and not Ts.size:
        Ts = scalar(-1)
    if all(isinstance(Z, np.ndarray) for Z in (B, C, D)) and D.size <= 1 and not D.any():
        D = np.zeros((len(C), B.shape[1]))
    return with_properties(Model(A, B, C, D, E, Ts), *rest)


def ss(*arguments: Value) -> Value:
    if len(arguments) == 1 and isinstance(arguments[0], Model | Unknown):
        return arguments[0]
    if len(arguments) in (2, 3):  # Octave's short forms
        A, B, *C = arguments
        arguments = A, B, C[0] if C else A if isinstance(A, Unknown) else np.eye(len(numbers(A))), scalar(0)
    A, B, C, D, *rest = arguments
    return dss(A, B, C, D, EMPTY, *rest)


def explicit(model: Value) -> Model:
    if not isinstance(model, Model):
        raise NotKnown("it needs a state-space model")
    if isinstance(model.E, Unknown) or numbers(model.E).size:
        raise NotKnown("MATLAB and Octave choose different states for a model with an E")
    return model


def exponential(value: Value) -> Floats:
    from scipy.linalg import expm

    return expm(decomposable(value))


def _held(A: Value, B: Value, period: Value) -> tuple[Floats, Floats]:
    """By zero-order hold."""
    n, m = numbers(B).shape
    if not number(period) > 0:
        raise NotKnown("its period is not positive")
    whole = exponential(number(period) * np.block([[numbers(A), B], [np.zeros((m, n + m))]]))
    return whole[:n, :n], whole[:n, n:]


def _check_method(method: Value) -> None:
    if not isinstance(method, str) or method.lower() not in ("zoh", "z"):
        raise NotKnown("only the zero-order hold keeps the states as they are")


def c2d(first: Value, second: Value, third: Value = "zoh") -> Value:
    """c2d(sys, Ts), or the old c2d(A, B, Ts)."""
    if not isinstance(first, Model):
        return _held(first, second, third)
    _check_method(third)
    if unknown := first_unknown((first.A, first.B, first.E, first.Ts)):
        return unknown
    if number(explicit(first).Ts):
        raise NotKnown("the model is discrete already")
    A, B = _held(first.A, first.B, second)
    return replace(first, A=A, B=B, Ts=second)


def c2dm(A: Value, B: Value, C: Value, D: Value, period: Value, method: Value = "zoh") -> Value:
    _check_method(method)
    return *_held(A, B, period), C, D


def before_and_after(function: str, arguments: list[Value], result: Value) -> tuple[Model, Model]:
    """Of a call of c2d or c2dm, in any of their forms."""
    if isinstance(result, Model):
        return arguments[0], result
    period = arguments[2 if function == "c2d" else 4]
    A, B = arguments[:2]
    return Model(A, B, EMPTY, EMPTY, EMPTY, scalar(0)), Model(result[0], result[1], EMPTY, EMPTY, EMPTY, period)


def ssdata(model: Value) -> Value:
    return explicit(model).A, model.B, model.C, model.D, model.Ts


def dssdata(model: Value) -> Value:
    is_explicit = isinstance(part(model, "E"), np.ndarray) and not model.E.size
    return model.A, model.B, model.C, model.D, np.eye(len(numbers(model.A))) if is_explicit else model.E, model.Ts


FUNCTIONS: dict[str, Callable[..., Any]] = {"ss": ss, "dss": dss, "c2d": c2d, "c2dm": c2dm}
FUNCTIONS |= {"ssdata": ssdata, "dssdata": dssdata, "get": part}
