"""The grammar of expressions, with MATLAB's precedence: −2^2 is −4, and [1 −2] has two entries."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from flows.validation.errors import InputError
from lqrflow.loading.script.syntax import tree
from lqrflow.loading.script.syntax.tokens import Scanner, Token
from lqrflow.loading.script.syntax.tree import Expression, Place, Source, Step

MOST_NESTING = 40  # of brackets, signs and blocks together
_LOOSEST_FIRST = ["||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / \\ .* ./ .\\"]
_LEVELS = {operator: level for level, operators in enumerate(_LOOSEST_FIRST) for operator in operators.split()}
_SIGNS = ("+", "-", "~", "!")
_TWO_READINGS = "MATLAB and Octave group a^-b^c differently, so it needs parentheses"


class Fault(Exception):
    """The tokens here fit no rule."""


class ExpressionParser:
    def __init__(self, source: Source) -> None:
        self.source, self.tokens, self.i = source, Scanner(source.text).scan(), 1
        self.token = self.tokens[1]
        self.depth, self.in_brackets = 0, False
        self.calls: list[tree.Reference] = []

    def advance(self) -> Token:
        token, self.i = self.token, min(self.i + 1, len(self.tokens) - 1)
        self.token = self.tokens[self.i]
        return token

    def ahead(self, count: int = 1) -> Token:
        return self.tokens[min(self.i + count, len(self.tokens) - 1)]

    def accept(self, *texts: str) -> str | None:
        return self.advance().text if self.token.text in texts and self.token.kind != "word" else None

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise Fault

    def name(self) -> str:
        if self.token.kind != "name":
            raise Fault
        return self.advance().text

    def place_from(self, first: Token) -> Place:
        last = self.tokens[self.i - 1]
        return Place(self.source, first.start, last.start + len(last.text))

    @contextmanager
    def nested(self, in_brackets: bool) -> Iterator[None]:
        if self.depth >= MOST_NESTING:
            raise InputError(
                f"{self.source.path}, line {self.place_from(self.token).line}: brackets and blocks are nested past "
                f"the limit of {MOST_NESTING}. Split the statement."
            )
        outer, self.in_brackets, self.depth = self.in_brackets, in_brackets, self.depth + 1
        try:
            yield
        finally:
            self.in_brackets, self.depth = outer, self.depth - 1

    def expression(self, loosest: int = 0) -> Expression:
        left = self._signed()
        while (level := self._level()) >= loosest:
            rest = []
            while self._level() == level:
                rest.append((self.advance().text, self.expression(level + 1)))
            left = _range([left, *(part for _, part in rest)]) if level == _LEVELS[":"] else tree.Chain(left, rest)
        return left

    def _level(self) -> int:
        """Of the binary operator that comes next, or −1."""
        token = self.token
        begins_element = self.in_brackets and token.is_spaced and token.text in _SIGNS and not self.ahead().is_spaced
        return -1 if begins_element or token.kind != "operator" else _LEVELS.get(token.text, -1)

    def _signed(self) -> Expression:
        if not (sign := self.accept(*_SIGNS)):
            return self._power()
        is_doubled = sign in "+-" and self.token.text == sign and not self.token.is_spaced
        following = self.ahead()
        with self.nested(self.in_brackets):
            operand = self._signed()
        if is_doubled and following.kind == "name":
            return tree.Disputed(following.text, is_option=False)
        return -operand if sign == "-" and isinstance(operand, float) else tree.Unary(sign, operand)

    def _power(self) -> Expression:
        base, rest, was_signed, is_ambiguous = self._operand(), [], False, False
        while operator := self.accept("^", ".^", "'", ".'"):
            is_power = "^" in operator
            is_ambiguous |= is_power and was_signed
            was_signed |= is_power and self.token.text in _SIGNS
            rest.append((operator, self._exponent() if is_power else None))
        if is_ambiguous:
            return tree.Unsupported(_TWO_READINGS)
        return tree.Chain(base, rest) if rest else base

    def _exponent(self) -> Expression:
        if not (sign := self.accept(*_SIGNS)):
            return self._operand()
        with self.nested(self.in_brackets):
            return tree.Unary(sign, self._exponent())

    def _operand(self) -> Expression:
        first = self.token
        if first.kind == "number":
            return _number(self.advance().text)
        if first.kind == "name":
            return self.reference()
        if first.kind == "string":
            return tree.Quoted(
                self.advance().text[1:-1].replace(2 * first.text[0], first.text[0]), first.text[0] == '"'
            )
        if self.accept("@"):
            return self._handle()
        if not (opening := self.accept("(", "[", "{")):
            raise Fault
        base = self._parenthesized() if opening == "(" else self._brackets(opening)
        return tree.Indexed(base, steps) if (steps := self._steps()) else base

    def _parenthesized(self) -> Expression:
        with self.nested(False):
            inner = self.expression()
        self.expect(")")
        return inner

    def reference(self) -> tree.Reference:
        first = self.token
        reference = tree.Reference(self.name(), self._steps(), self.place_from(first))
        if reference.steps and reference.steps[0].kind == "(":
            self.calls.append(reference)
        return reference

    def _steps(self) -> list[Step]:
        steps = []
        while not (self.in_brackets and self.token.is_spaced) and (kind := self.accept("(", "{", ".")):
            if kind != ".":
                steps.append(self._arguments(kind))
            else:
                steps.append(Step(".", [self._parenthesized() if self.accept("(") else tree.Quoted(self.name())], []))
        return steps

    def _arguments(self, opening: str) -> Step:
        step, closing = Step(opening, [], []), ")" if opening == "(" else "}"
        with self.nested(False):
            while not self.accept(closing):
                if step.arguments:
                    self.expect(",")
                if self.token.kind == "name" and self.ahead().text == "=":
                    step.arguments.append(tree.Disputed(self.name(), is_option=True))
                    step.places.append(self.place_from(self.advance()))
                first = self.token
                is_whole = self.ahead().text in (",", closing) and self.accept(":")
                step.arguments.append(tree.Colon() if is_whole else self.expression())
                step.places.append(self.place_from(first))
        return step

    def _brackets(self, opening: str) -> Expression:
        rows: list[list[Expression]] = [[]]
        is_separated = True
        with self.nested(True):
            while not self.accept("]" if opening == "[" else "}"):
                if self.accept(";", "\n"):
                    rows.append([])
                    is_separated = True
                elif self.accept(","):
                    is_separated = True
                elif is_separated or self.token.is_spaced:
                    rows[-1].append(self.expression())
                    is_separated = False
                else:
                    raise Fault
        return tree.Brackets([row for row in rows if row], is_cell=opening == "{")

    def _handle(self) -> Expression:
        if not self.accept("("):
            return tree.FunctionName(self.reference().place.text)
        parameters, start = self.names_until(")"), self.i
        with self.nested(self.in_brackets):
            body = self.expression()
        return tree.Lambda(parameters, body, {token.text for token in self.tokens[start : self.i]})

    def names_until(self, closing: str) -> list[str]:
        names = []
        while not self.accept(closing):
            names.append(self.accept("~") or self.name())
            self.accept(",")
        return names


def _number(text: str) -> Expression:
    try:
        return float(re.sub("[dD]", "e", text))
    except ValueError:
        return tree.Unsupported(f"{text:.20} is a complex number or an integer type")


def _range(parts: list[Expression]) -> Expression:
    return tree.Range(parts) if len(parts) <= 3 else tree.Unsupported("it has a range of ranges")
