"""Counts of a field's evaluations within compiled code, for solvers whose steps do not tell them.

An implicit solver of diffrax does not report its Newton iterations, so each evaluation calls back into Python.
"""

import functools
import itertools
import signal
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from flows.types import Array

_tallies: dict[int, Counter[str]] = {}
_keys = itertools.cycle(range(2**16))  # small, since a callback may get them in float32


@contextmanager
def tally() -> Iterator[tuple[int, Counter[str]]]:
    """A key for `counted`, and the counts that arrive under it."""
    counts: Counter[str] = Counter()
    key = next(_keys)
    _tallies[key] = counts
    try:
        with _ctrl_c_deferred():
            yield key, counts
    finally:
        del _tallies[key]


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Within a callback, JAX would turn it into an error of its own."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pressed = []
    handler = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if pressed:
        signal.raise_signal(signal.SIGINT)


def counted(key: Array, Z: Array) -> Array:
    """Z itself. It counts as an evaluation, or where it is differentiated as a Jacobian."""
    return _identity()(key, Z)


def _add(kind: str, key: Any, _: Any) -> np.bool_:
    _tallies[int(key)][kind] += 1
    return np.True_


@functools.cache
def _identity() -> Any:
    import jax

    def noting(kind: str, key: Array, Z: Array) -> Array:
        # A pure callback runs just where its result is needed, and so is dropped with any evaluation that is not.
        truth = jax.ShapeDtypeStruct((), bool)
        return jax.numpy.where(jax.pure_callback(functools.partial(_add, kind), truth, key, Z.ravel()[0]), Z, np.nan)

    identity = jax.custom_jvp(functools.partial(noting, "evaluations"))
    identity.defjvp(lambda primals, tangents: (noting("jacobians", *primals), tangents[1]))
    return identity
