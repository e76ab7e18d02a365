"""Trace a user's code at the start of a run, to learn what compiling it would freeze.

A compiled program keeps the globals and closures that it was traced with. Its `Fingerprint` is therefore an argument
of the program, so that JAX compiles again exactly when one of them has changed.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from flows.runtime.backend import Backend
from flows.runtime.compilation import prepared_jax
from flows.runtime.strategy import Strategy
from flows.validation.errors import InputError

REPEATS = 16  # calls that must agree before code counts as not random. A fair coin passes once in 30,000 runs

_repeatable: set[tuple[Any, str]] = set()


class Fingerprint(Strategy, backend=Backend.numpy):
    """A digest of a traced program with its constants. Code that is not compiled has the empty one."""

    def __init__(self, digest: str = "", is_random: bool = False) -> None:
        self.digest, self.is_random = digest, is_random


def fingerprint(formula: Callable[..., Any], args: tuple[Any, ...], argument: str, remedy: str) -> Fingerprint:
    """Of formula(*args). `argument` is the one that brought the user's code, and `remedy` is for a tracer error."""
    jax = prepared_jax()

    def digest() -> str:
        with jax.enable_x64(True):
            program = jax.make_jaxpr(lambda *args: formula(*args))(*args)  # JAX has a cache for each function
            numbers = b"".join(_as_bytes(value) for value in _constants(program))
        return hashlib.sha256(re.sub(r"0x[0-9a-f]+", "", str(program)).encode() + numbers).hexdigest()

    with explaining_tracer_errors(argument, remedy):
        first = digest()
    key = jax.tree.structure(args), first
    is_random = key not in _repeatable and any(digest() != first for _ in range(REPEATS - 1))
    _repeatable.update([] if is_random else [key])
    return Fingerprint(first, is_random)


@contextmanager
def explaining_tracer_errors(argument: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if (cause := _tracer_error(error)) is None:
            raise
        raise InputError(f"The {argument} cannot be compiled: {cause}. {remedy}", argument) from error


def _constants(part: Any) -> Iterator[Any]:
    """The numbers in a program and in those that it calls. Its text shows only some."""
    if isinstance(part, tuple | list):
        for item in part:
            yield from _constants(item)
    elif hasattr(part, "eqns"):
        program = getattr(part, "jaxpr", part)
        yield from getattr(part, "consts", ())
        atoms = [*program.outvars, *(atom for equation in program.eqns for atom in equation.invars)]
        yield from (atom.val for atom in atoms if hasattr(atom, "val"))
        yield from _constants([list(equation.params.values()) for equation in program.eqns])


def _as_bytes(value: Any) -> bytes:
    jax = prepared_jax()
    is_key = isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(value) if is_key else value).tobytes()


def _tracer_error(error: BaseException | None) -> str | None:
    """What the code did that a traced array does not allow. NumPy hides some such errors behind its own."""
    if error is None:
        return None
    errors = prepared_jax().errors
    if isinstance(error, errors.TracerArrayConversionError):
        return "it gives a traced array to NumPy or SciPy"
    if isinstance(error, errors.JAXTypeError | errors.JAXIndexError):
        return "it needs the value of a traced array, as an if, float() or an index does"
    if isinstance(error, TypeError) and "immutable" in str(error):
        return "it assigns to entries of a traced array"
    if isinstance(error, TypeError) and "unsupported format string" in str(error):
        return "it prints a traced array"
    return _tracer_error(error.__cause__)
