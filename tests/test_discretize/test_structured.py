import networkx as nx
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, optimize

import lqrflow as lf

LOLLIPOP, FIELD = lf.examples.lollipop(), lf.ProjectedGradient(lf.examples.lollipop_mask())
STATIONARY, UNSTRUCTURED = 22.186148335, 22.181587322


def test_masks_from_graphs():
    graph = nx.lollipop_graph(10, 10)
    assert_array_equal(lf.ProjectedGradient(graph).mask, FIELD.mask)
    assert_array_equal(lf.graph_mask(nx.adjacency_matrix(graph)), FIELD.mask)
    assert_array_equal(lf.graph_mask(nx.DiGraph([("b", "a")])), [[1, 1], [0, 1]])


@pytest.mark.parametrize(
    "run", [lf.integrate, lambda *args: lf.iterate(*args, stepsize="armijo")], ids=["flow", "armijo"]
)
def test_the_lollipop_reaches_its_stationary_cost(run):
    result = run(LOLLIPOP, FIELD)
    assert result.status == "converged"
    assert_allclose(result.cost[[0, -1]], [33.568195061, STATIONARY], atol=1e-9, rtol=0)
    assert not result.K[:, ~FIELD.mask].any()
    assert_allclose(result.stats["price_of_structure"], STATIONARY - UNSTRUCTURED, atol=2e-9)
    assert_allclose(
        result.gradient_norm[-1], np.linalg.norm(reference.direction(LOLLIPOP, FIELD, result.gain)), rtol=1e-5
    )


def test_the_papers_step_descends_monotonically():
    fixed, fresh = (lf.iterate(LOLLIPOP, FIELD, stepsize=lf.LipschitzStep(r), max_iterations=2000) for r in (0, 1))
    f = 33.568195061
    assert_allclose(fixed.stepsize, 1 / ((2 + 2 * f + 4 * 2**0.5 * (2 * f + 1) * f) * f))
    assert (np.diff(fresh.stepsize) > 0).all()
    assert (np.diff(fixed.cost) < 0).all()
    assert STATIONARY < fresh.cost[-1] < fixed.cost[-1]


def test_a_start_off_the_mask():
    with pytest.raises(lf.InputError, match=r"K0\[0, 10\] = 0.001 lies off the mask"):
        lf.integrate(LOLLIPOP, FIELD, np.full((20, 20), 1e-3))


def test_stabilize_under_a_mask():
    problem = lf.Problem([[1.5, 0.4], [0.3, 1.2]], np.eye(2))
    K = lf.stabilize(problem, np.eye(2))
    assert K[0, 1] == K[1, 0] == 0
    assert reference.radius(problem.A - K) < 1
    with pytest.raises(lf.InputError, match="proves nothing"):
        lf.stabilize(problem, 1 - np.eye(2))  # the trace stays 2.7


def test_two_islands_are_separate_and_each_has_its_own_answer():
    problem, field = lf.examples.two_islands(), lf.ProjectedGradient(lf.examples.two_islands_mask())

    def gain(k):
        return np.array([[0, k[0]], [k[1], 0]])

    axis = np.linspace(-3, 3, 90)
    assert ndimage.label([[reference.radius(problem.A - gain((a, b))) < 1 for a in axis] for b in axis])[1] == 2
    costs = []
    for start in ((-2.4, 0.5), (0.8, -2.4)):
        flow = lf.integrate(problem, field, gain(start))
        end = flow.gain[field.mask]
        found = optimize.minimize(
            lambda k: reference.cost(problem, gain(k)), 1.01 * end, method="Nelder-Mead", tol=1e-10
        )
        assert flow.status == "converged"
        assert_allclose(end, found.x, rtol=1e-5)
        costs.append(found.fun)
    assert_allclose(costs, [13.13, 21.53], atol=0.005)
