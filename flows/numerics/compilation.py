"""How the library runs JAX: float64 for the length of a call, and compiler settings by size."""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

SMALL = 24  # up to this many states, scheduling an operation costs XLA more than doing it
THREADED = 64  # from this many states, BLAS starts threads

_OPTIONS = {"xla_cpu_use_fusion_emitters": False}  # the older emitters compile faster
SMALL_OPTIONS = _OPTIONS | {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
}
# What XLA can put into one machine-code function. LAPACK calls, sorts and general scatters are not among it.
_FUSIBLE_NAMES = """
    abs add add_any and broadcast_in_dim concatenate cond convert_element_type copy custom_jvp_call div
    dot_general dynamic_slice dynamic_update_slice eq exp ge gt integer_pow iota is_finite jit le log lt max
    maybe_set min mul ne neg nonbatchable nondifferentiable not or pow reduce_and reduce_max reduce_min reduce_or
    reduce_sum rem reshape scan select_if_vmap select_n sign slice sqrt square squeeze stack stop_gradient sub
    transpose unvmap_all unvmap_any unvmap_max while
"""
_FUSIBLE = frozenset(_FUSIBLE_NAMES.split())


def _fusible(jaxpr: Any) -> bool:
    for equation in jaxpr.eqns:
        inner = jax.tree.leaves(list(equation.params.values()))
        name = equation.primitive.name
        one_slice = name == "scatter" and equation.invars[1].aval.size == 1
        if not (name in _FUSIBLE or one_slice) or not all(_fusible(j) for j in inner if hasattr(j, "eqns")):
            return False
    return True


def compiled(function: Callable[..., Any], options: dict[str, Any] = _OPTIONS) -> Callable[..., Any]:
    """`jax.jit` in float64, returning NumPy arrays."""
    program = jax.jit(function, compiler_options=options)

    @functools.wraps(function)
    def wrapper(*args: Any) -> Any:
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, program(*args))

    return wrapper


def fused(function: Callable[..., Any]) -> Callable[..., Any]:
    """`compiled`, for a long loop whose first argument is a `Plant`.

    For a small plant the whole loop becomes one machine-code function, which takes longer to
    compile and runs several times faster.
    """

    @functools.wraps(function)
    def whole(*args: Any) -> Any:
        inner = jax.jit(function)
        result = inner(*args)
        if not _fusible(inner.trace(*args).jaxpr):
            return result
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    small, large = compiled(whole, SMALL_OPTIONS), compiled(function)
    return lambda plant, *args: (small if len(plant.A) <= SMALL else large)(plant, *args)


class _BlasThreads:
    """Holds BLAS to one thread while any run is under way: its idle threads spin on XLA's cores."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.runs = 0
        self.limit: Any = None

    @functools.cached_property
    def controller(self) -> ThreadpoolController:
        import scipy.linalg  # noqa: F401  # JAX calls SciPy's LAPACK, which must be loaded to be found

        return ThreadpoolController()

    @contextmanager
    def __call__(self, n: int) -> Iterator[None]:
        if n < THREADED:
            yield
            return
        with self.lock:
            if not self.runs:
                self.limit = self.controller.limit(limits=1, user_api="blas")
            self.runs += 1
        try:
            yield
        finally:
            with self.lock:
                self.runs -= 1
                if not self.runs:
                    self.limit.restore_original_limits()


one_blas_thread = _BlasThreads()


def transposed(Z: jax.Array) -> jax.Array:
    """Zᵀ as the left factor of a product. XLA's fast products need it copied, and would skip the copy."""
    return Z.T if min(Z.shape) <= SMALL else jax.lax.optimization_barrier(Z.T)


def choose(condition: Any, if_true: T, if_false: T) -> T:
    """`jnp.where` over two trees of arrays."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
