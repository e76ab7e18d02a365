"""The variables of a script or a function at one moment."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from lqrflow.loading.script.library.values import Unknown, Value


@dataclass(eq=False)
class Changes:
    """What has been assigned since some moment, with the values of that moment. None is no variable."""

    before: dict[str, Value] = field(default_factory=dict)
    is_everything: bool = False


class Scope:
    def __init__(self, values: dict[str, Value] | None = None) -> None:
        self.values = values or {}
        self.others: Unknown | None = None  # what any other name may hold, after a statement that could set it
        self.globals: set[str] = set()
        self.unshared: set[str] = set()  # whose values nothing else refers to, so that they may change in place
        self._records: list[Changes] = []

    def assign(self, name: str, value: Value, is_unshared: bool = False) -> None:
        """None clears the variable."""
        for record in self._records:
            record.before.setdefault(name, self.values.get(name))
        if value is None:
            self.values.pop(name, None)
        else:
            self.values[name] = value
        (self.unshared.add if is_unshared else self.unshared.discard)(name)

    def clear(self) -> None:
        self.values, self.others, self.unshared = {}, None, set()
        for record in self._records:
            record.is_everything = True

    def forget_all(self, cause: Unknown) -> None:
        names = self.values
        self.clear()
        self.values, self.others = dict.fromkeys(names, cause), cause

    def forget(self, changes: Changes, cause: Unknown) -> None:
        """For changes that may or may not have happened."""
        if changes.is_everything:
            self.forget_all(self.others or cause)
        for name in changes.before:
            self.assign(name, cause)

    def undo(self, changes: Changes) -> None:
        if changes.is_everything:  # the rest is lost, and will be forgotten
            return
        for name, value in changes.before.items():
            self.assign(name, value)

    def record(self) -> Changes:
        self.unshared = set()
        self._records.append(Changes())
        return self._records[-1]

    def stop(self, changes: Changes) -> None:
        self._records.remove(changes)

    @contextmanager
    def recording(self) -> Iterator[Changes]:
        changes = self.record()
        try:
            yield changes
        finally:
            self.stop(changes)

    def snapshot(self) -> dict[str, Value]:
        self.unshared = set()
        return dict(self.values)
