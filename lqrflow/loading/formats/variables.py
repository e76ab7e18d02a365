"""What every reader returns: a file's variables by name, each read only when it is asked for."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from flows.validation.errors import InputError

Variables = dict[str, Callable[[], Any]]  # a struct's fields are named "struct.field"
MAX_DEPTH = 8  # of structs within structs
MOST_LISTED = 30

FORMATS = "Give a .mat, .m, Octave text, .npz, .json or .xlsx file, or a folder with A.csv, B.csv and so on."

_filters = threading.Lock()


def struct_of(name: str) -> str:
    """The part of a name up to its last dot, which is kept."""
    return name[: name.rfind(".") + 1]


def listed(names: list[str], separator: str = ", ") -> str:
    """For a message."""
    return separator.join(names[:MOST_LISTED]) + f"{separator}…" * (len(names) > MOST_LISTED)


def ready(value: Any) -> Callable[[], Any]:
    return lambda: value


class Headed(NamedTuple):
    """A matrix with the labels of its rows and the headings of its columns, which name states or inputs."""

    matrix: Any
    labels: list[list[str]]  # to the left and to the right. Either may hold the names, and the other units or remarks
    headings: list[str]


class Unreadable:
    """A variable that is no matrix. That is an error only if it is needed."""

    def __init__(self, name: str, kind: str, remedy: str = "Save it as a plain numeric matrix.") -> None:
        self.name, self.kind, self.remedy = name, kind, remedy

    def __call__(self) -> NoReturn:
        raise InputError(f"The variable {self.name} is {self.kind}, which cannot be read as a matrix. {self.remedy}")


class Undecoded(Unreadable):
    """A model that only MATLAB can read."""

    def __init__(self, name: str, kind: str) -> None:
        model = name if name.replace(".", "_").isidentifier() else "sys"
        remedy = f"In MATLAB, run [A, B, C, D, Ts] = ssdata({model}); save('plant.mat', 'A', 'B', 'Ts')."
        super().__init__(name, kind, remedy)


class Texts(Unreadable):
    """A list of strings, such as the names of the states."""

    def __init__(self, name: str, lines: Iterable[Any]) -> None:
        super().__init__(name, "text")
        self.lines = [str(line).strip() for line in lines]


class System(Unreadable):
    """A state-space object. Its matrices and period are variables beneath it, and their meaning is not in doubt."""

    def __init__(self, name: str) -> None:
        super().__init__(name, "a state-space object", f"Name one of its matrices, such as {name}.A.")


class Refusal:
    """A matrix that is there, but must not be used."""

    def __init__(self, message: str) -> None:
        self.message = message

    def __call__(self) -> NoReturn:
        raise InputError(self.message)


def of_array(name: str, array: Any) -> Callable[[], Any]:
    return Texts(name, array.ravel()) if array.dtype.kind == "U" else ready(array)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """The libraries raise all kinds of errors for a damaged file. The user gets one."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        raise InputError(
            f"{path} is damaged, or not what its name says ({error!s:.120}). Save it again. {FORMATS}"
        ) from error


@contextmanager
def without_warnings(category: type[Warning], module: str = "") -> Iterator[None]:
    """Silence a library's remarks on parts of a file that do not concern us.

    `warnings.catch_warnings` swaps the whole process's list of filters, which threads leave in disorder.
    This adds one narrow filter, and removes that one.
    """
    with _filters:
        before = list(warnings.filters)
        warnings.filterwarnings("ignore", category=category, module=module)
        ours = warnings.filters[0]
        try:
            yield
        finally:
            if ours not in before:
                with suppress(ValueError):
                    warnings.filters.remove(ours)  # type: ignore[attr-defined]
