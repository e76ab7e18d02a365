"""Tune Q by gradient descent through the optimal gain, until LQR reproduces a given controller."""

from argparse import Namespace

import common
import jax
import jax.numpy as jnp
from jax import Array

import lqrflow as lf


def study(args: Namespace) -> None:
    plant = lf.examples.double_integrator()
    wanted = lf.optimum(plant.replace(Q=[4.0, 0.25])).K

    def mismatch(log_Q: Array) -> Array:
        return jnp.sum((lf.jax.optimal_gain(plant.A, plant.B, jnp.exp(log_Q)) - wanted) ** 2)

    with jax.enable_x64(True):
        step = jax.jit(jax.value_and_grad(mismatch))
        log_Q = jnp.zeros(2)
        for _ in range(args.steps):
            loss, gradient = step(log_Q)
            log_Q -= 5 * gradient
        print(f"Q = diag({jnp.exp(log_Q).round(3)}), mismatch {loss:.1e}. The controller came from diag([4, 0.25]).")


if __name__ == "__main__":
    options = common.parser(__doc__, out=False)
    options.add_argument("--steps", type=int, default=5000, help="steps of gradient descent")
    common.run(study, options)
