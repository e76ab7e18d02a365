"""What the library raises."""

from typing import Any


class InputError(ValueError):
    """An argument cannot be used. The message says what was found and what to do.

    `argument` names the offending argument where there is a single one.
    """

    def __init__(self, message: str, argument: str | None = None) -> None:
        super().__init__(message)
        self.argument = argument


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `trajectory` holds the part that was computed.

    `trajectories` holds that, and for `compare` the part of the flow too.
    """

    def __init__(self, trajectory: Any, *others: Any) -> None:
        super().__init__("the part that was computed is in this exception's .trajectory")
        self.trajectory, self.trajectories = trajectory, (trajectory, *others)
