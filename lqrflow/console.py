"""Printing that survives a legacy code page, and a reader that has gone away."""

import codecs
import io
import os
import sys
import unicodedata
from typing import Any, TextIO

_SPELLED = {
    **{"−": "-", "–": "-", "×": "x", "·": "*", "±": "+/-", "…": "...", "≤": "<=", "≥": ">=", "⪯": "<=", "≠": "!="},
    **{"‖": "||", "√": "sqrt", "∇": "grad ", "∞": "inf", "∘": ".*", "→": "->", "†": "+", "⁄": "/", "ᵀ": "'"},
    **{"⁻": "^-", "⁺": "+", "²": "^2", "³": "^3", "½": "1/2", "ẋ": "dx/dt", "λ": "lambda", "°": " deg", "′": "'"},
}


def _spelled(character: str) -> str:
    """In ASCII: γ is gamma, ₁ is 1, é is e. What has no such form, like a user's 角, gets its code point."""
    if character in _SPELLED:
        return _SPELLED[character]
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"] and "LETTER" in words:
        letter = words[words.index("LETTER") + 1].lower()
        return letter.capitalize() if "CAPITAL" in words else letter
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return plain or character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: Any) -> tuple[str, int]:
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error("lqrflow-spelled", _spell_out)


def spell_out_symbols() -> None:
    """Have standard output and error spell out what their encoding lacks. For programs, not for the library."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="lqrflow-spelled")


def as_printed(text: str) -> str:
    """What standard output will make of it, so that a table can be laid out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "lqrflow-spelled").decode(encoding)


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
