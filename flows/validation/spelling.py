"""Symbols in ASCII, for a stream whose encoding lacks them."""

import codecs
import sys
import unicodedata
from typing import Any

ERROR_HANDLER = "lqrflow-spelled"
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


codecs.register_error(ERROR_HANDLER, _spell_out)


def spelled_for(encoding: str, text: str) -> str:
    return text.encode(encoding, ERROR_HANDLER).decode(encoding)


def as_printed(text: str) -> str:
    """With what standard output cannot encode spelled out."""
    return spelled_for(getattr(sys.stdout, "encoding", None) or "utf-8", text)


class Message(str):
    """A text that `print` can show in any encoding. As a value it keeps its symbols."""

    __slots__ = ()

    def __new__(cls, text: str) -> "Message":
        return super().__new__(cls, "".join(text))  # str() would spell another message out

    def __str__(self) -> str:
        return as_printed(self)
