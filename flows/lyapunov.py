"""The one kernel: X = FᵀXF + W and Y = FYFᵀ + S by doubling.

With P = F, repeat X += PᵀXP, Y += PYPᵀ, P = P². Each round doubles the number of terms summed,
X and Y share the powers, and the sums converge only for a stable F. Either equation may be None.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from flows.weights import EPS

MAX_ROUNDS = 45  # 2⁴⁵ terms reach poles within 1e-12 of the unit circle, and none that are on it

Pair = tuple[Any, Any]


def _extend(Pt: Array, sums: Pair) -> Pair:
    """The next terms of both sums. Carrying Pᵀ and not P suits XLA's matrix layout."""
    X, Y = sums
    return None if X is None else (Pt @ X) @ Pt.T, None if Y is None else Pt.T @ (Y @ Pt)


def double(F: Array, W: Any, S: Any, accuracy: Any = EPS, *, by_entry: bool = True) -> tuple[Pair, Array]:
    """((X, Y), rounds), with NaN in X and Y unless F is stable.

    What is left of a sum is about the square of its last term, so the rounds end without squaring P
    once more to see it vanish. `by_entry` asks that of each diagonal entry too, which makes the
    result independent of the states' units, and needs W and S semidefinite to end early.
    """

    def advance(Pt: Array, sums: Pair, rounds: Array) -> tuple[Array, Pair, Array, Array]:
        terms = _extend(Pt, sums)
        sums = jax.tree.map(jnp.add, sums, terms)
        power, share = jnp.sum(Pt * Pt), 0.0
        for term, total in zip(jax.tree.leaves(terms), jax.tree.leaves(sums), strict=True) if by_entry else ():
            share = jnp.maximum(share, jnp.max(jnp.abs(_diagonal(term)) / (jnp.abs(_diagonal(total)) + 1e-300)))
        rest = jnp.maximum(power, share) * jnp.maximum(power / len(F), share)
        return Pt, sums, rounds + 1, jnp.where(power < 0.5, rest, jnp.maximum(rest, 2 * accuracy))

    def unfinished(state: Any) -> Array:
        _, _, rounds, rest = state
        return (rest > accuracy) & (rounds < MAX_ROUNDS)

    first = advance(F.T, (W, S), jnp.int32(0))
    _, sums, rounds, rest = lax.while_loop(unfinished, lambda s: advance(s[0] @ s[0], s[1], s[2]), first)
    return jax.tree.map(lambda Z: jnp.where(rest <= accuracy, Z, jnp.nan), sums), rounds


def _diagonal(Z: Array) -> Array:
    return lax.slice(Z.reshape(-1), (0,), (Z.size,), (len(Z) + 1,))


@jax.custom_jvp
def solve(F: Array, W: Any, S: Any, accuracy: Any = EPS) -> Pair:
    """(X, Y), or NaN unless F is stable. Differentiable in both modes, to any order."""
    return double(F, W, S, accuracy)[0]


@solve.defjvp
def _solve_jvp(primals: Any, tangents: Any) -> tuple[Pair, Pair]:
    """The derivatives solve the same equations: X′ = FᵀX′F + W′ + F′ᵀXF + FᵀXF′, and so for Y′."""
    (F, W, S, _), (dF, dW, dS, _) = primals, tangents
    X, Y = solve(*primals)
    _, rounds = double(*lax.stop_gradient(primals))  # XLA merges this with the line above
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

    def unsettled(state: tuple[Array, Array]) -> Array:
        return (jnp.sum(state[0] ** 2) >= 0.5) & (state[1] < MAX_ROUNDS - 4)

    P, _ = lax.while_loop(unsettled, lambda s: (s[0] @ s[0], s[1] + 1), (F, jnp.int32(0)))
    return jnp.sum(P**2) < 0.5
