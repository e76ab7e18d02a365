"""Which A and B a file means, where it holds them under other names, or both before and after sampling."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flows.types import Floats
from flows.validation.errors import InputError
from flows.validation.text import time_base_text
from lqrflow.loading.formats.variables import struct_of
from lqrflow.loading.sampling import sampling_period
from lqrflow.loading.workspace import Workspace

_USUAL = re.compile(r"(.*\.)?([AaBb])(_?(?:d|dis|disc|discrete|z|c|cont|continuous|f|num|lin|sys))", re.IGNORECASE)


class Pair(NamedTuple):
    A: str
    B: str | None

    def __str__(self) -> str:
        return f"{self.A} and {self.B}"


class Sampling(NamedTuple):
    """The proof that one pair is the other, sampled."""

    continuous: Pair
    discrete: Pair
    period: float

    def __str__(self) -> str:
        return f"{self.discrete.A} is {self.continuous.A} sampled every {self.period:g}"


class Choice(NamedTuple):
    pair: Pair | None
    sampling: Sampling | None = None  # in which the pair takes part
    rivals: tuple[Pair, ...] = ()  # other pairs, of which nothing is proved


def choose_pair(workspace: Workspace, periods: list[float], wants_continuous: bool | None) -> Choice:
    """`periods` are those that the file or the user names. `wants_continuous` is None if the user has not said."""
    plain, usual, chosen = _plain_pair(workspace), _usual_pairs(workspace), _chosen_pair(workspace)
    candidates = [plain, *(pair for pair in usual if struct_of(pair.A) == struct_of(plain.A))] if plain else usual
    if not chosen and not plain and workspace.systems and workspace.find("ABCD") is None:
        return _choose_system(workspace, usual, wants_continuous)
    everything = list(dict.fromkeys([*candidates, chosen] if chosen else candidates))
    samplings = list(_samplings(workspace, everything, periods))
    if chosen:
        return _with_proof(workspace, chosen, samplings)
    for sampling in samplings:
        both = sampling.continuous, sampling.discrete
        if plain in both or set(candidates) <= set(both):
            return Choice(sampling.continuous if wants_continuous else sampling.discrete, sampling)
    if plain or len(candidates) < 2:
        return Choice(next(iter(candidates), None), rivals=tuple(candidates[1:]))
    raise _ambiguous(workspace, candidates)


def _choose_system(workspace: Workspace, usual: list[Pair], wants_continuous: bool | None) -> Choice:
    """Each object states its own time base, so only asking for one, or being the same plant, settles several."""
    distinct: list[Pair] = []
    for pair in system_pairs(workspace):
        same_period = [other for other in distinct if _period_of(workspace, pair) == _period_of(workspace, other)]
        if not any(same_plant(workspace, pair, other) for other in same_period):
            distinct.append(pair)
    distinct += [pair for pair in usual if not any(same_plant(workspace, pair, other) for other in distinct)]
    wanted = [pair for pair in distinct if (_period_of(workspace, pair) == 0) == wants_continuous]
    for candidates in (distinct, wanted):
        if len(candidates) == 1:
            return Choice(candidates[0])
    raise _ambiguous(workspace, distinct)


def system_pairs(workspace: Workspace) -> list[Pair]:
    found = [(workspace.beside(f"{name}.", "A"), workspace.beside(f"{name}.", "B")) for name in workspace.systems]
    return [Pair(A, B) for A, B in found if A and workspace.system_of(A)]


def period_name(workspace: Workspace, pair: Pair) -> str | None:
    """The variable that holds the period of an object."""
    names = (struct_of(pair.A) + part for part in ("Ts", "lti.tsam"))
    return next((name for name in names if name in workspace.variables and workspace.system_of(name)), None)


def _period_of(workspace: Workspace, pair: Pair) -> float | None:
    period = workspace.peek(period_name(workspace, pair))
    return period.item() if np.size(period) == 1 and period is not None else None


def same_plant(workspace: Workspace, one: Pair, other: Pair) -> bool:
    first, second = _matrices(workspace, one), _matrices(workspace, other)
    return first is not None and second is not None and all(map(np.array_equal, first, second))


def _ambiguous(workspace: Workspace, candidates: list[Pair]) -> InputError:
    def described(pair: Pair) -> str:
        period = _period_of(workspace, pair)
        return str(pair) if period is None else f"{pair} ({time_base_text(period < 0 or period)})"

    return InputError(
        f"{workspace.path} holds several candidates for A and B: {'; '.join(map(described, candidates))}. "
        f"Choose with --var A=NAME, such as --var A={candidates[0].A}.",
        "A",
    )


def partner(workspace: Workspace, name: str, letter: str) -> str | None:
    """Bd for Ad, and so on."""
    scope = struct_of(name)
    first, rest = name[len(scope)], name[len(scope) + 1 :]
    other = scope + (letter if first.isupper() else letter.lower()) + rest
    return other if first in "AaBb" and rest and other in workspace.variables else None


def _usual_pairs(workspace: Workspace) -> list[Pair]:
    names = [name for name in workspace.variables if (match := _USUAL.fullmatch(name)) and match[2] in "Aa"]
    pairs = [Pair(name, partner(workspace, name, "B")) for name in names]
    return [pair for pair in pairs if pair.B and _matrices(workspace, pair)]


def _plain_pair(workspace: Workspace) -> Pair | None:
    """A and B themselves. Two numbers a and b beside another plant are only parameters."""
    name = workspace.plain_A
    if name is None:
        return None
    if name[-1] == "a" and (_usual_pairs(workspace) or workspace.systems) and np.size(workspace.peek(name)) == 1:
        return None
    return Pair(name, workspace.chosen.get("B") or workspace.beside(name, "B"))


def _chosen_pair(workspace: Workspace) -> Pair | None:
    """What `--var` names, with its partner."""
    A, B = workspace.chosen.get("A"), workspace.chosen.get("B")
    if A is None and B is not None and _USUAL.fullmatch(B):
        A = partner(workspace, B, "A")
    return None if A is None else Pair(A, B or partner(workspace, A, "B") or workspace.beside(A, "B"))


def _with_proof(workspace: Workspace, pair: Pair, samplings: list[Sampling]) -> Choice:
    for sampling in samplings:
        if pair in (sampling.continuous, sampling.discrete):
            has_the_continuous_B = pair == sampling.discrete and pair.B == sampling.continuous.B
            if has_the_continuous_B and "B" not in workspace.chosen:
                raise InputError(
                    f"In {workspace.path}, {sampling}, so the continuous {pair.B} does not go with it. "
                    f"Name its own B with --var B=NAME, or use --var A={sampling.continuous.A} with --sample-time.",
                    "B",
                )
            return Choice(pair, sampling)
    return Choice(pair)


def _matrices(workspace: Workspace, pair: Pair) -> tuple[Floats, Floats] | None:
    """A and B, if they have the shapes of a plant."""
    try:
        A, B = (np.atleast_2d(workspace.peek(name)) for name in pair)
    except InputError:  # it is reported if the pair is used
        return None
    n = len(A)
    fits = A.shape == (n, n) and B.size % n == 0 and all(Z.dtype.kind in "fiu" and np.isfinite(Z).all() for Z in (A, B))
    return (A.astype(float), B.astype(float).reshape(n, -1)) if fits else None


def _samplings(workspace: Workspace, pairs: list[Pair], periods: list[float]) -> Iterator[Sampling]:
    plants = {pair: found for pair in pairs if len(pairs) > 1 and (found := _matrices(workspace, pair))}
    for (first, (A, B)), (second, (Ad, Bd)) in itertools.permutations(plants.items(), 2):
        if A.shape == Ad.shape and (period := sampling_period(A, B, Ad, Bd, periods)) is not None:
            yield Sampling(first, second, period)
