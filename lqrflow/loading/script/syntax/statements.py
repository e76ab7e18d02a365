"""The grammar of statements and functions. A statement that fits no rule is kept, as one that could do anything."""

import re
from pathlib import Path

from flows.validation.errors import InputError
from lqrflow.loading.script.syntax import tree
from lqrflow.loading.script.syntax.operands import ExpressionParser, Fault
from lqrflow.loading.script.syntax.tokens import CLOSERS, OPENERS, Token, without_block_comments
from lqrflow.loading.script.syntax.tree import Block, Expression, Place, Statement

_UPDATES = ("+=", "-=", "*=", "/=", "^=", "|=", "&=", ".*=", "./=", ".\\=", ".^=")  # Octave's
NOT_UNDERSTOOD = "that statement is not valid MATLAB, as far as lqrflow knows it"


def parse(text: str, path: Path, is_main: bool) -> tree.Program:
    return Parser(tree.Source(path, without_block_comments(text.replace("−", "-")), is_main)).program()


class Parser(ExpressionParser):
    def __init__(self, source: tree.Source) -> None:
        super().__init__(source)
        self.functions: dict[str, tree.Function] = {}
        self.faults: list[tree.Opaque] = []
        self.in_function = False
        words = [token.text for token in self.tokens if token.kind == "keyword"]
        # In a file, either all functions have an end, or none.
        self.functions_end = sum(word in CLOSERS for word in words) >= sum(word in OPENERS for word in words)

    def program(self) -> tree.Program:
        body = self._block(None, set())
        return tree.Program(body, self.functions, self.calls, self.faults, len(self.tokens), self.source.path)

    def _block(self, opener: Token | None, enders: set[str]) -> Block:
        """Up to one of these keywords. With no opener, the end of the file will do."""
        block = []
        with self.nested(False):
            while not (self.token.kind == "keyword" and self.token.text in enders):
                if self.token.kind == "last":
                    if opener is None:
                        break
                    raise self._unclosed(opener)
                if self.token.kind == "stop":
                    self.advance()
                else:
                    block += self._statement()
        return block

    def _unclosed(self, opener: Token) -> InputError:
        hint = f" The cause may be {self.faults[-1].place}." if self.faults else ""
        return InputError(
            f"{self.source.path}: the `{opener.text}` in line {self.place_from(opener).line} has no `end`.{hint} "
            "Correct the script."
        )

    def _closed_block(self, opener: Token) -> Block:
        block = self._block(opener, CLOSERS)
        self.advance()
        return block

    def _statement(self) -> Block:
        first = self.token
        try:
            if first.kind == "keyword":
                return self._compound(self.advance())
            statement = self._simple(first)
            if self.token.kind not in ("stop", "keyword"):
                raise Fault
            return [statement]
        except Fault:
            while self.token.kind not in ("stop", "last"):
                self.advance()
            self.faults.append(tree.Opaque(self.place_from(first), NOT_UNDERSTOOD))
            return self.faults[-1:]

    def _simple(self, first: Token) -> Statement:
        if self.ahead().kind == "word":
            return self._command(first)
        if self._has_several_targets():
            targets = self._targets()
            value = self.expression()
            return tree.Assignment(self.place_from(first), targets, value)
        if update := self._increment():
            return update
        left = self.expression()
        if not isinstance(left, tree.Reference) or not (operator := self.accept("=", *_UPDATES)):
            return tree.Assignment(self.place_from(first), [], left)
        value = self.expression() if operator == "=" else tree.Chain(left, [(operator[:-1], self.expression())])
        return tree.Assignment(self.place_from(first), [left], value)

    def _command(self, first: Token) -> Statement:
        """`hold on` is hold('on')."""
        name, words = self.name(), tree.Step("command", [], [])
        while self.token.kind == "word":
            word = self.advance()
            words.arguments.append(tree.Quoted(re.sub("['\"]", "", word.text)))
            words.places.append(self.place_from(word))
        place = self.place_from(first)
        return tree.Assignment(place, [], tree.Reference(name, [words], place))

    def _increment(self) -> Statement | None:
        """Octave's k++ and ++k."""
        tokens = [self.ahead(count) for count in range(3)]
        names, signs = [token for token in tokens if token.kind == "name"], tokens[0].text + tokens[1].text
        signs = signs if signs in ("++", "--") else tokens[1].text + tokens[2].text
        if not names or signs not in ("++", "--") or self.ahead(3).kind != "stop":
            return None
        for _ in tokens:
            self.advance()
        target = tree.Reference(names[0].text, [], self.place_from(tokens[0]))
        return tree.Assignment(target.place, [target], tree.Chain(target, [(signs[0], 1.0)]))

    def _has_several_targets(self) -> bool:
        count = depth = int(self.token.text == "[")
        while depth and self.ahead(count).kind not in ("stop", "last"):
            depth += {"[": 1, "]": -1}.get(self.ahead(count).text, 0)
            count += 1
        return count > 0 and self.ahead(count).text == "="

    def _targets(self) -> list[tree.Reference | None]:
        targets = []
        self.expect("[")
        with self.nested(True):
            while not self.accept("]"):
                targets.append(None if self.accept("~") else self.reference())
                self.accept(",")
        self.expect("=")
        return targets

    def _compound(self, keyword: Token) -> Block:
        match keyword.text:
            case "if" | "switch":
                return [self._branches(keyword)]
            case "for" | "parfor":
                return [self._for(keyword)]
            case "while":
                place, condition = self._head(keyword)
                return [tree.While(place, condition, self._closed_block(keyword))]
            case "do":
                return [self._do(keyword)]
            case "try" | "unwind_protect":
                return [self._try(keyword)]
            case "break" | "continue" | "return":
                return [tree.Jump(self.place_from(keyword), keyword.text)]
            case "function":
                self._function(keyword)
                return []
            case "arguments":
                place, count = self.place_from(keyword), len(self.faults)
                self._closed_block(keyword)
                del self.faults[count:]
                return [tree.Opaque(place, "that block may set or convert the arguments")]
        raise Fault

    def _head(self, keyword: Token) -> tuple[Place, Expression]:
        condition = self.expression()
        return self.place_from(keyword), condition

    def _branches(self, opener: Token) -> Statement:
        place, subject = self._head(opener)
        again, last = ("elseif", "else") if opener.text == "if" else ("case", "otherwise")
        cases = [(place, subject, self._block(opener, {again, last, *CLOSERS}))]
        while (keyword := self.advance()).text in (again, last):
            where, condition = self._head(keyword) if keyword.text == again else (place, None)
            cases.append((where, condition, self._block(opener, {again, last, *CLOSERS})))
        return tree.Branches(place, None, cases) if opener.text == "if" else tree.Branches(place, subject, cases[1:])

    def _for(self, opener: Token) -> Statement:
        is_parenthesized, name = self.accept("("), self.name()
        self.expect("=")
        values = self.expression()
        if is_parenthesized:
            self.expect(")")
        return tree.For(self.place_from(opener), name, values, self._closed_block(opener))

    def _do(self, opener: Token) -> Statement:
        """Octave's loop, whose test comes last."""
        start, place, body = self.i, self.place_from(opener), self._block(opener, {"until"})
        where, condition = self._head(self.advance())
        if any(token.text == "continue" for token in self.tokens[start : self.i]):
            return tree.Opaque(place, "that loop has a continue, which lqrflow follows only in for and while")
        test = tree.Branches(where, None, [(where, condition, [tree.Jump(where, "break")])])
        return tree.While(place, 1.0, [*body, test])

    def _try(self, opener: Token) -> Statement:
        place, handler = self.place_from(opener), []
        body = self._block(opener, {"catch", "unwind_protect_cleanup", *CLOSERS})
        if (keyword := self.advance()).text not in CLOSERS:
            if keyword.text == "catch" and self.token.kind == "name" and self.ahead().kind == "stop":
                error = self.reference()
                handler.append(tree.Assignment(error.place, [error], tree.Unsupported("it holds an error")))
            handler += self._closed_block(opener)
        return tree.Try(place, body, handler)

    def _function(self, opener: Token) -> None:
        outputs = self.names_until("]") if self.accept("[") else [self.name()] if self.ahead().text == "=" else []
        self.accept("=")
        name = self.name()
        parameters = self.names_until(")") if self.accept("(") else []
        place, is_nested, self.in_function = self.place_from(opener), self.in_function, True
        self.functions[name] = function = tree.Function(parameters, outputs, [])  # before those nested in it
        body = self._closed_block(opener) if self.functions_end else self._block(None, {"function"})
        self.in_function = is_nested
        if is_nested:  # it shares the variables of the function around it
            body = [tree.Assignment(place, [], tree.Reference("evalin", [], place))]
        function.body.extend(body)
