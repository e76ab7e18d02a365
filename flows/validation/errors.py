"""What the library raises."""

import importlib
from typing import Any


class InputError(ValueError):
    """A `ValueError`: an argument cannot be used. The message says what was found and what to do.

    Attributes:
        argument: the name of the offending argument, where there is a single one.

    Example:
        >>> try:
        ...     lf.Problem(A=1, B=1, R=0)
        ... except lf.InputError as error:
        ...     print(error.argument)
        R
    """

    def __init__(self, message: str, argument: str | None = None) -> None:
        super().__init__(message)
        self.argument = argument


class Interrupted(KeyboardInterrupt):
    """A `KeyboardInterrupt`: Ctrl-C stopped a run.

    Attributes:
        trajectory: the part that was computed. For `ensemble` it is the `Ensemble`, with the finished runs.
        trajectories: that, and for `compare` the part of the flow too.

    Example:
        >>> def press_ctrl_c(progress):
        ...     raise KeyboardInterrupt
        >>> try:
        ...     lf.iterate(lf.examples.scalar(), lf.Gradient(), progress=press_ctrl_c)
        ... except lf.Interrupted as stop:
        ...     print(stop.trajectory.status)
        interrupted
    """

    def __init__(self, trajectory: Any, *others: Any) -> None:
        super().__init__("the part that was computed is in this exception's .trajectory")
        self.trajectory, self.trajectories = trajectory, (trajectory, *others)


def optional_module(name: str, user: str) -> Any:
    """A library that only this one function needs."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"{user} needs the package {name}. Install it with: pip install {name}") from error
