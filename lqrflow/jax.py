"""Differentiable pieces for JAX programs, on the library's own kernel.

They work under `jit`, `vmap`, `grad` and `jvp`, with respect to every matrix, by implicit
differentiation. Float64 must be on. Traced values cannot be validated, so only shapes are checked,
and the result is NaN where it does not exist. Q, R and Sigma count by their symmetric parts.
`dt` chooses the formulas, so under `jit` it must be static.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from flows.closed_loop import ClosedLoop
from flows.design.unstructured.hewer import hewer
from flows.design.unstructured.relaxation import relaxed_search
from flows.equation.choice import equation_of
from flows.equation.vector_field import VectorField
from flows.fields.derived import Momentum
from flows.fields.descent import hewer_step
from flows.fields.names import FieldLike, as_field
from flows.lyapunov import doubling as kernel
from flows.numerics.linalg import symmetric
from flows.plant import Plant
from flows.problem import dynamics_for
from flows.runtime.compilation import prepared_jax
from flows.solvers.settings import check_has_right_hand_side
from flows.validation.errors import InputError
from flows.validation.masks import check_mask
from flows.validation.systems import time_base
from flows.validation.text import shape_text
from flows.validation.tracing import check_float64

__all__ = ["cost", "lyapunov", "optimal_gain", "vector_field"]

prepared_jax()  # the user's transformations will meet our objects before anything of ours is compiled


def _matrix(name: str, value: Any, shape: tuple[int, ...] | None = None) -> Array:
    check_float64()
    array = jnp.asarray(value)
    if jnp.iscomplexobj(array):
        raise InputError(f"{name} is complex. Pass a real matrix.", name)
    if array.ndim != 2 or array.shape != (shape or array.shape):
        wanted = shape_text(shape) if shape else "two-dimensional"
        raise InputError(f"{name} is {shape_text(array.shape)}. Make it {wanted}; use vmap for batches.", name)
    return array.astype(jnp.float64)


def _weight(name: str, value: Any, size: int) -> Array:
    value = jnp.asarray(value)
    if value.shape in ((), (size,)):
        value = jnp.diag(jnp.broadcast_to(value, (size,)))
    return symmetric(_matrix(name, value, (size, size)))


def _plant(A: Any, B: Any, Q: Any, R: Any, N: Any, Sigma: Any, dt: Any, discount: Any) -> Plant:
    B = _matrix("B", B)
    n, m = B.shape
    N = None if N is None else _matrix("N", N, (n, m))
    dynamics = dynamics_for(time_base(dt))
    discounting = dynamics.discounting
    g = discounting.relaxation(jnp.asarray(discount, float))
    A, B = discounting.relaxed(_matrix("A", A, (n, n)), g), discounting.relaxed_input(B, g)
    return Plant(dynamics, A, B, _weight("Q", Q, n), _weight("R", R, m), N, _weight("Sigma", Sigma, n))


def lyapunov(A: ArrayLike, Q: ArrayLike, *, dt: float | bool = True) -> Array:
    """The X with X = AXAᵀ + Q, as in `scipy.linalg.solve_discrete_lyapunov`.

    Args:
        A: a stable n×n matrix. For any other the result is NaN.
        Q: any n×n matrix.
        dt: 0 solves AX + XAᵀ + Q = 0 instead, the equation of continuous time.

    Example:
        >>> import jax
        >>> with jax.enable_x64(True):
        ...     print(lf.jax.lyapunov([[0.5]], [[3.0]]))
        [[4.]]
    """
    shape = (len(_matrix("A", A)),) * 2
    return dynamics_for(time_base(dt)).solve(kernel.solve, _matrix("A", A, shape).T, _matrix("Q", Q, shape), None)[0]


def cost(
    K: ArrayLike,
    A: ArrayLike,
    B: ArrayLike,
    Q: ArrayLike = 1.0,
    R: ArrayLike = 1.0,
    N: ArrayLike | None = None,
    Sigma: ArrayLike = 1.0,
    *,
    dt: float | bool = True,
    discount: ArrayLike = 1.0,
) -> Array:
    """f(K) = Tr(XΣ) under u = −Kx.

    Args:
        K: the gain, m×n. The result is NaN unless it stabilizes.
        A, B, Q, R, N, Sigma, dt, discount: as in `Problem`, with A, B and N two-dimensional.

    Example:
        >>> import jax
        >>> with jax.enable_x64(True):
        ...     print(jax.grad(lf.jax.cost)(np.ones((1, 1)), [[1.0]], [[1.0]]))
        [[2.]]
    """
    plant = _plant(A, B, Q, R, N, Sigma, dt, discount)
    return ClosedLoop(plant, _matrix("K", K, plant.B.T.shape)).cost


def vector_field(
    field: FieldLike,
    A: ArrayLike,
    B: ArrayLike,
    Q: ArrayLike = 1.0,
    R: ArrayLike = 1.0,
    N: ArrayLike | None = None,
    Sigma: ArrayLike = 1.0,
    *,
    dt: float | bool = True,
    discount: ArrayLike = 1.0,
) -> VectorField:
    """`lqrflow.vector_field` for traced matrices. Give it to `diffrax.ODETerm` to differentiate through a flow.

    Args:
        field: the direction, or its name. Its γ, mass or η may be traced too.
        A, B, Q, R, N, Sigma, dt, discount: as in `Problem`, with A, B and N two-dimensional.

    Example:
        >>> import jax
        >>> def slope(sigma):
        ...     return lf.jax.vector_field("gradient", [[1.0]], [[1.0]], Sigma=sigma)(0.0, np.ones(1))[0]
        >>> with jax.enable_x64(True):
        ...     print(jax.grad(slope)(3.0))
        -2.0
    """
    plant, field = _plant(A, B, Q, R, N, Sigma, dt, discount), check_has_right_hand_side(as_field(field))
    if isinstance(field, Momentum) and field.mass is None:
        raise InputError("The default mass needs a Problem. Give one: Momentum(field, mass).", "mass")
    if field.mask is not None:
        check_mask(field.mask, plant.gain_shape)
    return VectorField(plant, equation_of(field, plant.free if field.mask is None else np.asarray(field.mask)))


def optimal_gain(
    A: ArrayLike,
    B: ArrayLike,
    Q: ArrayLike = 1.0,
    R: ArrayLike = 1.0,
    N: ArrayLike | None = None,
    *,
    K0: ArrayLike | None = None,
    dt: float | bool = True,
    discount: ArrayLike = 1.0,
) -> Array:
    """K*, where M = 0, for u = −Kx, or NaN if no stabilizing optimum is found.

    Args:
        A, B, Q, R, N, dt, discount: as in `Problem`, with A, B and N two-dimensional.
        K0: a stabilizing gain, which saves the search for one.

    Example:
        >>> import jax
        >>> with jax.enable_x64(True):
        ...     print(lf.jax.optimal_gain([[1.0]], [[1.0]]).round(4))
        [[0.618]]
    """
    plant = _plant(A, B, Q, R, N, 1.0, dt, discount)
    return _optimal_gain(plant, None if K0 is None else _matrix("K0", K0, plant.B.T.shape))


@jax.custom_jvp
@jax.jit
def _optimal_gain(plant: Plant, K0: Array | None) -> Array:
    if K0 is None:
        K0 = relaxed_search(plant, jnp.ones(len(plant.A)), jnp.diag(plant.R))
    K, settled = hewer(plant, K0)
    convex = jnp.isfinite(jnp.linalg.cholesky(ClosedLoop(plant, K).H)).all()
    return jnp.where(settled & convex, K, jnp.nan)


@_optimal_gain.defjvp
def _optimal_gain_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """M = 0 defines K*, and there ∂M/∂K = H, so K* moves as a Hewer step does with K held still."""
    K = _optimal_gain(*primals)
    return K, -jax.jvp(lambda plant: hewer_step(ClosedLoop(plant, K)), primals[:1], tangents[:1])[1]
