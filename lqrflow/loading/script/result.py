"""What reading a script gives."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from lqrflow.loading.formats.variables import Variables


class Call(NamedTuple):
    """A script's own call of lqr, or of its kin."""

    reason: str
    names: dict[str, str]  # the variable for each role that it fills
    period: Callable[[], Any]  # 0, the period, or −1
    model: str | None  # the object that it is given
    weights_are_derived: bool  # so that none can be replaced by itself


class Script(Variables):
    """A script's variables, as they are at its call if it has one, and otherwise at its end."""

    call: Call | None = None
    samples = False  # whether it may have sampled its plant, so that a period need not be that of A
    does_more = False  # than to set variables, such as plotting or simulating
    warnings: Sequence[str] = ()
