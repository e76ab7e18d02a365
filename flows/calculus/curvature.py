"""The Hessian over the free entries of the gain, and Newton's step with that Hessian made positive.

Its eigenvalues w are taken relative to the quasi-Newton metric G = 2H ⊗ S, and replaced by
√(w² + DAMPING·∇fᵀG⁻¹∇f/f). That is smooth, so the flow exists, and it vanishes fast enough at a minimum
to keep the convergence quadratic. For a controller with states, the step is orthogonal to the tangent directions
of the similarity transforms.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flows.calculus.derivatives import derivatives
from flows.closed_loop import ClosedLoop
from flows.numerics.jacobian import matrix_of
from flows.numerics.linalg import eigen, power, solve_definite, symmetric
from flows.runtime.backend import namespace, with_jvp
from flows.structure import Structure
from flows.types import EPS, TINY, Array, Floats

DAMPING = 1e-4
MODAL_FROM = 20  # states, from which the eigenvectors of F save time
DENSE_UP_TO = 1000  # free entries; beyond, NumPy works in a Krylov space
LANCZOS_STEPS, LANCZOS_ERROR = 300, 1e-11
METRIC_FLOOR = 100 * EPS  # of G's largest eigenvalue, with the units removed: a singular Σ can leave less


class Curvature(NamedTuple):
    """The Hessian's eigenvalues relative to G, and its eigenvectors as columns over the free entries."""

    values: Array
    directions: Array  # orthonormal in G
    slopes: Array  # of f along them

    def step(self, cost: Array) -> Array:
        """The entries of Newton's step."""
        return -self.directions @ (self.slopes / (self.values**2 + _damping(self.slopes, cost) + TINY) ** 0.5)


def _damping(slopes: Array, cost: Array) -> Array:
    return DAMPING * (slopes**2).sum() / (abs(cost) + TINY)


def _hessian(loop: ClosedLoop, structure: Structure) -> Array:
    if namespace(loop.K) is np:
        along = derivatives(loop, rough=len(loop.F) >= MODAL_FROM)
        return matrix_of(lambda E: along(E).gradient, loop.plant.free, len(loop.F))
    import jax

    def gradient(entries: Array) -> Array:
        moved = ClosedLoop(loop.plant, loop.K + structure.gain(entries, loop.K.shape), together=True)
        return structure.entries(moved.gradient)

    return jax.jacfwd(gradient)(jax.numpy.zeros(len(structure.rows)))


class _Model(NamedTuple):
    """The quadratic model of the cost, over the free entries."""

    cost: Array
    gradient: Array
    hessian: Array
    G: Array
    tangents: Array  # of the similarity transforms, or None

    def relative_hessian(self, basis: Array) -> Array:
        """In a basis that is orthonormal in G."""
        relative = symmetric(basis.T @ self.hessian @ basis)
        return relative if self.tangents is None else _across(relative, basis.T @ self.G @ self.tangents)

    def units(self) -> Array:
        return namespace(self.G).maximum(self.G.diagonal(), EPS**2 * self.G.max() + TINY)[:, None] ** -0.5


def _model_at(loop: ClosedLoop) -> _Model:
    structure, L = loop.plant.any_structure, 2 * loop.H
    hessian = _hessian(loop, structure) + structure.padding(L, loop.S)
    tangents = None if structure.similarity_generators is None else structure.similarity_tangents(loop.K)
    return _Model(loop.cost, structure.entries(loop.gradient), hessian, structure.matrix(L, loop.S), tangents)


def curvature_at(loop: ClosedLoop) -> Curvature:
    return _curvature(_model_at(loop))


def _curvature(model: _Model) -> Curvature:
    xp, units = namespace(model.G), model.units()
    sizes, axes = eigen(units * model.G * units.T)
    basis = units * axes * xp.maximum(sizes, METRIC_FLOOR * sizes[-1] + TINY)[None] ** -0.5
    relative = model.relative_hessian(basis)
    if xp is np and not np.isfinite(relative).all():
        return Curvature(np.nan * sizes, basis, np.nan * sizes)
    values, mixtures = xp.linalg.eigh(relative)
    directions = basis @ mixtures
    return Curvature(values, directions, directions.T @ model.gradient)


