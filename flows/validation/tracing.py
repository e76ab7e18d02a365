"""What is asked of JAX's arrays, and where traced ones cannot go."""

import sys

import numpy as np

from flows.validation.errors import InputError


def check_float64() -> None:
    if sys.modules["jax"].dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError(
            "lqrflow needs float64, and JAX is set to float32. Call jax.config.update('jax_enable_x64', True) "
            "at the start, or put `with jax.enable_x64(True):` around the outermost jit or grad."
        )


def cannot_be_traced(name: str) -> InputError:
    return InputError(
        f"{name} is traced by JAX, and lqrflow's problems and runs need plain numbers. To use jit, vmap or grad "
        "through a flow, give lqrflow.jax.vector_field to diffrax.diffeqsolve.",
        name,
    )
