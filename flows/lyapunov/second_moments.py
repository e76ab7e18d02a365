"""The map Z ↦ Σᵢ GᵢZGᵢᵀ, which carries second moments one step on: its equations and its spectral radius.

In Z = Σᵢ GᵢZGᵢᵀ + S, doubling on G₀ inverts the first term exactly, and Arnoldi's method deals with the
rest. Only products of n×n matrices are needed. G is a stack (terms, n, n), or one such per source.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flows.lyapunov import doubling
from flows.lyapunov.arnoldi import krylov_solve
from flows.lyapunov.cancellation import MOST_ROUNDS
from flows.lyapunov.doubling import Pair
from flows.runtime.backend import namespace, while_loop, with_jvp
from flows.types import TINY, Array, Floats

NEGLIGIBLE_POWER = 1e-16  # ‖P‖², from which the next term of the doubling is below rounding
MOST_RESTARTS = 12  # of Arnoldi's method
RESIDUAL, WORST_RESIDUAL = 1e-14, 1e-9  # relative to the solution: the aim, and what passes once rounding holds it up
MOST_GROWTH = 1e12  # of the solution over its source; beyond, rounding decides whether it is stable
DEFINITE = 1e-5  # against its solution: the least eigenvalue of a source that can show stability
UNREACHED = 1e-40  # a diagonal entry below this share of the largest gives no scale
SYMMETRIC_BASIS_UP_TO = 8  # states, for which the map on symmetric matrices has at most 36 rows
ARPACK_VECTORS, ARPACK_RESTARTS, RADIUS_ERROR = 40, 60, 1e-12


def carried(G: Array, Z: Array) -> Array:
    """Σᵢ GᵢZGᵢᵀ."""
    return (G @ Z[..., None, :, :] @ G.mT).sum(axis=-3)


class _Doubling(NamedTuple):
    P: Array
    rounds: Any
    Z: Array = None


def _rounds(F: Array) -> Any:
    """Of doubling. MOST_ROUNDS if F is not stable."""
    xp = namespace(F)

    def is_large(last: _Doubling) -> Any:
        return xp.logical_not(doubling.checked_norm(last.P) < NEGLIGIBLE_POWER) & (last.rounds < MOST_ROUNDS)

    def advance(last: _Doubling) -> _Doubling:
        return _Doubling(last.P @ last.P, last.rounds + 1)

    return while_loop(xp, is_large, advance, _Doubling(F, xp.int32(1))).rounds


def _series_of(P: Array, rounds: Any) -> Callable[[Array], Array]:
    """Z ↦ Σₜ PᵗZ(Pᵗ)ᵀ. NumPy keeps the powers of P. JAX cannot hold a list of unknown length, and squares again."""
    if namespace(P) is np:
        return functools.partial(doubling.series, doubling.squarings(P, rounds))

    def advance(last: _Doubling) -> _Doubling:
        return _Doubling(last.P @ last.P, last.rounds + 1, doubling.series([last.P], last.Z))

    return lambda Z: while_loop(namespace(P), lambda last: last.rounds < rounds, advance, _Doubling(P, 0 * rounds, Z)).Z


class _Refinement(NamedTuple):
    z: Array
    residual: Array
    size: Any  # of the residual, relative to z
    previous: Any
    restarts: Any


def solve_stack(G: Array, sources: Array, sizes: Array) -> Array:
    """The Z for each of a stack of sources, accurate against sizes[i]·sizes[j]. It does not check stability."""
    xp, P, rest = namespace(sources), G[..., 0, :, :], G[..., 1:, :, :]
    rounds = _rounds(P.reshape(-1, *P.shape[-2:])[0])
    series = _series_of(P, rounds)
    first = series(sources)
    units = xp.broadcast_to(sizes[..., :, None] * sizes[..., None, :], sources.shape)
    largest = abs(first / units).max(axis=(-2, -1), keepdims=True)
    units = units * xp.where(largest > 0, largest, 1.0)  # each source counts alike
    b = xp.where(rounds < MOST_ROUNDS, first / units, np.nan).ravel()

    def product(z: Array) -> Array:
        return z - (series(carried(rest, z.reshape(sources.shape) * units)) / units).ravel()

    def advance(last: _Refinement) -> _Refinement:
        z = last.z + krylov_solve(product, last.residual, RESIDUAL / xp.minimum(last.size, 1.0))
        residual = b - product(z)
        return _Refinement(z, residual, (residual @ residual / (z @ z + TINY)) ** 0.5, last.size, last.restarts + 1)

    def unfinished(last: _Refinement) -> Any:
        has_stagnated = (last.size > last.previous / 2) & (last.size < WORST_RESIDUAL)
        return (last.size > 2 * RESIDUAL) & ~has_stagnated & (last.restarts < MOST_RESTARTS)

    start = _Refinement(0 * b, b, 1 + 0 * b[0], xp.float64(np.inf), xp.int32(0))
    end = while_loop(xp, unfinished, advance, start)
    return xp.where(end.size < WORST_RESIDUAL, end.z.reshape(sources.shape) * units, np.nan)


def sizes_of(Z: Array) -> Array:
    """The roots of the diagonal, none of them zero."""
    xp, diagonal = namespace(Z), abs(Z.diagonal(axis1=-2, axis2=-1))
    largest = diagonal.max(axis=-1, keepdims=True)
    return xp.where(diagonal > UNREACHED * largest, diagonal, xp.where(largest > 0, largest, 1.0)) ** 0.5


def _equations(Fs: Array, W: Array, S: Array) -> tuple[Array, Array]:
    """The G and the source of each equation that is asked for."""
    wanted = [(G, source) for G, source in ((Fs.mT, W), (Fs, S)) if source is not None]
    G, sources = (namespace(Fs).stack(parts) for parts in zip(*wanted, strict=True))
    return G, sources


def _as_pair(Z: Array, W: Array, S: Array) -> Pair:
    return None if W is None else Z[0], None if S is None else Z[-1]


def _solve_jvp(primals: Any, tangents: Any) -> tuple[Pair, Pair]:
    """The derivatives solve the same equations."""
    import jax

    solved = solve(*primals)
    (G, _), (dG, d_sources) = _equations(*primals), _equations(*tangents)
    Z = _equations(primals[0], *solved)[1]
    half, sizes = (dG @ Z[:, None] @ G.mT).sum(axis=1), sizes_of(jax.lax.stop_gradient(Z))
    derivatives = jax.lax.custom_linear_solve(
        lambda dZ: dZ - carried(G, dZ),
        d_sources + half + half.mT,
        solve=lambda _, sources: solve_stack(G, sources, sizes),
        transpose_solve=lambda _, sources: solve_stack(G.mT, sources, 1 / sizes),
    )
    return solved, _as_pair(derivatives, *primals[1:])


@with_jvp(_solve_jvp)
def solve(Fs: Array, W: Array, S: Array) -> Pair:
    """X = Σᵢ FᵢᵀXFᵢ + W and Y = Σᵢ FᵢYFᵢᵀ + S, or NaN unless the map is stable. Either equation may be None.

    It is stable exactly when a definite source has a definite solution, so one more equation goes along if need be.
    """
    xp, (G, sources) = namespace(Fs), _equations(Fs, W, S)
    rounds = _rounds(Fs[0])
    sizes = sizes_of(_series_of(G[:, 0], rounds)(sources + carried(G[:, 1:], sources)))
    count = len(sources)
    if not (xp is np and _is_clearly_definite(sources[-1], sizes[-1])):
        sources = xp.concatenate([sources, xp.diag(sizes[0] ** 2)[None]])
        G, sizes = xp.concatenate([G, G[:1]]), xp.concatenate([sizes, sizes[:1]])
    Z = solve_stack(G, sources, sizes)
    witness, plain = Z[-1], _series_of(G[-1, 0], rounds)(sources[-1])
    lowest = xp.linalg.eigvalsh(xp.nan_to_num(witness / xp.outer(sizes_of(witness), sizes_of(witness))))[0]
    is_stable = (lowest > 0) & (witness.diagonal() < MOST_GROWTH * plain.diagonal()).all()
    return _as_pair(xp.where(is_stable, Z[:count], np.nan), W, S)


def _is_clearly_definite(source: Floats, sizes: Floats) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(source - np.diag(DEFINITE * sizes**2))).all())
    except np.linalg.LinAlgError:
        return False


def is_stable(Fs: Array) -> Any:
    xp = namespace(Fs)
    return xp.isfinite(solve(Fs, xp.eye(Fs.shape[-1]), None)[0]).all()


@np.errstate(all="ignore")
def radius(Fs: Floats) -> Any:
    """ρ(Σᵢ Fᵢ ⊗ Fᵢ), on NumPy. Fs may be a stack of stacks."""
    n = Fs.shape[-1]
    if not np.isfinite(Fs**2).all():
        return np.full(Fs.shape[:-3], np.inf)[()]
    if n > SYMMETRIC_BASIS_UP_TO:
        return np.reshape([_large_radius(one) for one in Fs.reshape(-1, *Fs.shape[-3:])], Fs.shape[:-3])[()]
    rows, columns = np.triu_indices(n)
    matrix = 0.0
    for F in np.moveaxis(Fs, -3, 0):
        left, right = F[..., rows, :], F[..., columns, :]
        matrix += left[..., rows] * right[..., columns] + (rows != columns) * left[..., columns] * right[..., rows]
    return np.abs(np.linalg.eigvals(matrix)).max(axis=-1)


def _large_radius(Fs: Floats) -> float:
    """The map keeps matrices semidefinite, so its radius is its rightmost eigenvalue."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    n = Fs.shape[-1]
    operator = LinearOperator((n * n, n * n), lambda z: carried(Fs, z.reshape(n, n)).ravel(), dtype=float)
    options = {"v0": np.eye(n).ravel(), "ncv": ARPACK_VECTORS, "maxiter": ARPACK_RESTARTS, "tol": RADIUS_ERROR}
    low, high = np.abs(np.linalg.eigvals(Fs[0])).max() ** 2, np.linalg.norm(carried(Fs, np.eye(n)), 2)
    with contextlib.suppress(ArpackError):
        found = float(eigs(operator, 1, which="LR", return_eigenvectors=False, **options)[0].real)
        if found >= low * (1 - RADIUS_ERROR):
            return found
    while high - low > RADIUS_ERROR * (high + RADIUS_ERROR):  # eigenvalues crowd there, as on a barely damped plant
        middle = (low + high) / 2
        low, high = (low, middle) if is_stable(Fs / middle**0.5) else (middle, high)
    return float(high)