def _step_by_powers(K: Array, model: _Model) -> Array:
    """Less accurate than by eigenvectors, but differentiable at repeated eigenvalues, as at every K*."""
    units = model.units()
    basis = units * power(units * model.G * units.T, -0.5)
    relative, slopes = model.relative_hessian(basis), basis.T @ model.gradient
    square = relative @ relative + _damping(slopes, model.cost) * namespace(K).eye(len(slopes))
    return -basis @ power(square, -0.5) @ slopes


def _step_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    import jax

    return _step(*primals), jax.jvp(_step_by_powers, primals, tangents)[1]


@with_jvp(_step_jvp)
def _step(K: Array, model: _Model) -> Array:
    return _curvature(model).step(model.cost)


def _across(hessian: Array, tangents: Array) -> Array:
    """The Hessian on the complement of these directions, and the identity along them, where the gradient is zero."""
    xp = namespace(hessian)
    tangents = tangents / (xp.linalg.norm(tangents, axis=0, keepdims=True) + TINY)
    along = tangents @ solve_definite(tangents.T @ tangents + METRIC_FLOOR * xp.eye(tangents.shape[1]), tangents.T)
    across = xp.eye(len(hessian)) - along
    return symmetric(across @ hessian @ across + along)


def _metric_inverse(loop: ClosedLoop) -> Callable[[Floats], Floats]:
    """G⁻¹, on the free entries."""
    structure, L = loop.plant.any_structure, 2 * loop.H
    if structure.mask is None:
        return lambda entries: structure.entries(structure.solve(L, loop.S, 1, structure.gain(entries, loop.K.shape)))
    G = structure.matrix(L, loop.S)
    inverse = solve_definite(G, np.eye(len(G)))
    return lambda entries: inverse @ entries


def _krylov_curvature(loop: ClosedLoop) -> Curvature:
    """The same within the Krylov space of the gradient, by Lanczos's method. That is all that the step depends on."""
    structure, G_inverse = loop.plant.any_structure, _metric_inverse(loop)
    along = derivatives(loop, rough=len(loop.F) >= MODAL_FROM)
    gradient = residual = structure.entries(loop.gradient)
    basis = G_times_basis = hessian_times_basis = np.empty((0, len(gradient)))  # a row for each direction
    step: Any = 0.0
    curvature = Curvature(np.ones(1), np.zeros((len(gradient), 1)), np.zeros(1))  # for a gradient of zero
    for _ in range(LANCZOS_STEPS):
        for _ in range(2):  # once leaves rounding that grows
            residual = residual - (basis @ residual) @ G_times_basis
        direction = G_inverse(residual)
        length = np.sqrt(direction @ residual)
        if not length > 0:
            break
        basis = np.vstack([basis, direction / length])
        G_times_basis = np.vstack([G_times_basis, residual / length])
        residual = structure.entries(along(structure.gain(basis[-1], loop.K.shape)).gradient)
        hessian_times_basis = np.vstack([hessian_times_basis, residual])

        values, mixtures = np.linalg.eigh(symmetric(basis @ hessian_times_basis.T))
        curvature = Curvature(values, basis.T @ mixtures, mixtures.T @ (basis @ gradient))
        step, previous = curvature.step(loop.cost), step
        if np.linalg.norm(step - previous) <= LANCZOS_ERROR * np.linalg.norm(step):
            break
    return curvature


def newton_step(loop: ClosedLoop) -> Array:
    """It does not depend on the coordinates, so it is worked out in the best."""
    if (inner := loop.inner) is not loop:
        return loop.outward(newton_step(inner))
    structure = loop.plant.any_structure
    is_large = namespace(loop.K) is np and len(structure.rows) > DENSE_UP_TO
    if namespace(loop.K) is np and not np.isfinite(loop.gradient).all():
        return np.nan * loop.K
    step = _krylov_curvature(loop).step(loop.cost) if is_large else _step(loop.K, _model_at(loop))
    return structure.gain(step, loop.K.shape)
