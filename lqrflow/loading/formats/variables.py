"""What every reader returns: a file's variables by name, each read only when it is asked for."""

from collections.abc import Callable, Iterable
from typing import Any, NoReturn

from flows.validation.errors import InputError

Variables = dict[str, Callable[[], Any]]  # a struct's fields are named "struct.field"
MAX_DEPTH = 8  # of structs within structs

EXPORT_ADVICE = "In MATLAB, run [A, B, C, D, Ts] = ssdata(sys); save('plant.mat', 'A', 'B', 'Ts')."


def ready(value: Any) -> Callable[[], Any]:
    return lambda: value


class Unreadable:
    """A variable that is no matrix. That is an error only if it is needed."""

    def __init__(self, name: str, kind: str, is_object: bool = False) -> None:
        self.name, self.kind, self.is_object = name, kind, is_object

    def __call__(self) -> NoReturn:
        remedy = EXPORT_ADVICE if self.is_object else "Save it as a plain numeric matrix."
        raise InputError(f"The variable {self.name} is {self.kind}, which cannot be read as a matrix. {remedy}")


class Texts(Unreadable):
    """A list of strings, such as the names of the states."""

    def __init__(self, name: str, lines: Iterable[Any]) -> None:
        super().__init__(name, "text")
        self.lines = [str(line).strip() for line in lines]


def of_array(name: str, array: Any) -> Callable[[], Any]:
    return Texts(name, array.ravel()) if array.dtype.kind == "U" else ready(array)
