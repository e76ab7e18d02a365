"""Values that are computed when first read."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class lazy:
    """`functools.cached_property` without its lock, which in Python 3.11 would make all threads take turns."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self.compute, self.name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            return self
        value = instance.__dict__[self.name] = self.compute(instance)
        return value

    def value_for(self, instance: Any) -> Any:
        """What reading this attribute gives, even where a subclass has replaced it."""
        if self.name not in instance.__dict__:
            instance.__dict__[self.name] = self.compute(instance)
        return instance.__dict__[self.name]


class remembered(Generic[T]):
    """A function of one object, which keeps the result. Unlike an attribute, it adds no name to a public class."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute, self.key, self.__doc__ = compute, f"_{compute.__name__}", compute.__doc__

    def __call__(self, instance: Any) -> T:
        if not hasattr(instance, self.key):
            self.keep(instance, self.compute(instance))
        return vars(instance)[self.key]

    def keep(self, instance: Any, value: T) -> None:
        vars(instance)[self.key] = value
