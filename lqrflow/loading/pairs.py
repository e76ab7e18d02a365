"""The candidates for A and B: under other names, in objects, or both before and after sampling."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from flows.types import Floats
from flows.validation.errors import InputError
from flows.validation.text import time_base_text
from lqrflow.loading.formats.variables import listed, struct_of
from lqrflow.loading.sampling import sampling_period
from lqrflow.loading.workspace import Workspace

SUFFIX = r"_?(?:d|dis|disc|discrete|z|c|cont|continuous|f|num|lin|sys|mat|matrix)"
_USUAL = re.compile(rf"(.*\.)?([AaBb])({SUFFIX})", re.IGNORECASE)
SAME_MATRIX = 1e-9  # relative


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
    is_unusual: bool = False  # its names have a suffix that we do not know


def choose_pair(workspace: Workspace, periods: list[float], wants_continuous: bool | None) -> Choice:
    """`periods` are those that the file or the user names. `wants_continuous` is None if the user has not said."""
    plains, usual, chosen = _plain_pairs(workspace), _usual_pairs(workspace), _chosen_pair(workspace)
    if workspace.call and not chosen:
        pair = Pair(workspace.call.names["A"], workspace.call.names["B"])
        others = [] if wants_continuous is None else [*plains, *usual, *system_pairs(workspace)]
        twin = _sampled_twin(workspace, pair, others, periods, wants_continuous)
        return twin if twin and twin.pair != pair else Choice(pair)
    if not chosen and not plains and workspace.systems and workspace.find("ABCD") is None:
        return _choose_system(workspace, usual, wants_continuous)
    plain = plains[0] if len(plains) == 1 else None
    candidates = [*plains, *(pair for pair in usual if not plain or struct_of(pair.A) == struct_of(plain.A))]
    everything = list(dict.fromkeys([*candidates, chosen] if chosen else candidates))
    # A proof takes a matrix exponential, so only the couples that could settle the choice are tried.
    couples = itertools.permutations(everything, 2)
    if chosen:
        samplings = _samplings(workspace, (couple for couple in couples if chosen in couple), periods)
        return _with_proof(workspace, chosen, samplings, periods)
    decisive = (couple for couple in couples if plain in couple or len(everything) == 2)
    for sampling in _samplings(workspace, decisive, periods):
        return Choice(sampling.continuous if wants_continuous else sampling.discrete, sampling)
    if plain:
        # A plant that states its continuous time stays so beside a sampled one elsewhere, and so beside any object.
        elsewhere = [pair for pair in usual if pair not in candidates]
        stays_continuous = 0 in periods if wants_continuous is None else wants_continuous
        twin = _sampled_twin(workspace, plain, elsewhere, periods, stays_continuous)
        twin = twin or _sampled_twin(workspace, plain, system_pairs(workspace), periods, wants_continuous)
        return twin or Choice(plain, rivals=tuple(candidates[1:]))
    if not candidates and not plains and len(unusual := _unusual_pairs(workspace)) == 1:
        return Choice(unusual[0], is_unusual=True)
    if len(candidates) < 2:
        return Choice(next(iter(candidates), None))
    raise _ambiguous(workspace, candidates)


def _sampled_twin(
    workspace: Workspace, pair: Pair, others: list[Pair], periods: list[float], wants_continuous: bool | None
) -> Choice | None:
    """If the pair is one of the others sampled, or the reverse: that in the wanted time base, or else the pair."""
    couples = [couple for other in others if other != pair for couple in ((pair, other), (other, pair))]
    for sampling in _samplings(workspace, couples, periods):
        sides = {None: pair, True: sampling.continuous, False: sampling.discrete}
        return Choice(sides[wants_continuous], sampling)
    return None


def _choose_system(workspace: Workspace, usual: list[Pair], wants_continuous: bool | None) -> Choice:
    """Each object states its own time base, so only asking for one, or being the same plant, settles several."""
    distinct: list[Pair] = []
    for pair in system_pairs(workspace):
        alike = [other for other in distinct if _rest_of(workspace, pair) == _rest_of(workspace, other)]
        if not any(same_plant(workspace, pair, other) for other in alike):
            distinct.append(pair)
    distinct += [pair for pair in usual if not any(same_plant(workspace, pair, other) for other in distinct)]
    wanted = [pair for pair in distinct if (_period_of(workspace, pair) == 0) == wants_continuous]
    for candidates in (distinct, wanted):
        if len(candidates) == 1:
            return Choice(candidates[0])
    raise _ambiguous(workspace, distinct)


def system_pairs(workspace: Workspace) -> list[Pair]:
    found = [(workspace.part(name, "A"), workspace.part(name, "B")) for name in workspace.systems]
    return [Pair(A, B) for A, B in found if A]


def _period_of(workspace: Workspace, pair: Pair) -> float | None:
    period = workspace.peek(workspace.part(workspace.system_of(pair.A), "Ts", "lti.tsam"))
    return period.item() if np.size(period) == 1 and period is not None else None


def _rest_of(workspace: Workspace, pair: Pair) -> tuple[object, ...]:
    """What else makes an object the plant that it is."""
    system = workspace.system_of(pair.A)
    E, unit = workspace.peek(workspace.part(system, "E")), workspace.texts(workspace.part(system, "TimeUnit"))
    return _period_of(workspace, pair), np.ravel(E).tolist(), workspace.part(system, "Delay") is None, unit


def same_plant(workspace: Workspace, one: Pair, other: Pair) -> bool:
    first, second = _matrices(workspace, one), _matrices(workspace, other)
    return first is not None and second is not None and all(map(np.array_equal, first, second))


def _ambiguous(workspace: Workspace, candidates: list[Pair]) -> InputError:
    def described(pair: Pair) -> str:
        period = _period_of(workspace, pair)
        return str(pair) if period is None else f"{pair} ({time_base_text(period < 0 or period)})"

    return InputError(
        f"{workspace.path} holds several candidates for A and B: {listed(list(map(described, candidates)), '; ')}. "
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


def _unusual_pairs(workspace: Workspace) -> list[Pair]:
    """Such as A_lo and B_lo. One whose numbers are not known still counts, as a rival."""
    if workspace.chosen.keys() & {"A", "B"} or workspace.find("ABCD") is not None:
        return []
    names = [name for name in workspace.variables if re.fullmatch(r"(.*\.)?A\w+", name)]
    pairs = [pair for name in names if (pair := Pair(name, partner(workspace, name, "B"))).B]
    return [pair for pair in pairs if workspace.peek(pair.A) is None or _may_be_the_plant(workspace, pair)]


def _may_be_the_plant(workspace: Workspace, pair: Pair) -> bool:
    """Beside a matrix, two numbers such as A_piston and B_piston are only parameters."""
    if (matrices := _matrices(workspace, pair)) is None:
        return False
    others = (name for name in workspace.variables if name not in pair)
    return len(matrices[0]) > 1 or all(np.size(workspace.peek(name)) == 1 for name in others)


def periods_of(workspace: Workspace, name: str, stated: float) -> list[float]:
    """Those with which some variable gives this A: any by Euler's rule, or the stated one by a zero-order hold."""
    from scipy.linalg import expm

    change, found = np.atleast_2d(workspace.peek(name)), []
    if change.dtype.kind != "f" or len(change) != change.shape[1] or len(change) < 2:
        return []
    change = change - np.eye(len(change))
    for other in (workspace.peek(other) for other in workspace.variables if other != name):
        if np.shape(other) == change.shape and np.isfinite(other).all() and np.any(other):
            with np.errstate(all="ignore"):
                M = np.asarray(other, float)
                step = float(np.vdot(M, change) / np.vdot(M, M))
                trials = [(stated, expm(stated * M) - np.eye(len(M))), (step, step * M)]
            allowed = SAME_MATRIX * np.abs(change).max()
            found += [period for period, Z in trials if period > 0 and np.abs(Z - change).max() <= allowed]
    return found


