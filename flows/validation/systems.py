"""From continuous-time models and other libraries' system objects to a discrete pair (A, B)."""

from typing import Any

import numpy as np

from flows.numerics.types import Floats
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


def dynamics(A: Any, B: Any) -> tuple[Floats, Floats]:
    """A as n×n and B as n×m."""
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

    A, B = dynamics(A, B)
    period = number("sample_time", sample_time)
    n, m = B.shape
    with np.errstate(all="ignore"):
        sampled = expm(period * np.block([[A, B], [np.zeros((m, n + m))]]))
    if not np.isfinite(sampled).all():
        raise InputError(
            f"The plant overflows within one sample_time of {period:g}. Choose a shorter one.", "sample_time"
        )
    return sampled[:n, :n], sampled[:n, n:]


def sampled_system(system: Any, sample_time: float | None) -> tuple[Floats, Floats]:
    """(A, B) of a python-control or scipy.signal system, neither of which is imported for it."""
    from_scipy = any(base.__module__.startswith("scipy.signal") for base in type(system).__mro__)
    if from_scipy and hasattr(system, "to_ss"):
        system = system.to_ss()
    if not all(hasattr(system, name) for name in ("A", "B", "dt")):
        raise InputError(
            f"sys is a {type(system).__name__}, not a state-space system. "
            "Convert it with control.ss(sys), or pass A and B to Problem.",
            "sys",
        )
    dt = system.dt
    if dt is None and not from_scipy:  # SciPy's None is continuous time; python-control's is "either"
        raise InputError(
            "sys has dt=None, which says neither continuous nor discrete. Set its dt to 0, True or the period.",
            "sys",
        )
    if not dt:
        if sample_time is None:
            raise InputError(
                "sys is in continuous time. Pass sample_time= to sample it by zero-order hold.", "sample_time"
            )
        return zero_order_hold(system.A, system.B, sample_time)
    check_not_resampled("sys", dt, sample_time)
    return dynamics(system.A, system.B)


def check_not_resampled(what: str, dt: float | bool, sample_time: float | None) -> None:
    """A discrete model takes no sample time but its own."""
    if sample_time is None:
        return
    if dt is True or not np.isclose(dt, number("sample_time", sample_time), atol=0):
        raise InputError(
            f"{what} is already discrete (dt = {dt}), so it cannot be sampled at {sample_time}. Leave out sample_time.",
            "sample_time",
        )
