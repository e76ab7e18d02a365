"""How the library runs JAX: in float64 for the length of a call, and with the options that this JAX accepts."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

SMALL = 24  # up to this many states, scheduling an operation costs XLA more than doing it
PROGRAM_PREFIX = "lqrflow_"  # by which our entries in a shared cache are known

# JAX 0.10.2 silently miscompiles some sums that it hands to the library YNNPACK (jax-ml/jax issue 39103).
# Every program therefore gives that library single matrix products, or nothing.
_LIBRARY = "xla_cpu_experimental_ynn_fusion_type"
_OPTIONS = {
    _LIBRARY: "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_use_fusion_emitters": False,  # the older emitters, gone in JAX 0.11, compile faster
}
_SMALL_OPTIONS = _OPTIONS | {_LIBRARY: "", "xla_cpu_multi_thread_eigen": False}

_preparations: list[Callable[[], Any]] = []
_preparing = threading.RLock()


def before_compiling(prepare: Callable[[], Any]) -> None:
    """Put off something that imports JAX until JAX is needed."""
    _preparations.append(prepare)


def prepared_jax() -> Any:
    """The module `jax`, once all that was put off has been done."""
    import jax

    with _preparing:
        while _preparations:
            _preparations.pop(0)()
    return jax


def platform() -> str:
    """Where JAX will run the next call, such as "cpu" or "gpu"."""
    jax = prepared_jax()
    device = jax.config.jax_default_device
    return jax.default_backend() if device is None else getattr(device, "platform", device)


@functools.cache
def _is_accepted(name: str, value: Any) -> bool:
    jax = prepared_jax()
    try:
        jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compiler_options(small: bool, platform: str) -> dict[str, Any]:
    """XLA renames and drops its options between releases, and these all concern the CPU."""
    wanted = {} if platform != "cpu" else _SMALL_OPTIONS if small else _OPTIONS
    return {name: value for name, value in wanted.items() if _is_accepted(name, value)}


def named(function: Callable[..., Any]) -> Callable[..., Any]:
    def program(*args: Any) -> Any:
        return function(*args)

    program.__name__ = PROGRAM_PREFIX + getattr(function, "__name__", "program")
    return program


@functools.cache
def compiled(function: Callable[..., Any], small: bool = False) -> Callable[..., Any]:
    """`jax.jit` in float64, returning NumPy arrays. `small` is for matrices of up to SMALL states."""

    @functools.cache
    def program(platform: str) -> Any:
        return prepared_jax().jit(named(function), compiler_options=compiler_options(small, platform))

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        jax = prepared_jax()
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, program(platform())(*args))

    return call


def eagerly(function: Callable[..., Any], *args: Any) -> Any:
    """Like a `compiled` function, but with no tracing, so that Python runs all of it at each call."""
    jax = prepared_jax()
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, function(*jax.tree.map(jax.numpy.asarray, args)))
