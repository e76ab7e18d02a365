"""The one kernel: X = FᵀXF + W and Y = FYFᵀ + S by doubling.

With P = F, repeat X += PᵀXP, Y += PYPᵀ, P = P². Each round doubles the number of terms summed,
X and Y share the powers, and the sums converge only for a stable F. Either equation may be None.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from flows.numerics.compilation import transposed
from flows.numerics.types import TINY

MAX_ROUNDS = 45  # 2⁴⁵ terms reach poles within 1e-12 of the unit circle, and none that are on it
FULL = 1e-19  # the accuracy that leaves only rounding: the estimate of what is left can be low by a factor n
SINGLE_FROM = 48  # states; below this, float32 products save less than the conversions cost
SINGLE_GAIN = 3e7  # float32 rounds a term by about its size over this
SINGLE_REST = 1e-2  # float32 takes over only where less than this is left, so that the powers already shrink fast
CONTRACTING = 0.5  # a power of F with ‖P‖² below this proves F stable, with room for rounding
STABILITY_ROUNDS = MAX_ROUNDS - 4  # what passes as stable leaves the sums enough rounds to converge

Pair = tuple[Any, Any]


class _Sums(NamedTuple):
    Pt: Array  # Pᵀ, which suits XLA's matrix layout better than P
    pair: Pair
    rounds: Array
    rest: Array  # an estimate of what is left, relative to the sums


class _Power(NamedTuple):
    P: Array
    rounds: Array


def _extend(Pt: Array, pair: Pair) -> Pair:
    """The next terms of both sums."""
    X, Y = pair
    return None if X is None else (Pt @ X) @ Pt.T, None if Y is None else transposed(Pt) @ (Y @ Pt)


def _diagonal(Z: Array) -> Array:
    return jnp.abs(lax.slice(Z.reshape(-1), (0,), (Z.size,), (len(Z) + 1,)))


def _round(Pt: Array, pair: Pair, rounds: Array) -> _Sums:
    """What is left is about the square of the last term, so P need not be squared again to see it vanish.

    The term is judged entry by entry on the diagonal, which makes the result independent of units.
    """
    terms = _extend(Pt, jax.tree.map(lambda Z: Z.astype(Pt.dtype), pair))
    terms = jax.tree.map(lambda Z: Z.astype(jnp.float64), terms)
    pair = jax.tree.map(jnp.add, pair, terms)
    power = jnp.sum(Pt * Pt).astype(jnp.float64)
    share = power / len(Pt)
    for term, total in zip(jax.tree.leaves(terms), jax.tree.leaves(pair), strict=True):
        share = jnp.maximum(share, jnp.max(_diagonal(term) / (_diagonal(total) + TINY)))
    return _Sums(Pt, pair, rounds + 1, jnp.where(power < CONTRACTING, share**2, power))


def _continue(sums: _Sums, accuracy: Any) -> _Sums:
    return lax.while_loop(
        lambda s: (s.rest > accuracy) & (s.rounds < MAX_ROUNDS), lambda s: _round(s.Pt @ s.Pt, s.pair, s.rounds), sums
    )


def _double(F: Array, W: Any, S: Any, accuracy: Any) -> _Sums:
    return _continue(_round(transposed(F), (W, S), jnp.int32(0)), accuracy)


def _finished(sums: _Sums, accuracy: Any) -> Pair:
    return jax.tree.map(lambda Z: jnp.where(sums.rest <= accuracy, Z, jnp.nan), sums.pair)


def approximate(F: Array, W: Any, S: Any, accuracy: Array) -> Pair:
    """`solve` to a relative accuracy, which above `FULL` suits well-conditioned equations only.

    Terms so small that float32 rounds them by less than that are computed in float32, at twice the speed.
    """
    if len(F) < SINGLE_FROM:
        return _finished(_double(F, W, S, accuracy), accuracy)
    sums = _double(F, W, S, jnp.where(accuracy > FULL, jnp.minimum(SINGLE_GAIN * accuracy, SINGLE_REST), accuracy))
    return _finished(_continue(sums._replace(Pt=sums.Pt.astype(jnp.float32)), accuracy), accuracy)


@jax.custom_jvp
def solve(F: Array, W: Any, S: Any) -> Pair:
    """(X, Y), or NaN unless F is stable. Differentiable in both modes, to any order."""
    return _finished(_double(F, W, S, FULL), FULL)


@solve.defjvp
def _solve_jvp(primals: Any, tangents: Any) -> tuple[Pair, Pair]:
    """The derivatives solve the same equations: X′ = FᵀX′F + W′ + F′ᵀXF + FᵀXF′, and so for Y′."""
    (F, W, S), (dF, dW, dS) = primals, tangents
    X, Y = solve(*primals)
    rounds = _double(*lax.stop_gradient((F, W, S)), FULL).rounds
    sources = (
        None if W is None else dW + dF.T @ (X @ F) + (F.T @ X) @ dF,
        None if S is None else dS + dF @ (Y @ F.T) + (F @ Y) @ dF.T,
    )

    def series(Pt: Array, sums: Pair) -> Pair:
        def advance(_: Any, state: Any) -> Any:
            Pt, sums = state
            return Pt @ Pt, jax.tree.map(jnp.add, sums, _extend(Pt, sums))

        return lax.fori_loop(jnp.int32(0), rounds, advance, (Pt, sums))[1]

    derivatives = lax.custom_linear_solve(
        lambda sums: jax.tree.map(jnp.subtract, sums, _extend(F.T, sums)),
        sources,
        solve=lambda _, sums: series(F.T, sums),
        transpose_solve=lambda _, sums: series(F, sums),
    )
    return (X, Y), derivatives


def is_stable(F: Array) -> Array:
    """Whether the powers of F vanish. It takes a few squarings, and no eigenvalues."""

    def unsettled(last: _Power) -> Array:
        return (jnp.sum(last.P**2) >= CONTRACTING) & (last.rounds < STABILITY_ROUNDS)

    end = lax.while_loop(unsettled, lambda last: _Power(last.P @ last.P, last.rounds + 1), _Power(F, jnp.int32(0)))
    return jnp.sum(end.P**2) < CONTRACTING
