"""The entry point: parse, dispatch, and turn a user's mistake into one message."""

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from flows.validation.errors import InputError
from lqrflow.cache import use_compilation_cache
from lqrflow.cli.parser import parse
from lqrflow.console import complain, spell_out_symbols

DONE, NOT_CONVERGED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
MODULES = {"integrate": "run", "iterate": "run", "compare": "run"}  # the other commands have a module each


@contextmanager
def _as_a_command() -> Iterator[None]:
    """Warnings are one line each. The user's backend is hidden, since Jupyter's stops Matplotlib from importing."""
    backend, show = os.environ.pop("MPLBACKEND", None), warnings.showwarning
    warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
    try:
        yield
    finally:
        warnings.showwarning = show
        os.environ.update({} if backend is None else {"MPLBACKEND": backend})


def main(argv: Sequence[str] | None = None) -> int:
    spell_out_symbols()
    args = parse(list(sys.argv[1:] if argv is None else argv))
    try:
        from flows.runtime.compilation import before_compiling

        before_compiling(use_compilation_cache)
        with _as_a_command():
            command = import_module(f"lqrflow.cli.commands.{MODULES.get(args.command, args.command)}")
            return DONE if command.run(args) else NOT_CONVERGED
    except InputError as error:
        complain(str(error))
        return BAD_INPUT
    except KeyboardInterrupt:
        complain("interrupted.")
        return INTERRUPTED
