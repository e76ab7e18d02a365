"""Assignments, conditions and loops.

Where it is not known whether statements run, they are tried, and all that they assign becomes unknown.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from lqrflow.loading.script.expressions import Evaluator
from lqrflow.loading.script.library import indexing
from lqrflow.loading.script.library.budget import MOST_STEPS, TOO_LONG, Budget
from lqrflow.loading.script.library.values import EMPTY, Cell, Unknown, Value, first_unknown, is_true, number, numbers
from lqrflow.loading.script.scope import Changes
from lqrflow.loading.script.syntax import tree
from lqrflow.loading.script.syntax.tree import Block, Expression, Reference, Step

Jump = str | None  # break, continue or return, with which a block was left


class Halt(Exception):
    """The script itself stops here, as at error(…)."""


class Endless(Exception):
    """The script cannot be followed to its end. The argument is the `Unknown` that says why."""


class Runner(Evaluator):
    def __init__(self, budget: Budget) -> None:
        super().__init__(budget)
        self.doubt: Unknown | None = None  # why the present statement may not run at all
        self.skips_loops = False  # once their results no longer matter
        # For a loop and for a function that may have been left by now: the cause, and the changes since.
        self._left: dict[str, tuple[Unknown, Changes]] = {}

    def run_body(self, body: Block) -> None:
        """Of a script or a function."""
        with self._leavable("return"):
            self._run(body)

    def _run(self, block: Block) -> Jump:
        for statement in block:
            self.place = statement.place
            self.budget.steps_left -= 1
            if self.budget.steps_left < -MOST_STEPS:  # even trying each loop once or twice takes too long
                raise Endless(self.unknown(TOO_LONG))
            if jump := self._statement(statement):
                return jump
        return None

    def _statement(self, statement: tree.Statement) -> Jump:
        match statement:
            case tree.Assignment(_, targets, value):
                self._assignment(targets, value)
            case tree.Branches():
                return self._branches(statement)
            case tree.For():
                return self._for(statement)
            case tree.While():
                return self._while(statement)
            case tree.Try(_, body, handler):
                for block in (body, handler):
                    self._maybe([block], Unknown(statement.place, "an error may or may not occur there"), False)
            case tree.Jump(_, word):
                return word
            case tree.Opaque(_, reason):
                self.scope.forget_all(self.unknown(reason))
        return None

    def _assignment(self, targets: list[Reference | None], expression: Expression) -> None:
        is_shown = isinstance(expression, Reference) and not expression.steps and expression.name in self.scope.values
        values = self.values(expression, len(targets))
        if not targets and not is_shown and values[0] is not None:
            self.scope.assign("ans", values[0])
        deletes = isinstance(expression, tree.Brackets) and not expression.rows and not expression.is_cell
        for target, value in zip(targets, values, strict=False):
            if target is not None and target.steps:
                old, in_place = (
                    self.scope.values.get(target.name, self.scope.others),
                    target.name in self.scope.unshared,
                )
                self.scope.assign(target.name, self._changed(old, target.steps, value, deletes, in_place), True)
            elif target is not None:
                self.scope.assign(target.name, value)

    def _changed(self, old: Value, steps: list[Step], new: Value, deletes: bool, in_place: bool) -> Value:
        """The whole value after an assignment to a part of it."""
        step, indices = steps[0], self.indices(EMPTY if old is None else old, steps[0])
        if unknown := first_unknown([old, *indices]):
            return unknown
        if len(steps) > 1:
            is_absent = old is None or old is EMPTY or (isinstance(old, dict) and str(indices[0]) not in old)
            inner = None if is_absent else self.apply(indexing.part, old, step.kind, *indices)
            new = self._changed(inner, steps[1:], new, deletes, False)
        elif deletes and step.kind == "(":
            return self.apply(indexing.without_part, old, *indices)
        if step.kind == "(" and isinstance(new, Unknown):
            return new
        if step.kind == "(" and isinstance(new, dict):
            return self.unknown(indexing.STRUCT_ARRAY)
        return self.attempt(indexing.with_part, old, step.kind, indices, new, in_place)

    def _branches(self, statement: tree.Branches) -> Jump:
        subject = None if statement.subject is None else self.value(statement.subject)
        open_blocks, cause = [], None
        for self.place, condition, block in statement.cases:
            holds = True if condition is None else self._holds(subject, self.value(condition))
            if holds is True and cause is None:
                return self._run(block)
            if isinstance(holds, Unknown):
                cause = cause or _because_of(holds, self.place)
            if holds is not False:
                open_blocks.append(block)
            if holds is True:
                break
        if cause is not None:
            self._maybe(open_blocks, cause)
        return None

    def _holds(self, subject: Value, case: Value) -> bool | Unknown:
        return self.apply(is_true, case) if subject is None else self.apply(_matches, subject, case)

    def _maybe(self, blocks: list[Block], cause: Unknown, is_whole: bool = True) -> list[Changes]:
        """One of these runs, or none. Unless it `is_whole`, it may stop halfway, and the script go on."""
        tried, jumps = [], []
        for block in blocks:
            with self.in_doubt(cause), self.scope.recording() as changes:
                try:
                    jumps.append(self._run(block))
                    tried.append(changes)
                except Halt:
                    tried += [changes] * (changes.is_everything or not is_whole)
            self.scope.undo(changes)
        for changes in tried:
            self.scope.forget(changes, cause)
        for jump in filter(None, jumps):
            what = "return" if jump == "return" else "loop"
            if what not in self._left:
                self._left[what] = cause, self.scope.record()
        return tried

    @contextmanager
    def in_doubt(self, cause: Unknown) -> Iterator[None]:
        outer, self.doubt = self.doubt, self.doubt or cause
        try:
            yield
        finally:
            self.doubt = outer

    @contextmanager
    def _leavable(self, what: str) -> Iterator[list[Unknown]]:
        """What is assigned after a jump that may have happened is forgotten at the end. The list gets the cause."""
        outer, scope, causes = self._left.pop(what, None), self.scope, list[Unknown]()
        try:
            yield causes
        finally:
            if what in self._left:
                cause, changes = self._left.pop(what)
                scope.stop(changes)
                scope.forget(changes, cause)
                causes.append(cause)
            if outer is not None:
                self._left[what] = outer

    def _for(self, loop: tree.For) -> Jump:
        values = self.apply(_columns, self.value(loop.values))
        if isinstance(values, Unknown):
            return self._some_rounds(loop, _because_of(values, loop.place))
        if not values.size:
            self.scope.assign(loop.name, self.unknown("that loop is empty"))
            return None
        for j in range(values.shape[1]):
            self.scope.assign(loop.name, values[:, j : j + 1])
            is_over, jump = self._round(loop, rounds_left=values.shape[1] - j)
            if is_over:
                return jump
        return None

    def _while(self, loop: tree.While) -> Jump:
        while True:
            self.place = loop.place
            holds = self.truth(loop.condition)
            if holds is not True:
                return None if holds is False else self._some_rounds(loop, _because_of(holds, loop.place))
            is_over, jump = self._round(loop, rounds_left=1)
            if is_over:
                return jump

    def _round(self, loop: tree.For | tree.While, rounds_left: int) -> tuple[bool, Jump]:
        """Whether the loop is over after it, and with which jump."""
        self.budget.steps_left -= 1
        if self.skips_loops or self.budget.steps_left < rounds_left * (1 + len(loop.body)):
            cause = "that loop comes after the design, and was not followed" if self.skips_loops else TOO_LONG
            return True, self._some_rounds(loop, Unknown(loop.place, cause))
        with self._leavable("loop") as causes:
            jump = self._run(loop.body)
        if causes:
            if jump == "return":  # unless the loop was left before
                self._maybe([[tree.Jump(loop.place, jump)]], causes[0])
            return True, self._some_rounds(loop, causes[0])
        return jump in ("break", "return"), jump if jump == "return" else None

    def _some_rounds(self, loop: tree.For | tree.While, cause: Unknown) -> Jump:
        """Any number of them. What one forgets can open other branches to the next, so this goes on until it is all."""
        forgotten: set[str] = set()
        while True:
            if isinstance(loop, tree.For):
                self.scope.assign(loop.name, cause)
            with self._leavable("loop") as causes:
                tried = self._maybe([loop.body], cause)
            names = {name for changes in tried for name in changes.before}
            names |= {"" for changes in tried if changes.is_everything}
            if names <= forgotten:
                break
            forgotten |= names
        may_end = isinstance(loop, tree.For) or causes or not tried or "return" in self._left or self.doubt
        if not may_end and self.truth(loop.condition) is True:  # type: ignore[union-attr]
            raise Endless(Unknown(loop.place, f"that loop never ends, and the limit is {MOST_STEPS:,} steps"))
        return None


def _because_of(unknown: Unknown, head: tree.Place) -> Unknown:
    origin = unknown.reason if unknown.place == head else f"see {unknown.place}"
    return Unknown(head, f"whether or how often that runs is not known ({origin})")


def _columns(value: Value) -> np.ndarray:
    return numbers(value).astype(value.dtype)


def _matches(subject: Value, case: Value) -> bool:
    if isinstance(case, Cell):
        return any(_matches(subject, item) for item in case.items.flat)
    if isinstance(subject, str) and isinstance(case, str):
        return subject == case
    return number(subject) == number(case)
