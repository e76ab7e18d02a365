"""Compiler options and the fusion attribute may change the speed, and nothing else."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import random_problem

import lqrflow as lf
from flows.problem import plant_of
from flows.runtime import compilation, fusion
from flows.solvers import dopri8
from flows.solvers.flow import Flow
from flows.solvers.settings import Settings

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


def test_a_gpu_gets_no_options_and_no_attribute(monkeypatch):
    assert compilation.compiler_options(True, "cpu")
    assert compilation.compiler_options(True, "gpu") == compilation.compiler_options(False, "gpu") == {}
    monkeypatch.setattr(fusion, "platform", lambda: "gpu")
    monkeypatch.setattr(fusion, "_fusible", lambda jaxpr: pytest.fail("the attribute was considered"))
    assert fusion.fused(lambda plant: plant.A.sum())(plant_of(lf.Problem(0.5, 1))) == 0.5


def test_a_loop_runs_where_the_attribute_is_gone(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax.experimental.xla_metadata", None)
    assert fusion.fused(lambda plant: plant.A.sum())(plant_of(lf.Problem(0.5, 1))) == 0.5


def operations_run(function, field, folder, n=20):
    """How many separate operations XLA's runtime executes for one segment of a flow."""
    problem = random_problem(n=n, m=n)
    flow = Flow(problem, field, None, Settings.checked(solver="explicit", max_steps=3))
    arguments = flow.choice.solver.arguments(flow.point, flow.next_stop())
    program = compilation.compiled(function, small=True)
    program(*arguments)
    with jax.profiler.trace(folder):
        program(*arguments)
    profile = jax.profiler.ProfileData.from_file(str(next(folder.rglob("*.xplane.pb"))))
    events = [event for plane in profile.planes for line in plane.lines for event in line.events]
    return sum("hlo_op" in dict(event.stats) for event in events)


def test_xla_really_runs_a_tiny_flow_as_one_function(tmp_path):
    plain = operations_run(dopri8.advance, lf.QuasiNewton(), tmp_path / "plain", n=3)
    whole = operations_run(fusion.as_one_function(dopri8.advance), lf.QuasiNewton(), tmp_path / "whole", n=3)
    assert 0 < whole < plain / 5


@pytest.mark.xfail(jax.__version_info__ >= (0, 11), reason="newer XLA honours the attribute only for tiny plants")
def test_xla_really_runs_a_small_flow_as_one_function(tmp_path):
    plain = operations_run(dopri8.advance, lf.QuasiNewton(), tmp_path / "plain")
    whole = operations_run(fusion.as_one_function(dopri8.advance), lf.QuasiNewton(), tmp_path / "whole")
    assert 0 < whole < plain / 20


def test_a_flow_that_calls_lapack_is_left_in_pieces(tmp_path):
    assert operations_run(fusion.as_one_function(dopri8.advance), lf.NaturalGradient(0.5), tmp_path) > 500
