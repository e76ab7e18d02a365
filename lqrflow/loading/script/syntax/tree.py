"""The kinds of expressions and statements."""

import re
from bisect import bisect_left
from pathlib import Path
from typing import Any, NamedTuple

LONGEST_QUOTE = 70  # characters


class Source:
    def __init__(self, path: Path, text: str, is_main: bool) -> None:
        self.path, self.text, self.is_main = path, text, is_main
        self.line_ends = [match.start() for match in re.finditer("\n", text)]


class Place(NamedTuple):
    """A stretch of a script."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return bisect_left(self.source.line_ends, self.start) + 1

    @property
    def text(self) -> str:
        whole = self.source.text[self.start : min(self.end, self.start + 10 * LONGEST_QUOTE)]
        shown = " ".join(re.sub(r"(?m)\.\.\..*|(?<=\s)%.*", "", whole).split())
        return shown[:LONGEST_QUOTE] + " …" * (len(shown) > LONGEST_QUOTE)

    def __str__(self) -> str:
        file = "" if self.source.is_main else f" of {self.source.path.name}"
        return f"line {self.line}{file}, `{self.text}`"


Expression = Any  # a float, or one of the next classes


class Quoted(NamedTuple):
    text: str
    is_string: bool = False  # in double quotes


class Unsupported(NamedTuple):
    reason: str


class Colon(NamedTuple):
    """A whole row or column, as an index."""


class Brackets(NamedTuple):
    rows: list[list[Expression]]
    is_cell: bool


class Unary(NamedTuple):
    operator: str
    operand: Expression


class Chain(NamedTuple):
    """Operators of one precedence, applied from left to right. A transpose has the operand None."""

    first: Expression
    rest: list[tuple[str, Expression]]


class Range(NamedTuple):
    parts: list[Expression]  # start and stop, or start, step and stop


class Step(NamedTuple):
    """(…), {…} or a field, whose one argument is its name."""

    kind: str
    arguments: list[Expression]
    places: list[Place]


class Reference(NamedTuple):
    """A variable or a function, with any indices and fields."""

    name: str
    steps: list[Step]
    place: Place


class Indexed(NamedTuple):
    """Any other value with such steps, as Octave allows."""

    base: Expression
    steps: list[Step]


class Disputed(NamedTuple):
    """f(name=value) or --name, in which Octave changes the variable and MATLAB does not."""

    name: str
    is_option: bool


class Lambda(NamedTuple):
    parameters: list[str]
    body: Expression
    names: set[str]  # that the body mentions


class FunctionName(NamedTuple):
    name: str


Statement = Any  # one of the next classes
Block = list[Statement]


class Assignment(NamedTuple):
    place: Place
    targets: list[Reference | None]  # none for an expression alone; None is ~
    value: Expression


class Branches(NamedTuple):
    """if and switch. The last condition is None for else and otherwise."""

    place: Place
    subject: Expression | None  # of a switch
    cases: list[tuple[Place, Expression | None, Block]]


class For(NamedTuple):
    place: Place
    name: str
    values: Expression
    body: Block


class While(NamedTuple):
    place: Place
    condition: Expression
    body: Block


class Try(NamedTuple):
    place: Place
    body: Block
    handler: Block


class Jump(NamedTuple):
    place: Place
    word: str  # break, continue or return


class Opaque(NamedTuple):
    """A statement that is not understood, and so could do anything."""

    place: Place
    reason: str


class Function(NamedTuple):
    parameters: list[str]
    outputs: list[str]
    body: Block


class Program(NamedTuple):
    body: Block
    functions: dict[str, Function]
    calls: list[Reference]  # everything that is written like one
    faults: list[Opaque]
    size: int  # in tokens
    path: Path

    @property
    def main_function(self) -> Function | None:
        """That of a function file."""
        return None if self.body else next(iter(self.functions.values()), None)
