"""A plant's matrices, time base and names, from arrays and from other libraries' system objects."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from flows.types import Floats
from flows.validation.arrays import number, real_array
from flows.validation.errors import InputError
from flows.validation.limits import MAX_ENTRY, MAX_STATES
from flows.validation.text import shape_text


def check_size(name: str, shape: tuple[int, ...]) -> None:
    if max(shape, default=0) > MAX_STATES:
        raise InputError(
            f"{name} is {shape_text(shape)}, and the limit is {MAX_STATES} states or inputs. Reduce the model first.",
            name,
        )


def plant_matrices(A: Any, B: Any) -> tuple[Floats, Floats]:
    """A as n×n and B as n×m."""
    if hasattr(A, "dt") and any(hasattr(A, name) for name in ("B", "num", "zeros")):
        raise InputError(f"A is a {type(A).__name__}, and not a matrix. Use Problem.from_system(sys, Q, R).", "A")
    if B is None:
        raise InputError("B is missing. Give the input matrix, with one row per state and one column per input.", "B")
    for name, value in (("A", A), ("B", B)):
        check_size(name, getattr(value, "shape", ()))  # before a sparse matrix is filled in
    A, B = real_array("A", A), real_array("B", B)
    if A.size == 1 and A.ndim < 2:
        A = A.reshape(1, 1)
    if A.ndim != 2 or A.shape[0] != A.shape[1] or not A.size:
        raise InputError(f"A is {shape_text(A.shape)}. Give a square matrix, with one row per state.", "A")
    n = len(A)
    if B.ndim < 2 and (n == 1 or B.size == n):
        B = B.reshape(n, -1)
    if B.ndim != 2 or len(B) != n or not B.size:
        remedy = "Transpose it." if B.size and B.shape[1:] == (n,) else "Give one column per input."
        raise InputError(f"B is {shape_text(B.shape)}, but A is {n}×{n}, so B must have {n} rows. {remedy}", "B")
    check_size("B", B.shape)
    for name, largest in (("A", np.abs(A).max()), ("B", np.abs(B).max())):
        if largest > MAX_ENTRY:
            raise InputError(f"{name} has an entry of {largest:.0e}, so the cost would overflow. Rescale it.", name)
    return A, B


def zero_order_hold(A: Any, B: Any, sample_time: float) -> tuple[Floats, Floats]:
    """Sample ẋ = Ax + Bu with the input held over each period."""
    from scipy.linalg import expm

    A, B = plant_matrices(A, B)
    period = number("sample_time", sample_time)
    n, m = B.shape
    with np.errstate(all="ignore"):
        sampled = expm(period * np.block([[A, B], [np.zeros((m, n + m))]]))
    if not np.isfinite(sampled).all():
        raise InputError(
            f"The plant overflows within one sample_time of {period:g}. Choose a shorter one.", "sample_time"
        )
    return sampled[:n, :n], sampled[:n, n:]


def system_parts(system: Any, output_feedback: bool) -> tuple[Any, Any, float | bool, dict[str, Any]]:
    """A, B, dt and further keywords from a system of python-control or scipy.signal, which are not imported."""
    if isinstance(system, tuple):
        if len(system) != 5:
            raise InputError(
                f"sys is a tuple of {len(system)}, and only (A, B, C, D, dt), as cont2discrete returns it, says its "
                "time base and states. Pass A and B to Problem, with dt=0 for continuous time.",
                "sys",
            )
        A, B, C, D, dt = system
        return A, B, time_base(dt), {"C": sensors(C, D)} if output_feedback else {}
    from_scipy = any(base.__module__.startswith("scipy.signal") for base in type(system).__mro__)
    if from_scipy and hasattr(system, "to_ss"):
        system = system.to_ss()
    if not all(hasattr(system, name) for name in ("A", "B", "dt")):
        raise InputError(
            f"sys is a {type(system).__name__}, not a state-space system. "
            "Convert it with control.ss(sys), or pass A and B to Problem.",
            "sys",
        )
    if system.dt is None and not from_scipy:  # SciPy's None is continuous time; python-control's is "either"
        raise InputError(
            "sys has dt=None, which says neither continuous nor discrete. Set its dt to 0, True or the period.",
            "sys",
        )
    names = {"states": getattr(system, "state_labels", None), "inputs": getattr(system, "input_labels", None)}
    outputs = {"C": sensors(system.C, system.D)} if output_feedback else {}
    if output_feedback or _measures_its_states(system):
        names["outputs"] = _output_names(system, output_feedback)
    return system.A, system.B, time_base(system.dt or 0), names | outputs


def _measures_its_states(system: Any) -> bool:
    C, D = getattr(system, "C", None), getattr(system, "D", 0)
    return C is not None and np.array_equal(C, np.eye(len(system.A))) and not np.any(D)


def _output_names(system: Any, output_feedback: bool) -> list[str] | None:
    """Names that python-control has only numbered are kept just where they stand for states that are numbered too."""
    labels, states = (getattr(system, name, None) or [] for name in ("output_labels", "state_labels"))
    is_numbered = labels == [f"y[{i}]" for i in range(len(labels))]
    stand_for_states = not output_feedback and states == [f"x[{i}]" for i in range(len(states))]
    return labels if labels and (stand_for_states or not is_numbered) else None


def sensors(C: Any, D: Any) -> Any:
    """C, provided that the input does not feed through."""
    if D is not None and real_array("D", D).any():
        raise InputError(
            "D is not zero, so u = −Ky would be an algebraic loop. Feed back y − Du, which is Cx, by setting D to "
            "zero, or give the sensors states of their own.",
            "D",
        )
    return C


def output_matrix(value: Any, n: int) -> Floats:
    """C as p×n."""
    check_size("C", getattr(value, "shape", ()))
    C = real_array("C", value)
    C = C.reshape(-1, n) if C.ndim < 2 and C.size and (n == 1 or C.size == n) else C
    if C.ndim != 2 or C.shape[1] != n or not C.size:
        remedy = "Transpose it." if C.ndim == 2 and len(C) == n else "Give one row per output."
        raise InputError(f"C is {shape_text(C.shape)}, but must have {n} columns, one per state. {remedy}", "C")
    if not C.any():
        raise InputError("C is zero, so nothing is measured. Give at least one output that sees a state.", "C")
    C.flags.writeable = False
    return C


def time_base(dt: Any) -> float | bool:
    """0.0 for continuous time, and otherwise the period, or True where that is not known."""
    if isinstance(dt, bool | np.bool_):
        return bool(dt) or 0.0
    try:
        return number("dt", dt, zero=True)
    except InputError:
        raise InputError(
            f"dt is {dt!r:.60}. Give 0 for continuous time, and the period or True for discrete time.", "dt"
        ) from None


def discount_factor(discount: Any) -> float:
    if (factor := number("discount", discount)) > 1:
        raise InputError(
            f"discount is {factor:g}. Give the factor β per step or per unit of time, above 0 and at most 1. "
            "A rate r is exp(−r).",
            "discount",
        )
    return factor


def signal_names(name: str, values: Any, count: int) -> tuple[str, ...] | None:
    """One name for each of the states, inputs or outputs."""
    if values is None:
        return None
    names = [values] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)
    if len(names) != count or not all(isinstance(entry, str) for entry in names):
        raise InputError(f"{name} is {values!r:.80}, but the plant has {count}. Give one text for each.", name)
    return tuple(map(str, names))


def check_not_resampled(what: str, dt: float | bool, sample_time: float | None) -> None:
    """A discrete model takes no sample time but its own."""
    if sample_time is None:
        return
    if dt is True or not np.isclose(dt, number("sample_time", sample_time), atol=0):
        raise InputError(
            f"{what} is already discrete (dt = {dt}), so it cannot be sampled at {sample_time}. Leave out sample_time.",
            "sample_time",
        )
