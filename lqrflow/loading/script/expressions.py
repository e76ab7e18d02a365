"""The value of an expression."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from lqrflow.loading.script.library import indexing, operators
from lqrflow.loading.script.library.budget import Budget
from lqrflow.loading.script.library.values import (
    Cell,
    Closure,
    Handle,
    NotKnown,
    String,
    Unknown,
    Value,
    first_unknown,
    is_true,
    scalar,
)
from lqrflow.loading.script.scope import Scope
from lqrflow.loading.script.syntax import tree
from lqrflow.loading.script.syntax.tree import Expression, Reference, Step

# What NumPy raises where MATLAB would complain of sizes, indices or arguments.
_MISFITS = (ValueError, IndexError, KeyError, TypeError, AttributeError, ArithmeticError)
MISFIT = "its sizes, indices or arguments do not fit, or lqrflow does not know that use"


class Evaluator(ABC):
    place: tree.Place  # of the statement under way
    program: tree.Program  # whose code is under way

    def __init__(self, budget: Budget) -> None:
        self.budget, self.scope = budget, Scope()
        self._end: tuple[Value, int, int] | None = None  # what `end` refers to: a value, and which of how many indices

    @abstractmethod
    def call(self, callee: Value, arguments: list[Value], count: int, written: Reference | None) -> list[Value]:
        """At least one output, and `count` of them, of the function with this name or handle."""

    @abstractmethod
    def handle(self, name: str) -> Handle:
        """The function that this name means here."""

    def unknown(self, reason: str) -> Unknown:
        return Unknown(self.place, reason)

    def attempt(self, function: Callable[..., Value], *arguments: Value) -> Value:
        """The result of a pure function, even on unknown arguments."""
        try:
            result = function(*arguments)
        except NotKnown as error:
            return self.unknown(str(error))
        except _MISFITS:
            return self.unknown(MISFIT)
        for value in result if isinstance(result, tuple) else (result,):
            array = value.items if isinstance(value, Cell) else value
            if isinstance(array, np.ndarray) and not any(value is argument for argument in arguments):
                self.budget.hold(array)
        return result

    def apply(self, function: Callable[..., Value], *arguments: Value) -> Value:
        return first_unknown(arguments) or self.attempt(function, *arguments)

    def truth(self, condition: Expression) -> bool | Unknown:
        return self.apply(is_true, self.value(condition))

    def values(self, expression: Expression, count: int) -> list[Value]:
        """For so many targets. With none, a call is a statement of its own."""
        if isinstance(expression, Reference):
            return self._reference(expression, count)
        value = self.value(expression)
        return [value] if count <= 1 else [self.unknown("it has too few outputs")] * count

    def value(self, expression: Expression) -> Value:
        self.budget.steps_left -= 1
        match expression:
            case float():
                return np.array([[expression]])
            case Reference():
                return self._reference(expression, 1)[0]
            case tree.Chain(first, rest):
                return self._chain(self.value(first), rest)
            case tree.Unary(operator, operand):
                return self.apply(operators.UNARY[operator], self.value(operand))
            case tree.Brackets(rows, is_cell):
                return self._brackets(rows, is_cell)
            case tree.Range(parts):
                return self.apply(operators.colon, *map(self.value, parts))
            case tree.Quoted(text, is_string):
                return String(text) if is_string else text
            case tree.Colon():
                return indexing.ALL
            case tree.Indexed(base, steps):
                return self._along(self.value(base), steps, 1)[0]
            case tree.Lambda():
                self.scope.unshared -= expression.names
                known = self.scope.values
                captured = {name: known[name] for name in expression.names if name in known}
                return Closure(expression, captured, self.program)
            case tree.FunctionName(name):
                return self.handle(name)
            case tree.Disputed(name, is_option):
                self.scope.assign(name, cause := self.unknown(f"there Octave changes {name}, and MATLAB does not"))
                return name if is_option else cause
        return self.unknown(expression.reason)

    def _chain(self, left: Value, rest: list[tuple[str, Expression]]) -> Value:
        for operator, operand in rest:
            if operand is None:
                left = self.apply(operators.UNARY[operator], left)
            elif operator in ("&&", "||"):
                left = self._short_circuit(left, operator == "||", operand)
            else:
                left = self.apply(operators.BINARY[operator], left, self.value(operand))
        return left

    def _short_circuit(self, left: Value, decisive: bool, operand: Expression) -> Value:
        first = self.apply(is_true, left)
        result = first if first is decisive else self.truth(operand)
        return first_unknown((first, result)) or scalar(result)

    def _brackets(self, rows: list[list[Expression]], is_cell: bool) -> Value:
        if is_cell:
            items = [[self.value(entry) for entry in row] for row in rows]
            is_list = any(isinstance(e, Reference) and e.steps and e.steps[-1].kind == "{" for row in rows for e in row)
            unknown = first_unknown(item for row in items for item in row) if is_list else None  # as c{:} is
            return unknown or self.attempt(Cell.of, items)
        values = [self._row(row) for row in rows]
        return first_unknown(value for row in values for value in row) or self.attempt(operators.brackets, values)

    def _row(self, row: list[Expression]) -> list[Value]:
        if all(isinstance(entry, float) for entry in row):
            self.budget.steps_left -= len(row) / 10
            return [np.array([row])]
        return [self.value(entry) for entry in row]

    def _reference(self, reference: Reference, count: int) -> list[Value]:
        name, steps = reference.name, reference.steps
        if name == "end" and self._end is not None:
            return [self.apply(indexing.last_index, *self._end)] * max(count, 1)
        if (value := self.scope.values.get(name)) is not None:
            if not steps:
                self.scope.unshared.discard(name)
            return self._along(value, steps, count)
        is_call = bool(steps) and steps[0].kind in ("(", "command")
        if not is_call and count and self.scope.others:
            return [self.scope.others] * count
        arguments, rest = ([*map(self.value, steps[0].arguments)], steps[1:]) if is_call else ([], steps)
        outputs = self.call(name, arguments, 1 if rest else count, reference)
        return self._along(outputs[0], rest, count) if rest else outputs

    def _along(self, value: Value, steps: list[Step], count: int) -> list[Value]:
        for step in steps:
            if step.kind == "command":
                self.scope.forget_all(self.unknown("that statement uses a variable as a command"))
            elif step.kind == "(" and isinstance(value, Closure | Handle):
                is_last = step is steps[-1]
                outputs = self.call(value, [*map(self.value, step.arguments)], count if is_last else 1, None)
                if is_last:
                    return outputs
                value = outputs[0]
            else:
                value = self.apply(indexing.part, value, step.kind, *self.indices(value, step))
        return [value] if count <= 1 else [first_unknown([value]) or self.unknown("it has too few outputs")] * count

    def indices(self, value: Value, step: Step) -> list[Value]:
        outer, indices = self._end, []
        for position, argument in enumerate(step.arguments):
            self._end = outer if step.kind == "." else (value, position, len(step.arguments))
            indices.append(self.value(argument))
        self._end = outer
        return indices