def _plain_pairs(workspace: Workspace) -> list[Pair]:
    """A and B themselves. Two numbers a and b beside another plant are only parameters."""
    names = [] if workspace.chosen.get("A", True) in ("", None) else workspace.anywhere("A")
    if chosen := workspace.chosen.get("A"):
        beside = workspace.beside(chosen, "A")
        names = [beside] if beside and struct_of(beside) == struct_of(chosen) else []
    if _usual_pairs(workspace) or workspace.systems:
        names = [name for name in names if name[-1] != "a" or np.size(workspace.peek(name)) != 1]
    return [Pair(name, workspace.chosen.get("B") or workspace.beside(name, "B")) for name in names]


def _chosen_pair(workspace: Workspace) -> Pair | None:
    """What `--var` names, with its partner."""
    A, B = workspace.chosen.get("A"), workspace.chosen.get("B")
    if A is None and B is not None and _USUAL.fullmatch(B):
        A = partner(workspace, B, "A")
    return None if A is None else Pair(A, B or partner(workspace, A, "B") or workspace.beside(A, "B"))


def _with_proof(workspace: Workspace, pair: Pair, samplings: Iterable[Sampling], periods: list[float]) -> Choice:
    """The pair takes part in each of the `samplings`."""
    for sampling in samplings:
        has_the_continuous_B = pair == sampling.discrete and pair.B == sampling.continuous.B
        if has_the_continuous_B and "B" not in workspace.chosen:
            raise InputError(
                f"In {workspace.path}, {sampling}, so the continuous {pair.B} does not go with it. "
                f"Name its own B with --var B=NAME, or use --var A={sampling.continuous.A} with --sample-time.",
                "B",
            )
        return Choice(pair, sampling)
    elsewhere = [Pair(name, workspace.beside(name, "B")) for name in workspace.anywhere("A")] + _usual_pairs(workspace)
    twin = None if workspace.system_of(pair.A) else _sampled_twin(workspace, pair, elsewhere, periods, None)
    return twin or Choice(pair)


def _matrices(workspace: Workspace, pair: Pair) -> tuple[Floats, Floats] | None:
    """A and B, if they have the shapes of a plant."""
    A, B = (np.atleast_2d(workspace.peek(name)) for name in pair)
    n = len(A)
    fits = A.shape == (n, n) and B.size % n == 0 and all(Z.dtype.kind in "fiu" and np.isfinite(Z).all() for Z in (A, B))
    return (A.astype(float), B.astype(float).reshape(n, -1)) if fits else None


def _samplings(workspace: Workspace, couples: Iterable[tuple[Pair, ...]], periods: list[float]) -> Iterator[Sampling]:
    for first, second in couples:
        one, other = _matrices(workspace, first), _matrices(workspace, second)
        own = _period_of(workspace, second)
        if one is None or other is None or one[0].shape != other[0].shape or own == 0 or _period_of(workspace, first):
            continue
        period = sampling_period(*one, *other, [period for period in (own, *periods) if period and period > 0])
        if period is not None:
            yield Sampling(first, second, period)
