"""A script as tokens. What a quote or a line end means depends on the brackets around it."""

import re
from typing import NamedTuple

OPENERS = {"if", "for", "parfor", "while", "switch", "try", "function", "unwind_protect", "arguments"}
CLOSERS = {"end", "end_try_catch", "end_unwind_protect"} | {f"end{word}" for word in OPENERS}
KEYWORDS = OPENERS | CLOSERS | {"elseif", "else", "case", "otherwise", "catch", "unwind_protect_cleanup"}
KEYWORDS |= {"break", "continue", "return", "do", "until"}
_ALSO_NAMES = {"do", "until", "arguments"}
_BEFORE_A_STATEMENT = {"else", "try", "do", "otherwise", "unwind_protect", "unwind_protect_cleanup"}

_TOKEN = re.compile(
    r"""
    (?P<blank>[^\S\n]+ | [%\#][^\n]* | \.\.\.[^\n]*(?:\n[ \t]*%[^\n]*)*\n?)
  | (?P<number>(?:[0-9]+(?:\.(?![*/\\^']|\.\.)[0-9]*)? | \.[0-9]+)(?:[eEdD][-+]?[0-9]+)?(?:[ijIJ]\b|[xXbB]\w+)?)
  | (?P<name>[^\W\d]\w*)
  | (?P<operator>\.[*/\\^]=? | \.' | [-+*/^<>=~!|&]= | && | \|\| | [-+*/\\^<>=~!|&:@.,;()\[\]{}'"\n])
  | (?P<fault>.)
    """,
    re.VERBOSE,
)
_SINGLE_QUOTED = re.compile(r"'(?:[^'\n]|'')*+'")
_DOUBLE_QUOTED = re.compile(r'"(?:[^"\n]|"")*+"')
_ESCAPED = re.compile(r'"(?:[^"\\\n]|\\.|"")*+"')  # Octave's, in which \" does not end the string
_AFTER_A_STRING = re.compile(r"[ \t]*(?:[),;\]}+]|$)", re.MULTILINE)
# `hold on` and `load -ascii x` are commands, but `a - b`, `a (1)` and `a =1` are not.
_COMMAND = re.compile(r"[ \t]++(?![=(\n,;%#]|\.\.\.|$|[-+*/\\^<>=~!&|:.]++\s|\.?[-+*/\\^|&]=|\+\+|--\W)")
_FOLDER = re.compile(r"[ \t]+(?!\.\.\.)[./\\]+[ \t]*(?:[,;%#]|$)", re.MULTILINE)  # as in `cd ..`
_WORD = re.compile(r"""(?:[ \t]|\.\.\.[^\n]*\n)*+((?:'[^'\n]*'|"[^"\n]*"|\([^()\n]*\)|[^\s,;%#])++)""")


class Token(NamedTuple):
    kind: str  # name, keyword, number, string, operator, word (of a command), stop (of a statement), fault or last
    text: str
    start: int
    is_spaced: bool  # from the one before


def without_block_comments(text: str) -> str:
    """Every other line keeps its number."""
    lines, depth = [], 0
    for line in text.split("\n"):
        depth += line.strip() in ("%{", "#{")
        lines.append("%" if depth else line)
        depth -= bool(depth) and line.strip() in ("%}", "#}")
    return "\n".join(lines)


class Scanner:
    def __init__(self, text: str) -> None:
        self.text, self.at, self.is_spaced = text, 0, False
        self.brackets: list[str] = []
        self.tokens = [Token("stop", "", 0, False)]

    def scan(self) -> list[Token]:
        while match := _TOKEN.match(self.text, self.at):
            kind, word = match.lastgroup or "", match[0]
            if kind == "blank" or (word == "\n" and self.brackets[-1:] == ["("]):
                self.at, self.is_spaced = match.end(), True
            elif kind == "name":
                self._name(word)
            elif kind == "operator":
                self._operator(word)
            else:
                self._add(kind, word)
        return [*self.tokens, Token("stop", "", self.at, False), Token("last", "", self.at, False)]

    def _add(self, kind: str, text: str) -> None:
        self.tokens.append(Token(kind, text, self.at, self.is_spaced))
        self.at, self.is_spaced = self.at + len(text), False

    def _starts_statement(self) -> bool:
        last = self.tokens[-1]
        return last.kind == "stop" or (last.kind == "keyword" and last.text in _BEFORE_A_STATEMENT)

    def _name(self, word: str) -> None:
        is_first = self._starts_statement()
        is_keyword = word in KEYWORDS and not self.brackets and self.tokens[-1].text != "."
        if is_keyword and word in _ALSO_NAMES:
            is_keyword = is_first and not re.compile(r"\w+[ \t]*=").match(self.text, self.at)
        self._add("keyword" if is_keyword else "name", word)
        if is_first and not is_keyword and (_COMMAND.match(self.text, self.at) or _FOLDER.match(self.text, self.at)):
            while found := _WORD.match(self.text, self.at):
                self.at = found.start(1)
                self._add("word", found[1])

    def _operator(self, word: str) -> None:
        if word == '"' or (word == "'" and not self._follows_a_value()):
            self._string(word)
        elif word == "!" and self._starts_statement():  # a line for the shell
            self.at = self._line_end()
        elif word in (",", ";", "\n") and not self.brackets:
            self._add("stop", word)
        else:
            if word in ("(", "[", "{"):
                is_index = word == "{" and self._follows_a_value()
                self.brackets.append("(" if is_index else word)
            elif word in (")", "]", "}") and self.brackets:
                self.brackets.pop()
            self._add("operator", word)

    def _follows_a_value(self) -> bool:
        """Within [ ] and { }, a blank begins another element."""
        last = self.tokens[-1]
        if self.is_spaced and self.brackets[-1:] in (["["], ["{"]):
            return False
        return last.kind in ("name", "number", "string") or last.text in (")", "]", "}", "'", ".'")

    def _string(self, quote: str) -> None:
        found = (_SINGLE_QUOTED if quote == "'" else _DOUBLE_QUOTED).match(self.text, self.at)
        if found and found[0].endswith('\\"') and not _AFTER_A_STRING.match(self.text, found.end()):
            found = _ESCAPED.match(self.text, self.at)
        if found:
            self._add("string", found[0])
        else:
            self._add("fault", self.text[self.at : self._line_end()])
            self.brackets.clear()

    def _line_end(self) -> int:
        end = self.text.find("\n", self.at)
        return len(self.text) if end < 0 else end
