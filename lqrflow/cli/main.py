"""The entry point: parse, dispatch, and turn a user's mistake into one message."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from flows.validation.errors import InputError
from lqrflow.cache import use_compilation_cache
from lqrflow.cli.parser import parse

DONE, NOT_CONVERGED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # not every terminal has γ
    args = parse(list(sys.argv[1:] if argv is None else argv))
    try:
        from flows.numerics.compilation import before_compiling

        before_compiling(use_compilation_cache)
        command = import_module(f"lqrflow.cli.{args.command if args.command in ('sweep', 'explore') else 'run'}")
        status = DONE if command.run(args) else NOT_CONVERGED
        sys.stdout.flush()
    except InputError as error:
        print(f"lqrflow: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("lqrflow: interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # as in `lqrflow ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    return status
