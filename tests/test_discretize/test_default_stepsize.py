"""What "paper" means where the paper has no step, or has not proven its step safe."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from reference import MASK, continuous_problem, noisy_problem, random_problem

import lqrflow as lf


@pytest.mark.parametrize(
    ("problem", "field"),
    [
        (random_problem(), lf.NaturalGradient(2)),
        (random_problem(), lf.Newton()),
        (random_problem().replace(Sigma=[1, 1, 0]), lf.Gradient()),
        (random_problem().replace(C=np.eye(3)[:2]), lf.Gradient()),
        (continuous_problem(), lf.ProjectedGradient(MASK)),
        (noisy_problem(), lf.Gradient()),
    ],
)
def test_armijo_stands_in_and_says_so(problem, field):
    default, asked = (lf.iterate(problem, field, stepsize=rule, max_iterations=20) for rule in ("paper", "armijo"))
    assert_array_equal(default.K, asked.K)
    assert default.settings["stepsize"] == "Armijo"
    assert (
        default.message == f"{asked.message} The paper has no stepsize for this case, so Armijo's rule chose the steps."
    )


@pytest.mark.parametrize("field", ["natural", "quasi-newton"])
@pytest.mark.parametrize("seed", range(6))
def test_the_default_descends_to_a_minimum_under_a_structure(seed, field):
    problem = (random_problem, continuous_problem)[seed % 2](seed, n=4)
    problem = problem.replace(C=np.random.default_rng(seed).standard_normal((2, 4)))
    steps = lf.iterate(problem, field)
    costs = np.array([reference.cost(problem, K) for K in steps.K])
    assert steps.status == "converged"
    assert steps.settings["stepsize"].endswith(" or less")
    assert (np.diff(costs) < 1e-12 * costs[0]).all()
    assert np.linalg.norm(reference.gradient(problem, steps.gain)) < 1e-4 * costs[-1]


def test_a_step_that_descends_is_taken_whole_and_a_number_is_obeyed():
    mild = random_problem(open_loop=0.3).replace(mask=MASK)
    assert_allclose(lf.iterate(mild, "quasi-newton").K, lf.iterate(mild, "quasi-newton", stepsize=0.5).K)
    hard = lf.examples.two_valleys()
    assert lf.iterate(hard, "quasi-newton").stepsize.min() < 0.5
    assert set(lf.iterate(hard, "quasi-newton", stepsize=0.5, max_iterations=50).stepsize) == {0.5}
