"""A MATLAB script as a list of statements, without comments and continuation marks. Nothing is executed."""

import re
from collections.abc import Iterator
from typing import NamedTuple

LONGEST_QUOTE = 70  # characters
_TOKEN = re.compile(
    r"""
    (?P<continuation>\.\.\.[^\n]*\n?)
  | (?P<comment>[%\#][^\n]*)
  | (?P<string>(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*")
  | (?P<open>[(\[{])
  | (?P<close>[)\]}])
  | (?P<end>[;,\n])
  | (?P<other>[^.%\#'"()\[\]{};,\n]+|.)
    """,
    re.VERBOSE,
)


class Statement(NamedTuple):
    line: int  # where it starts, counted from 1
    text: str  # strings keep their quotes, and a matrix its line ends
    code: str  # the same with every string emptied

    def quoted(self) -> str:
        shown = " ".join(self.text.split())
        return f"line {self.line}, `{shown[:LONGEST_QUOTE]}{' …' * (len(shown) > LONGEST_QUOTE)}`"


def _without_block_comments(text: str) -> str:
    lines, depth = [], 0
    for line in text.split("\n"):
        depth += line.strip() in ("%{", "#{")
        lines.append("" if depth else line)
        depth -= bool(depth) and line.strip() in ("%}", "#}")
    return "\n".join(lines)


def statements(source: str) -> Iterator[Statement]:
    text: list[str] = []
    code: list[str] = []
    line = first_line = 1
    depth = 0  # of brackets, within which commas and line ends do not end a statement
    for token in _TOKEN.finditer(_without_block_comments(source) + "\n"):
        kind, word = token.lastgroup, token[0]
        depth = max(depth + (kind == "open") - (kind == "close"), 0)
        if kind == "end" and not depth:
            if "".join(text).strip():
                yield Statement(first_line, "".join(text).strip(), "".join(code).strip())
            text, code = [], []
        elif kind != "comment":
            first_line = first_line if text else line
            text.append(" " if kind == "continuation" else word)
            code.append("''" if kind == "string" else text[-1])
        line += word.count("\n")
    if text:  # a bracket that is never closed
        yield Statement(first_line, "".join(text).strip(), "".join(code).strip())
