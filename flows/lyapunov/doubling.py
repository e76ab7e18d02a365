"""The one kernel: X = FᵀXF + W and Y = FYFᵀ + S by doubling, which is the squared Smith iteration (Smith 1968).

With P = F, repeat X += PᵀXP, Y += PYPᵀ, P = P². Each round doubles the number of terms summed,
X and Y share the powers, and the sums converge only for a stable F. Either equation may be None.
Products are written with `dot`, which on a small NumPy matrix takes half as long as `@`.
"""

from typing import Any, NamedTuple

import numpy as np

from flows.lyapunov.cancellation import CONTRACTING, MOST_CANCELLATION, MOST_ROUNDS, proves_instability
from flows.runtime.backend import choose, counter, namespace, transposed, while_loop, with_jvp
from flows.types import TINY, Array, Floats

FULL = 1e-19  # the accuracy that leaves only rounding: the estimate of what is left can be low by a factor n
SINGLE_FROM = 48  # states; below this, float32 products save less than the conversions cost
SINGLE_GAIN = 3e7  # float32 rounds a term by about its size over this
SINGLE_REST = 1e-2  # float32 takes over only where less than this is left, so that the powers already shrink fast
NON_NORMALITY = 10  # about how far the mean square of P² exceeds the square of that of P
VANISHED = 1e-50  # ‖P‖², below which a power adds nothing even between units that differ by 1e15
STABILITY_ROUNDS = MOST_ROUNDS - 4  # what passes as stable leaves the sums enough rounds to converge

Pair = tuple[Any, Any]


class _Sums(NamedTuple):
    Pt: Array  # Pᵀ
    X: Array
    Y: Array
    rounds: Any
    rest: Any  # an estimate of what is left, relative to the sums


class _Power(NamedTuple):
    P: Array
    square: Any  # ‖P‖²
    rounds: Any


def _terms(Pt: Array, X: Array, Y: Array) -> Pair:
    """What one round adds to each sum."""
    return None if X is None else Pt.dot(X).dot(Pt.T), None if Y is None else transposed(Pt).dot(Y.dot(Pt))


def _plus(X: Array, Y: Array, dX: Array, dY: Array) -> Pair:
    return None if X is None else X + dX, None if Y is None else Y + dY


def _as(dtype: Any, X: Array, Y: Array) -> Pair:
    return None if X is None else X.astype(dtype), None if Y is None else Y.astype(dtype)


def _square_norm(P: Array) -> Any:
    if type(P) is not np.ndarray:
        return (P * P).sum()
    entries = P.ravel("K")
    return entries.dot(entries)


def checked_norm(P: Array) -> Any:
    """‖P‖² of a power that is about to be squared. On NumPy it is NaN once F is plainly unstable.

    There it also raises `Cancellation` if the square would lose digits.
    """
    if type(P) is not np.ndarray:
        return (P * P).sum()
    entries = P.ravel("K")
    square = float(entries.dot(entries))
    if square > MOST_CANCELLATION * len(P):  # the norm bounds the terms that could cancel
        return np.nan if proves_instability(P) else square
    return square


def _squared(Pt: Array) -> Array:
    """XLA's products are fastest with Pᵀ stored by rows, and BLAS's with P."""
    return Pt.T.dot(Pt.T).T if type(Pt) is np.ndarray else Pt.dot(Pt)


def _diagonal(Z: Array) -> Array:
    return abs(Z.reshape(-1)[:: len(Z) + 1])  # a plain slice, which XLA can fuse


def _round(Pt: Array, X: Array, Y: Array, rounds: Any, accuracy: Any) -> _Sums:
    """What is left is about the square of the last term, so P need not be squared again to see it vanish.

    The term is judged entry by entry on the diagonal, which makes the result independent of units.
    """
    if Pt.itemsize == 8:
        dX, dY = _terms(Pt, X, Y)
        square = checked_norm(Pt)
    else:
        dX, dY = _as(np.float64, *_terms(Pt, *_as(np.float32, X, Y)))
        square = _square_norm(Pt).astype(np.float64)
    X, Y = _plus(X, Y, dX, dY)
    share = square / len(Pt)
    if type(Pt) is np.ndarray and share * share > accuracy:  # not done in any case, so spare NumPy the rest
        return _Sums(Pt, X, Y, rounds + 1, share * share)
    xp = namespace(Pt)
    for term, total in ((dX, X), (dY, Y)):
        if term is not None:
            share = xp.maximum(share, (_diagonal(term) / (_diagonal(total) + TINY)).max())
    return _Sums(Pt, X, Y, rounds + 1, choose(square < CONTRACTING, share**2, square))


def _continue(sums: _Sums, accuracy: Any) -> _Sums:
    def unfinished(last: _Sums) -> Any:
        return (last.rest > accuracy) & (last.rounds < MOST_ROUNDS)

    def advance(last: _Sums) -> _Sums:
        return _round(_squared(last.Pt), last.X, last.Y, last.rounds, accuracy)

    return while_loop(namespace(sums.Pt), unfinished, advance, sums)


def _double(F: Array, W: Array, S: Array, accuracy: Any) -> _Sums:
    return _continue(_round(transposed(F), W, S, counter(F), accuracy), accuracy)


def _finished(sums: _Sums, accuracy: Any) -> Pair:
    converged = sums.rest <= accuracy
    if converged is True or converged is np.True_:
        return sums.X, sums.Y
    X, Y = (None if Z is None else namespace(Z).where(converged, Z, np.nan) for Z in (sums.X, sums.Y))
    return X, Y


