"""Sparse gains, against SciPy's cost and published trade-offs."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from reference import needs_shared, random_problem

import lqrflow as lf

C = [[1, 0, 1, 0], [0, 2, 0, 0], [0, 1, 0, -1]]


def chain(masses):
    plant = lf.examples.mass_spring(masses, damping=0, sample_time=None)
    return plant.replace(R=10, Sigma=plant.B @ plant.B.T)


@pytest.mark.parametrize("problem", [chain(4), lf.examples.mass_spring(3), random_problem(n=4).replace(C=C)], ids=repr)
def test_every_gain_of_a_sparsity_path_is_the_best_on_its_pattern(problem):
    path = lf.sparsity_path(problem)
    assert_allclose(path.cost, [reference.cost(problem, K) for K in path.K])
    assert_allclose(path.loss, path.cost / lf.optimum(problem).cost - 1, atol=1e-12)
    assert_array_equal(path.nonzeros, np.count_nonzero(path.K, axis=(1, 2)))
    assert (path.penalty[0], path.nonzeros[-1] <= path.nonzeros[0] / 3) == (0, True)
    assert max(np.abs(reference.gradient(problem, K)[K != 0]).max(initial=0) for K in path.K) < 1e-7 * path.cost[0]


def test_penalties_are_kept_in_their_order_and_scale_with_the_cost():
    problem, penalties = chain(4), np.array([0.3, 0, 0.01, 0.3])
    path = lf.sparsity_path(problem, penalties)
    assert_array_equal(path.penalty, penalties)
    assert path.nonzeros[0] == path.nonzeros[3] < path.nonzeros[2] < path.nonzeros[1] == 32
    scaled = lf.sparsity_path(problem.replace(Q=1e6, R=1e7))
    assert_array_equal(scaled.nonzeros, lf.sparsity_path(problem).nonzeros)
    with pytest.raises(lf.InputError, match="penalties is as low as -1"):
        lf.sparsity_path(problem, [-1])


@pytest.mark.slow
def test_the_chain_of_fifty_masses():
    path = lf.sparsity_path(chain(50))
    assert_allclose(path.cost[0], 230.70994, atol=1e-5)
    for nonzeros, loss in ((490, 0.008), (300, 0.024), (100, 0.079)):
        assert path.loss[path.nonzeros <= nonzeros].min() <= loss


@pytest.mark.slow
@needs_shared
def test_the_power_grid():
    problem = lf.Problem(**reference.published("new_england")[0])
    path = lf.sparsity_path(problem)
    assert reference.cost(problem, path.K[path.nonzeros <= 45][0]) <= 1.015 * 344.40275295527533
