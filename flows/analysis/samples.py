"""The checks on a run's samples that come from elsewhere."""

from typing import Any

import numpy as np

from flows.analysis.stability import instability_text, stabilizes
from flows.problem import Problem, as_gain, check_problem, gain_shape
from flows.runtime.threads import one_blas_thread
from flows.types import Floats
from flows.validation import arrays
from flows.validation.errors import InputError
from flows.validation.text import counted, shape_text


def checked(problem: Problem, t: Any, K: Any) -> tuple[Floats, Floats]:
    """The times, and a stack of stabilizing gains."""
    check_problem(problem)
    times = arrays.sample_times(t, "t")
    gains = _stacked(arrays.real_array("K", K, finite=False), len(times), gain_shape(problem))
    with one_blas_thread(problem.n):
        for i, gain in enumerate(gains):
            remedy = f"Pass the samples before it, t[:{i}] and K[:{i}]." if i else "The feedback is u = −Kx."
            if not np.isfinite(gain).all():
                raise InputError(f"K[{i}] is not finite, as after a step out of the stabilizing set. {remedy}", "K")
            if not stabilizes(problem, _on_mask(problem, i, gain)):
                found = instability_text(problem, gain)
                raise InputError(f"K[{i}] does not stabilize the plant: its closed loop has {found}. {remedy}", "K")
    return times, gains


def _on_mask(problem: Problem, i: int, gain: Floats) -> Floats:
    try:
        return as_gain(problem, f"K[{i}]", gain)
    except InputError as error:
        raise InputError(str(error), "K") from None


def _stacked(K: Floats, count: int, shape: tuple[int, int]) -> Floats:
    size = shape[0] * shape[1]
    if K.shape in ((count, *shape), (count, size)) or (K.shape == (count,) and size == 1):
        return K.reshape(count, *shape)
    remedy = "Transpose it, as in sol.y.T." if K.shape == (size, count) else "For a field with a state, pass v.gain(y)."
    remedy = "Transpose each gain." if K.shape == (count, *shape[::-1]) else remedy
    raise InputError(
        f"K is {shape_text(K.shape)}, but must hold one {shape_text(shape)} gain for each of "
        f"{counted(count, 'time')}. {remedy}",
        "K",
    )


def stepsizes(value: Any, count: int) -> Floats:
    """One for each iterate. The last leads nowhere, so it may be left out."""
    etas = arrays.real_array("stepsize", value)
    if etas.shape not in ((), (count,), (count - 1,)) or not etas.size or (etas <= 0).any():
        raise InputError(f"stepsize must be a positive number, or one for each of the {count - 1} steps.", "stepsize")
    return np.pad(etas.ravel(), (0, count - etas.size), "edge")
