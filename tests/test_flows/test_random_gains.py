"""Random starts: allowed, stabilizing, below the level, and spread over that set."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

import lqrflow as lf

PROBLEMS = {
    "discrete": reference.random_problem(open_loop=1.3),
    "continuous": reference.continuous_problem(open_loop=0.5),
    "noisy": reference.noisy_problem(),
    "mask": reference.random_problem().replace(mask=reference.MASK),
    "outputs": lf.examples.two_valleys(),
    "singular": reference.random_problem().replace(Sigma=[1, 0, 0]),
    "stiff": lf.examples.cart_pole(),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_they_stabilize_and_fill_the_range_of_costs(name):
    problem = PROBLEMS[name]
    gains = lf.random_gains(problem, 40, level=5)
    shares = np.array([reference.cost(problem, K) for K in gains]) / lf.optimum(problem).cost
    assert 1 < shares.min() < 3.5 < shares.max() <= 5 + 1e-9
    assert all(np.isfinite(lf.evaluate(problem, K).cost) for K in gains)
    assert np.linalg.matrix_rank((gains - gains[0]).reshape(40, -1)) == np.count_nonzero(gains[0])
    assert_array_equal(lf.random_gains(problem, 3, level=5), gains[:3])


def test_those_of_a_controller():
    problem = lf.Problem(1.2, 1, C=1, sensor_noise=1, order=1)
    costs = [lf.evaluate(problem, K).cost for K in lf.random_gains(problem, 20, seed=1)]
    assert 2 < max(costs) / lf.optimum(problem).cost <= 10


def test_in_the_plane_they_are_nearly_uniform():
    problem, rng = lf.examples.double_integrator(), np.random.default_rng(0)
    box = rng.uniform(0, 2, (3000, 1, 2)) * [2, 1]
    stable = [K for K in box if reference.radius(problem.A - problem.B @ K) < 1]
    uniform = np.array([K for K in stable if reference.cost(problem, K) < 10 * lf.optimum(problem).cost])
    levels = [0.1, 0.5, 0.9]
    assert_allclose(np.quantile(lf.random_gains(problem, 500), levels, 0), np.quantile(uniform, levels, 0), atol=0.25)


def test_they_reach_every_valley():
    ends = lf.random_gains(lf.examples.two_valleys(), 20, level=3)[:, 0, 1]
    assert min((ends < 1).sum(), (ends > 1).sum()) >= 8


@pytest.mark.parametrize("options", [{"count": 0}, {"count": 3, "level": 1}, {"count": 1e12}, {"count": 2, "seed": -1}])
def test_bad_arguments(options):
    with pytest.raises(lf.InputError):
        lf.random_gains(PROBLEMS["discrete"], **options)


@pytest.mark.parametrize("level", [3, 1e4])
def test_they_fill_an_unbounded_set_up_to_the_level(level):
    gains = lf.random_gains(lf.Problem(0, 1, dt=0), 200, level=level)
    assert_allclose(np.median(gains), level, rtol=0.25)  # (1 + k²)/2k ≤ level is an interval around that


def test_they_reach_both_islands():
    gains = lf.random_gains(lf.examples.two_islands().replace(mask=lf.examples.two_islands_mask()), 10)
    assert (gains[:, 0, 1] > gains[:, 1, 0]).sum() in range(3, 8)