def approximate(F: Array, W: Array, S: Array, accuracy: Any) -> Pair:
    """`solve` to a relative accuracy, which above `FULL` suits well-conditioned equations only.

    Terms so small that float32 rounds them by less than that are computed in float32, at twice the speed.
    """
    if len(F) < SINGLE_FROM:
        return _finished(_double(F, W, S, accuracy), accuracy)
    in_double = choose(accuracy > FULL, namespace(F).minimum(SINGLE_GAIN * accuracy, SINGLE_REST), accuracy)
    sums = _double(F, W, S, in_double)
    return _finished(_continue(sums._replace(Pt=sums.Pt.astype(np.float32)), accuracy), accuracy)


def corrected(F: Floats, W: Any, S: Any, accuracy: float, near: Pair) -> Pair:
    """`approximate` on NumPy, by solving for the error of `near`, the solution at a nearby F.

    That error is small, so its series ends early, and most of it can be summed in float32.
    """
    X, Y, Pt = None if W is None else near[0], None if S is None else near[1], F.T
    dX, dY = _plus(W, S, *_terms(Pt, X, Y))
    dX, dY = None if X is None else dX - X, None if Y is None else dY - Y
    size = max(np.sqrt(_square_norm(d) / _square_norm(Z)) for d, Z in ((dX, X), (dY, Y)) if Z is not None)
    rounds, left, tail = 0, size, None  # `left` is relative to X and Y, and `tail` is the part summed in float32
    while rounds < MOST_ROUNDS and left < 1:
        if left < SINGLE_GAIN * accuracy and Pt.itemsize == 8:
            X, Y = _plus(X, Y, dX, dY)
            Pt, (dX, dY) = Pt.astype(np.float32), _as(np.float32, dX, dY)
        terms, square = _terms(Pt, dX, dY), float(_square_norm(Pt))
        rounds, left = rounds + 1, size * NON_NORMALITY * (square / len(F)) ** 2
        if Pt.itemsize == 4:
            tail = terms if tail is None else _plus(tail[0], tail[1], *terms)
            if left <= accuracy and square < CONTRACTING:
                return _plus(X, Y, *tail)
        (dX, dY), Pt = _plus(dX, dY, *terms), _squared(Pt)
    return approximate(F, W, S, accuracy)


def _solve_jvp(primals: Any, tangents: Any) -> tuple[Pair, Pair]:
    """The derivatives solve the same equations: X′ = FᵀX′F + W′ + F′ᵀXF + FᵀXF′, and so for Y′."""
    import jax

    (F, W, S), (dF, dW, dS) = primals, tangents
    X, Y = solve(*primals)
    rounds = _double(*jax.lax.stop_gradient((F, W, S)), FULL).rounds
    sources = (
        None if W is None else dW + dF.T @ (X @ F) + (F.T @ X) @ dF,
        None if S is None else dS + dF @ (Y @ F.T) + (F @ Y) @ dF.T,
    )

    def series(Pt: Array, sums: Pair) -> Pair:
        def advance(_: Any, state: Any) -> Any:
            Pt, (X, Y) = state
            return Pt @ Pt, _plus(X, Y, *_terms(Pt, X, Y))

        return jax.lax.fori_loop(np.int32(0), rounds, advance, (Pt, sums))[1]

    # As one array, since JAX cannot transpose a solve in which one of two sources is known to be zero.
    layout: Any = jax.tree.structure(sources)

    def stacked(sums: Pair) -> Array:
        return jax.numpy.stack(jax.tree.leaves(sums))

    derivatives = jax.lax.custom_linear_solve(
        lambda sums: sums - stacked(_terms(F.T, *layout.unflatten(sums))),
        stacked(sources),
        solve=lambda _, sums: stacked(series(F.T, layout.unflatten(sums))),
        transpose_solve=lambda _, sums: stacked(series(F, layout.unflatten(sums))),
    )
    return (X, Y), layout.unflatten(derivatives)


@with_jvp(_solve_jvp)
def solve(F: Array, W: Array, S: Array) -> Pair:
    """(X, Y), or NaN unless F is stable. On JAX it is differentiable in both modes, to any order."""
    return _finished(_double(F, W, S, FULL), FULL)


def powers(F: Floats) -> list[Floats]:
    """F, F², F⁴, …, for as long as they count in any units. With them, `series` solves for any source."""
    found = [F]
    while _square_norm(P := found[-1].dot(found[-1])) > VANISHED and len(found) < MOST_ROUNDS:
        found.append(P)
    return found


def squarings(F: Floats, count: int) -> list[Floats]:
    found = [F]
    for _ in range(count - 1):
        found.append(found[-1] @ found[-1])
    return found


def series(powers: list[Floats], S: Floats) -> Floats:
    """The Y with Y = FYFᵀ + S, for a matrix S or a stack of them."""
    for P in powers:
        S = S + P @ S @ P.mT
    return S


def partial_sum(F: Floats, W: Floats, terms: int) -> tuple[Floats, Floats]:
    """F to the power `terms`, and the sum of that many terms of X. F need not be stable."""
    power, X = F, W
    for digit in f"{terms:b}"[1:]:
        power, X = power @ power, X + power.T @ X @ power
        if digit == "1":
            power, X = power @ F, W + F.T @ X @ F
    return power, X


def is_stable(F: Array, most_rounds: int = STABILITY_ROUNDS) -> Any:
    """Whether the powers of F vanish. It takes a few squarings, and no eigenvalues."""
    xp = namespace(F)

    def unsettled(last: _Power) -> Any:
        return (last.square >= CONTRACTING) & (last.rounds < most_rounds)

    def advance(last: _Power) -> _Power:
        P = last.P.dot(last.P)
        return _Power(P, checked_norm(P), last.rounds + 1)

    return while_loop(xp, unsettled, advance, _Power(F, checked_norm(F), counter(F))).square < CONTRACTING
