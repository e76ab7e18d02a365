"""Compiler options may change the speed, and nothing else."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import random_problem

import lqrflow as lf
from flows.runtime import compilation

ROWS = np.arange(3 * 16385.0).reshape(-1, 3)  # the fewest for which JAX 0.10.2 goes wrong


def squared_lengths(rows):
    return jax.vmap(lambda row: jnp.sum((jnp.eye(3) @ row) ** 2))(rows)


@pytest.mark.parametrize("small", [False, True])
def test_the_sum_that_jax_0_10_2_miscompiles(small):
    assert_allclose(compilation.compiled(squared_lengths, small)(ROWS), (ROWS**2).sum(axis=1), rtol=1e-14)


@pytest.mark.parametrize("n", [3, 30])
def test_an_own_field_with_that_sum(n):
    class Weighted(lf.Field):
        def __call__(self, loop):
            rows = ROWS * jnp.exp(loop.K[0, 0] * 1e-30)  # not a constant, which XLA would fold
            return -2 * loop.M * jnp.max(squared_lengths(rows) / (ROWS**2).sum(axis=1)) * squared_lengths(rows)[-1]

    problem, scale = lf.examples.paper(n), (ROWS[-1] ** 2).sum()
    own = lf.iterate(problem, Weighted(), stepsize=0.1 / scale, max_iterations=2)
    assert_allclose(own.gain, lf.iterate(problem, lf.NaturalGradient(), stepsize=0.1, max_iterations=2).gain)


def test_the_differentiable_cost_in_a_batch_of_that_size():
    """It runs under the user's own `jit`, which none of our options reach."""
    p, gains = random_problem(), np.linspace(0, 0.03, len(ROWS))[:, None, None] * np.ones((2, 3))
    with jax.enable_x64(True):
        costs = np.asarray(jax.jit(jax.vmap(lambda K: lf.jax.cost(K, p.A, p.B, p.Q, p.R, p.N, p.Sigma)))(gains))
    some = [0, 1, 8191, 8192, -2, -1]
    assert_allclose(costs[some], [lf.evaluate(p, K).cost for K in gains[some]], rtol=1e-12)


def test_an_option_that_xla_does_not_know_is_left_out(monkeypatch):
    monkeypatch.setitem(compilation._OPTIONS, "xla_cpu_no_such_option", True)
    assert compilation.compiled(lambda x: 2 * x)(1.5) == 3


def test_a_gpu_gets_no_options():
    assert compilation.compiler_options(True, "cpu")
    assert compilation.compiler_options(True, "gpu") == compilation.compiler_options(False, "gpu") == {}


@pytest.mark.slow
def test_a_long_iteration_of_a_controller_compiles():
    """In a child process, since a failed check inside XLA aborts Python."""
    script = """if True:
        import lqrflow as lf
        problem = lf.Problem([[1.2, 1, 0], [0, 0, 1], [0, 0, 0]], [0, 0, 1], C=[1, 0, 0], sensor_noise=0.1, order=3)
        steps = lf.iterate(problem, "quasi-newton")
        print(steps.status, steps.stats["backend"], steps.cost[-1] / lf.optimum(problem).cost)
    """
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    status, backend, excess = printed.split()
    assert (status, backend) == ("converged", "jax")
    assert_allclose(float(excess), 1)
