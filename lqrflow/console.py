"""Printing that survives a legacy code page, and a reader that has gone away."""

import io
import os
import sys
from typing import TextIO

from flows.validation.spelling import ERROR_HANDLER


def spell_out_symbols() -> None:
    """Have standard output and error spell out what their encoding lacks. For programs, not for the library."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=ERROR_HANDLER)


def say(text: str = "", file: TextIO | None = None) -> None:
    """`print`, except that a closed pipe, as after `| head`, loses only the text, and not the work."""
    file = file or sys.stdout
    try:
        print(text, file=file, flush=True)
    except BrokenPipeError:
        with open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), file.fileno())


def complain(text: str) -> None:
    say(f"lqrflow: {text}", sys.stderr)
