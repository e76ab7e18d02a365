"""Which variable plays which role, and on what evidence. This is decided here for every format.

The user's choice comes first, then a script's own call of lqr, then what an object or a sampled pair proves, and
last a variable's name. A name is enough in a file made for the purpose. In a workspace it may mean something else.
"""

import re
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from flows.validation import arrays
from flows.validation.errors import InputError
from flows.validation.text import shape_text
from lqrflow.loading.formats.variables import Texts, Unreadable, struct_of
from lqrflow.loading.pairs import SUFFIX, choose_pair, partner, periods_of, same_plant, system_pairs
from lqrflow.loading.script.result import Call
from lqrflow.loading.workspace import ROLES, Workspace

PERIOD_NAMES = ("dt", "Ts", "tsam", "lti.tsam")
UNKNOWN_PERIOD = -1  # as MATLAB and Octave write it
SECONDS = {"nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3, "seconds": 1, "minutes": 60, "hours": 3600}
SECONDS |= {"days": 86400, "weeks": 7 * 86400, "months": 2629800, "years": 31557600}
_RESULTS = ("K", "A_K", "B_K", "C_K", "D_K")
_KNOWN = re.compile(rf"{'|'.join(ROLES)}|S|Ts|tsam|ABCD|nx|[A-D]{SUFFIX}|.*(names?|labels)|states|inputs", re.I)
_MEANINGS = {"Q": "the state weight", "R": "the input weight", "N": "the cross term", "Sigma": "the covariance Σ"}


class Evidence(Enum):
    option = auto()
    call = auto()  # of lqr or its kin
    proof = auto()  # by an object, a pair that is another sampled, or a name that spells it out
    purpose = auto()  # a name, in a file that holds only names that we know
    guess = auto()  # from a name alone, among others


class Period(NamedTuple):
    dt: float | bool
    reason: str
    evidence: Evidence
    way_out: str = ""  # for a user who knows better
    variable: str = ""  # if a name is all the evidence
    is_doubtful: bool = False  # unless the name of A bears it out


class Roles:
    def __init__(
        self, workspace: Workspace, given: list[Any], wants_continuous: bool | None, warn: Callable[[str], None]
    ) -> None:
        """`given` are the periods in the options. `wants_continuous` is None if the user has not said."""
        self.workspace, self.warn = workspace, warn
        stated = [workspace.peek(workspace.find("dt", alias)) for alias in PERIOD_NAMES]
        numbers = [np.asarray(value) for value in (*given, *stated) if value is not None and np.size(value) == 1]
        periods = [float(number.item()) for number in numbers if number.dtype.kind in "fiu"]
        self.choice = choose_pair(workspace, periods, wants_continuous)
        self.pair = self.choice.pair
        if self.choice.is_unusual and self.pair:
            self._note_unusual(self.pair.A, str(self.pair))
        self.is_called = bool(workspace.call and self.pair and workspace.call.names["A"] == self.pair.A)
        if self.pair is not None:
            workspace.look_beside(self.pair.A)
        self.model = workspace.call.model if workspace.call and self.is_called else self._object()
        if delay := workspace.part(self.model, "Delay"):
            workspace.read(delay)  # refuses

    def _note_unusual(self, A: str, pair: str) -> None:
        workspace = self.workspace
        workspace.notes.append(f"There is no A, and {pair} are the only such pair, so they were taken.")
        for role in ("Q", "R", "N"):
            if (name := partner(workspace, A, role)) and role not in workspace.chosen:
                self.warn(f"{name} in {workspace.path} is not used. --var {role}={name} takes it.")

    def _object(self) -> str | None:
        """The one that holds the pair, or that was made of it. It brings all of itself."""
        workspace = self.workspace
        if self.pair is None or workspace.system_of(self.pair.A) or "dt" in workspace.chosen:
            return workspace.system_of(self.pair.A) if self.pair else None
        twins = self._twins()
        if len({self._own_period(twin) for twin in twins}) != 1:
            return None
        return min(twins, key=lambda twin: (bool(workspace.part(twin, "Delay")), self._own(twin, "E") is not None))

    def _twins(self) -> list[str | None]:
        workspace, pair = self.workspace, self.pair
        others = [other for other in system_pairs(workspace) if pair and same_plant(workspace, pair, other)]
        return [workspace.system_of(other.A) for other in others]

    def _own(self, system: str | None, part: str) -> str | None:
        """Unless it is empty."""
        name = self.workspace.part(system, part)
        return name if name and self.workspace.read(name) is not None else None

    def evidence_for(self, name: str) -> Evidence:
        """That of a variable's name: whether its file, or its own struct, holds anything that we do not know."""
        workspace = self.workspace
        if name in workspace.chosen.values():
            return Evidence.option
        if workspace.system_of(name):
            return Evidence.proof
        if workspace.script and workspace.script.does_more:
            return Evidence.guess
        ours = _RESULTS if {"Ts", "dt"} <= workspace.variables.keys() else ()  # gain.mat has both
        for other, variable in workspace.variables.items():
            is_known = _KNOWN.fullmatch(other.rpartition(".")[2]) or isinstance(variable, Texts) or other in ours
            is_beside = other.startswith(struct_of(name)) and not workspace.system_of(f"{other}.")
            if is_beside and not is_known and (isinstance(variable, Unreadable) or workspace.peek(other) is not None):
                return Evidence.guess
        return Evidence.purpose

    def take(self, role: str) -> Any:
        """The value for Q, R, Sigma, discount, K0 or mask, if the file has one."""
        workspace, name = self.workspace, self.workspace.find(role)
        if workspace.call and role not in workspace.chosen:
            return self._beside_a_call(role, name, workspace.call.names)
        value = workspace.take(role, name)
        if name and value is not None and role in _MEANINGS and self._may_be_a_mistake(role, name):
            self._warn_of(role, name)
        return value

    def _beside_a_call(self, role: str, name: str | None, arguments: dict[str, str]) -> Any:
        """The call says all about the gain. Σ does not change that, and only it is taken from a name."""
        workspace = self.workspace
        if role in arguments:
            return workspace.take(role, arguments[role])
        if name is None or role in ("N", "K0") or (value := workspace.peek(name)) is None:
            return None
        n = len(np.atleast_1d(workspace.read(workspace.used["A"])))
        if role == "Sigma" and value.size in (1, n, n * n) and name not in arguments.values():
            self._warn_of(role, name)
            return workspace.take(role, name)
        self.warn(
            f"{name} in {workspace.path} is no argument of its call, and is not used. --var {role}={name} takes it."
        )
        return None

    def _may_be_a_mistake(self, role: str, name: str) -> bool:
        workspace, evidence = self.workspace, self.evidence_for(name)
        if role in ("Q", "R") and name[-1] != role:
            is_mixed = workspace.used["A"].rpartition(".")[2][0].isupper()
            return evidence is Evidence.guess or (evidence is Evidence.purpose and is_mixed and bool(workspace.script))
        has_partner = role == "Q" or (role == "R" and workspace.find("Q") is not None)  # alone, R may be a resistance
        return evidence is Evidence.guess and not has_partner

    def _warn_of(self, role: str, name: str) -> None:
        self.warn(
            f"{name} in {self.workspace.path} was taken as {_MEANINGS[role]}, by its name alone. "
            f"If it is that, say --var {role}={name}; if not, --var {role}= ignores it (variables= in Python)."
        )

    def cross_term(self, n: int, m: int) -> Any:
        """N may be a horizon, n the number of states and S a Riccati solution, so the shape decides."""
        workspace = self.workspace
        if "N" in workspace.chosen or workspace.call:
            return self.take("N")
        for alias in ("N", "S"):
            name = workspace.find("N", alias)
            if name is None or (value := workspace.peek(name, strict=alias == "N")) is None:
                if name and not isinstance(workspace.variables[name], Texts) and (alias == "S" or name == "N"):
                    workspace.notes.append(f"{name} was not used as the cross term: it is no matrix that is known.")
                continue
            fits = value.shape == (n, m) or (m == 1 and value.shape in ((n,), (1, n))) or value.size == n * m == 1
            fits = fits and not (n == m == 1 and name.rpartition(".")[2] == "n")
            is_doubtful = self.evidence_for(name) is Evidence.guess
            if fits or (alias == "N" and value.size > 1 and not is_doubtful):
                if is_doubtful and value.any():
                    self._warn_of("N", name)
                elif alias == "S":
                    workspace.notes.append(
                        f"{name} has the shape of the cross term, and was taken as N; --var N= drops it."
                    )
                workspace.used["N"] = name
                return value.reshape(n, m) if fits else value
            workspace.notes.append(
                f"{name} was not used: it is {shape_text(value.shape)}, and the cross term is {n}×{m}."
            )
        return None

    def mass_matrix(self, n: int) -> str | None:
        """The E of Eẋ = Ax + Bu. A bare n×n E may be that or something else, and only the user knows."""
        workspace = self.workspace
        if "E" in workspace.chosen:
            return workspace.chosen["E"] or None
        if workspace.call and self.is_called:
            return workspace.call.names.get("E")
        if (own := self._own(self.model, "E")) or workspace.system_of(workspace.scope):
            return own
        name = workspace.find("E")
        E = workspace.peek(name, strict=self.evidence_for(name or "") is Evidence.purpose)
        if np.shape(E) != (n, n) or np.array_equal(E, np.eye(n)):
            return None
        raise InputError(
            f"{workspace.path} has a square {name} that is not the identity. If the model is "
            f"E ẋ = Ax + Bu, pass --var E={name}. If {name} is something else, pass --var E= to ignore it."
        )

    def output_name(self, role: str) -> str | None:
        """C or D. That of the call's object comes first, and then one that goes with A, as Cd does with Ad."""
        workspace = self.workspace
        if role in workspace.chosen:
            return workspace.find(role)
        own = workspace.part(self.model, role) if self.is_called else None
        found = own or partner(workspace, workspace.used["A"], role) or workspace.find(role)
        return found or workspace.part(self.model, role)

    @property
    def seconds(self) -> float:
        """In the plant's unit of time."""
        name = self.workspace.part(self.model, "TimeUnit")
        unit = (self.workspace.texts(name) or ["seconds"])[0].lower() or "seconds"
        if unit not in SECONDS:
            raise InputError(f"{name} in {self.workspace.path} is {unit!r:.40}. Set it to a unit such as 'seconds'.")
        return SECONDS[unit]

    def period(self) -> Period | None:
        """What the file says of its time base."""
        workspace, sampling = self.workspace, self.choice.sampling
        if workspace.call and self.is_called and not workspace.chosen.get("dt"):
            return self._period_of(workspace.call)
        if sampling:
            other = sampling.discrete if self.pair == sampling.continuous else sampling.continuous
            dt = 0.0 if self.pair == sampling.continuous else sampling.period * self.seconds
            return Period(dt, str(sampling), Evidence.proof, f" The other pair is --var A={other.A}.")
        name = self.pair.A if self.pair else ""
        if "dt" not in workspace.chosen and (own := self._own_period(self.model)) is not None:
            dt = own is True or own * self.seconds
            if workspace.system_of(name):
                return Period(dt, f"{self.model}.Ts = {_shown(dt)}", Evidence.proof)
            return Period(dt, f"the object {self.model} has the same A and B", Evidence.proof, " --var dt= ignores it.")
        is_sampled = re.search(r"[Aa]_?(d|z|dis|disc)$", name)
        if workspace.call and not (
            workspace.chosen.get("dt") or is_sampled or re.search(r"(c|cont\w*|discrete)$", name)
        ):
            return self._period_of(workspace.call)
        stated = self._stated_period()
        if name.lower().endswith(("cont", "continuous")):
            return Period(0.0, "the name of A says so", Evidence.proof)
        if name.lower().endswith("discrete"):
            return Period((stated and stated.dt) or True, "the name of A says so", Evidence.proof)
        if stated is None or not stated.dt or stated.evidence is Evidence.option:
            return stated
        # A period beside several pairs may belong to any of them, and one beside Ac to its sampled form.
        may_come_later = name.lower().endswith("c") or (
            workspace.script and workspace.script.samples and not is_sampled
        )
        return None if self.choice.rivals or may_come_later else stated._replace(is_doubtful=not is_sampled)

    def _own_period(self, system: str | None) -> float | bool | None:
        name = self.workspace.part(system, "Ts", "lti.tsam")
        return None if name is None else self._as_period(name, self.workspace.peek(name))

    def _period_of(self, call: Call) -> Period:
        """dlqr does not say which. The period only labels the time, so a name will do."""
        workspace, dt = self.workspace, self._as_period("the period", call.period())
        if dt is not True:
            return Period((dt or 0.0) * self.seconds, call.reason, Evidence.proof if dt else Evidence.call)
        names = [workspace.part(twin, "Ts") for twin in self._twins()]
        for name in [*names, *(workspace.find("dt", alias) for alias in ("Ts", "dt", "tsam", "ts"))]:
            if (value := workspace.peek(name)) is not None and value.size == 1 and 0 < value.item() < np.inf:
                if name in names or self._bears_out(name or "", value.item()):
                    return Period(value.item(), f"{call.reason}, and {name} = {value.item():g}", Evidence.call)
                break
        return Period(True, call.reason, Evidence.call)

    def _bears_out(self, name: str, period: float) -> bool:
        """Whether this variable may be taken as the period of a call's plant. If that is unsure, it warns."""
        workspace = self.workspace
        if workspace.script is None or self.pair is None:
            return True
        proven = periods_of(workspace, self.pair.A, period)
        if any(np.isclose(period, other, atol=0) for other in proven):
            return True
        others = [other for other in (*proven, *workspace.script.periods) if not np.isclose(other, period, atol=0)]
        if others:
            self.warn(
                f"The period of the plant in {workspace.path} is not known: {name} = {period:g}, but it samples every "
                f"{others[0]:g}. Times are counted in steps. Name the period with --var dt=NAME (dt= in Python)."
            )
        elif workspace.script.samples or name in workspace.script.assigned_later:
            self.warn(
                f"{name} = {period:g} in {workspace.path} was taken as the plant's period, by its name alone. That "
                f"changes no gain. If it is that, say --var dt={name}; if not, --var dt= ignores it."
            )
        return not others

    def _stated_period(self) -> Period | None:
        """One in the plant's own struct overrules those outside it."""
        workspace = self.workspace
        names = [name for name in dict.fromkeys(workspace.find("dt", alias) for alias in PERIOD_NAMES) if name]
        names = [name for name in names if name.startswith(workspace.scope)] or names
        found = {}
        for name in names:
            value = workspace.peek(name) if self.evidence_for(name) is Evidence.guess else workspace.read(name)
            if self.evidence_for(name) is not Evidence.guess or np.size(value) == 1:
                found[name] = self._as_period(name, value)
        found = {name: dt for name, dt in found.items() if dt is not None}
        if len(set(map(bool, found.values()))) > 1:
            first, second = list(found)[:2]
            raise InputError(
                f"{first} and {second} in {workspace.path} disagree on whether the plant is continuous. "
                f"Choose with --var dt={first} or --var dt={second}."
            )
        for name, dt in found.items():
            way_out = f" If {name} is something else, pass --var dt=."
            return Period(dt or 0.0, f"{name} = {_shown(dt)}", self.evidence_for(name), way_out, name)
        return None

    def _as_period(self, name: str, raw: Any) -> float | bool | None:
        if raw is None:
            return None
        value = arrays.real_array(name, raw)
        if value.size != 1 or (value.item() < 0 and value.item() != UNKNOWN_PERIOD):
            shown = f"{value.item():g}" if value.size == 1 else shape_text(value.shape)
            raise InputError(
                f"{name} in {self.workspace.path} is {shown}, not a sampling period. Pass --var dt= to ignore it."
            )
        return True if value.item() == UNKNOWN_PERIOD or (raw.dtype.kind == "b" and value.item()) else value.item()


def _shown(dt: Any) -> str:
    return "true" if dt is True else format(dt, "g")
