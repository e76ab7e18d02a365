"""Which A and B a file means, where it holds them under other names, or both before and after sampling."""

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from flows.numerics.types import Floats
from flows.validation.errors import InputError
from lqrflow.loading.workspace import Workspace

_USUAL = re.compile(r"(.*\.)?([AaBb])(_?(?:d|dis|disc|discrete|z|c|cont|continuous|f|num|lin|sys))", re.IGNORECASE)
# Of ‖Ad − I‖: up to this, Ad counts as A sampled. That allows for printed digits, and no unrelated matrix comes near.
MISMATCH = 1e-2
REFINEMENTS = 8  # Gauss-Newton steps towards a period that the file does not state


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


def choose_pair(workspace: Workspace, periods: list[float], wants_continuous: bool) -> Choice:
    """`periods` are those that the file or the user names."""
    plain, usual, chosen = _plain_pair(workspace), _usual_pairs(workspace), _chosen_pair(workspace)
    candidates = [plain, *(pair for pair in usual if _scope(pair.A) == _scope(plain.A))] if plain else usual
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
    raise InputError(
        f"{workspace.path} holds several candidates for A and B: {'; '.join(map(str, candidates))}. "
        f"Choose with --var A=NAME, such as --var A={candidates[0].A}.",
        "A",
    )


def _scope(name: str) -> str:
    return name[: name.rfind(".") + 1]


def _partner(workspace: Workspace, name: str, letter: str) -> str | None:
    """Bd for Ad, and so on."""
    scope = _scope(name)
    first, rest = name[len(scope)], name[len(scope) + 1 :]
    partner = scope + (letter if first.isupper() else letter.lower()) + rest
    return partner if first in "AaBb" and rest and partner in workspace.variables else None


def _usual_pairs(workspace: Workspace) -> list[Pair]:
    names = [name for name in workspace.variables if (match := _USUAL.fullmatch(name)) and match[2] in "Aa"]
    pairs = [Pair(name, _partner(workspace, name, "B")) for name in names]
    return [pair for pair in pairs if pair.B and _matrices(workspace, pair)]


def _plain_pair(workspace: Workspace) -> Pair | None:
    """A and B themselves. Two numbers a and b beside a pair under a usual name are only parameters."""
    name = workspace.plain_A
    if name is None:
        return None
    is_parameter = name[-1] == "a" and _usual_pairs(workspace) and np.size(workspace.peek(name)) == 1
    return None if is_parameter else Pair(name, workspace.beside(name, "B"))


def _chosen_pair(workspace: Workspace) -> Pair | None:
    """What `--var` names, with its partner."""
    A, B = workspace.chosen.get("A"), workspace.chosen.get("B")
    if A is None and B is not None and _USUAL.fullmatch(B):
        A = _partner(workspace, B, "A")
    return None if A is None else Pair(A, B or _partner(workspace, A, "B") or workspace.beside(A, "B"))


def _with_proof(workspace: Workspace, pair: Pair, samplings: list[Sampling]) -> Choice:
    for sampling in samplings:
        if pair in (sampling.continuous, sampling.discrete):
            if (
                sampling.continuous.B == sampling.discrete.B
                and pair == sampling.discrete
                and "B" not in workspace.chosen
            ):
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
        if A.shape == Ad.shape and (period := _period(A, B, Ad, Bd, periods)) is not None:
            yield Sampling(first, second, period)


@np.errstate(all="ignore")
def _period(A: Floats, B: Floats, Ad: Floats, Bd: Floats, stated: list[float]) -> float | None:
    """The period at which A becomes Ad. One that must be guessed is a proof only if it takes B to Bd as well."""
    n = len(A)
    for period in stated:
        if _is_sampled(A, Ad, period):
            return period
    if B.shape != Bd.shape or n == 1:
        return None
    below = np.zeros((B.shape[1], n + B.shape[1]))
    whole, whole_d = np.block([[A, B], [below]]), np.block([[Ad, Bd], [np.eye(len(below), n + len(below), k=n)]])
    return next(
        (period for period in _guesses(whole, whole_d) if period > 0 and _is_sampled(whole, whole_d, period)), None
    )


def _is_sampled(A: Floats, Ad: Floats, period: float) -> bool:
    """By a zero-order hold, by Euler's rule or by Tustin's."""
    identity, step = np.eye(len(A)), period * A
    allowed = MISMATCH * np.linalg.norm(Ad - identity)
    mismatches = Ad - _exp(step), Ad - identity - step, Ad - identity - step @ (Ad + identity) / 2
    return any(np.linalg.norm(mismatch) <= allowed for mismatch in mismatches)


def _guesses(A: Floats, Ad: Floats) -> Iterator[float]:
    for period in (np.linalg.slogdet(Ad)[1] / np.trace(A), np.vdot(A, Ad - np.eye(len(A))) / np.vdot(A, A)):
        first = period
        for _ in range(REFINEMENTS):
            held = _exp(period * A)
            period += np.vdot(A @ held, Ad - held) / np.linalg.norm(A @ held) ** 2
        yield from (float(f"{guess:.6g}") for guess in (period, first))


def _exp(Z: Floats) -> Any:
    from scipy.linalg import expm

    return expm(Z) if np.isfinite(Z).all() else np.nan * Z
