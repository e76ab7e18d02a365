"""Output feedback and masks: the fields, Newton's method, and the search for local minima."""

import json

import control
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from reference import (
    SHARED,
    abscissa,
    both_time_bases,
    continuous_problem,
    differences,
    needs_shared,
    random_problem,
    relative,
)

import lqrflow as lf
from flows.calculus import curvature
from flows.calculus.derivatives import derivatives
from flows.closed_loop import ClosedLoop
from flows.numerics.jacobian import matrix_of
from flows.problem import plant_of

C, MASK = np.array([[1.0, 0, 1, 0], [0, 2, 0, 0], [0, 1, 0, -1]]), np.array([[1, 0, 1], [1, 1, 0]], bool)
DEPENDENT = np.vstack([C[:2], C[0] - 3 * C[1]])
FIELDS = [lf.Gradient(), *map(lf.NaturalGradient, (0.5, 1, 2)), lf.QuasiNewton(), lf.Newton()]
every_field = pytest.mark.parametrize("field", FIELDS, ids=lambda field: field.label)


@every_field
@both_time_bases
def test_a_flow_under_outputs_and_a_mask_matches_scipy(field, make):
    problem, ts = make(n=4).replace(C=C, mask=MASK), np.linspace(0, 1, 5)
    exact = reference.flow(problem, field, np.zeros((2, 3)), ts, rtol=1e-8)
    for solver in ("auto", "stiff"):
        flow = lf.integrate(problem, field, ts=ts, solver=solver)
        assert_allclose(flow.K, exact, atol=1e-6, rtol=0)
        assert not flow.K[:, ~MASK].any()
    best = reference.optimal_gain(problem)
    assert_allclose(flow.error, np.linalg.norm(flow.K @ C - best, axis=(1, 2)))
    assert_allclose(flow.gap, flow.cost - reference.cost(make(n=4), best))


def test_the_compiled_solver_under_a_structure():
    problem, ts = random_problem(n=4).replace(C=C, mask=MASK), [0, 0.5, 1]
    exact = reference.flow(problem, lf.QuasiNewton(), np.zeros((2, 3)), ts)
    assert_allclose(lf.integrate(problem, lf.QuasiNewton(), ts=ts, solver="explicit").K, exact, atol=1e-6)


@every_field
def test_all_states_and_a_full_mask_are_no_structure(field):
    problem, ts = random_problem(), np.linspace(0, 1, 5)
    full = problem.replace(C=np.eye(3), mask=np.ones((2, 3)))
    assert_allclose(lf.integrate(full, field, ts=ts).K, lf.integrate(problem, field, ts=ts).K, atol=1e-7)


@pytest.mark.parametrize("field", FIELDS[:-1], ids=lambda field: field.label)
@pytest.mark.parametrize(
    "structure", [{"C": C}, {"C": C, "mask": MASK}, {"C": DEPENDENT}, {"C": DEPENDENT, "mask": [[1, 1, 1], [1, 0, 1]]}]
)
def test_the_field_and_its_derivative(field, structure):
    problem = random_problem(n=4).replace(**structure)
    free = plant_of(problem).free
    loop = ClosedLoop(plant_of(problem), 0.01 * free)
    assert relative(field(loop), reference.direction(problem, field, loop.K)) < 1e-6
    ours = matrix_of(lambda E: field.derivative(loop, derivatives(loop)(E)), free, 4)
    theirs = differences(lambda K: reference.direction(problem, field, K)[free], loop.K)[:, free.ravel()]
    assert relative(ours, theirs) < 1e-4


@every_field
@pytest.mark.parametrize("structure", [{"C": C, "mask": MASK}, {"C": DEPENDENT}])
def test_every_field_converges_as_a_flow_and_as_an_iteration(field, structure):
    problem = continuous_problem(n=4).replace(**structure)
    for run in (lf.integrate(problem, field), lf.iterate(problem, field, stepsize="armijo")):
        assert run.status == "converged"
        assert np.linalg.norm(reference.gradient(problem, run.gain)) < 1e-4 * run.gradient_norm[0]


def test_the_projected_gradient_is_the_gradient_on_the_masked_problem():
    problem = random_problem()
    one = lf.iterate(problem, lf.ProjectedGradient(reference.MASK), max_iterations=20)
    assert_allclose(lf.iterate(problem.replace(mask=reference.MASK), lf.Gradient(), max_iterations=20).K, one.K)


def test_the_half_step_with_outputs_is_the_anderson_moore_iteration():
    p = continuous_problem(n=4, open_loop=-2).replace(C=C)
    X, Y, *_ = reference.matrices(p, np.zeros((2, 3)))
    step = np.linalg.solve(p.R, p.B.T @ X + p.N.T) @ Y @ C.T @ np.linalg.inv(C @ Y @ C.T)
    assert relative(lf.iterate(p, lf.QuasiNewton(), max_iterations=1).gain, step) < 1e-12


@both_time_bases
def test_newton_converges_quadratically_under_a_structure(make):
    steps = lf.iterate(make(n=4).replace(C=C, mask=MASK), lf.Newton(), tol=1e-12)
    logs = np.log(steps.gradient_norm[steps.gradient_norm > 1e-12])
    assert (steps.status, len(steps) < 15) == ("converged", True)
    assert (logs[-1] - logs[-2]) / (logs[-2] - logs[-3]) > 1.7


@pytest.mark.parametrize("mask", [None, np.abs(np.subtract.outer(range(8), range(8))) < 3])
def test_newtons_step_in_a_krylov_space_is_the_same(mask, monkeypatch):
    problem = lf.examples.paper(8, 0.9).replace(mask=mask)
    loop = ClosedLoop(plant_of(problem), np.zeros((8, 8)))
    monkeypatch.setattr(curvature, "DENSE_UP_TO", 0)
    assert relative(lf.Newton()(loop), reference.direction(problem, lf.Newton(), loop.K)) < 1e-5


def test_evaluate_and_hessian():
    problem, K = random_problem(n=4).replace(C=C, mask=MASK), 0.02 * MASK
    assert relative(lf.evaluate(problem, K).gradient, reference.gradient(problem, K)) < 1e-12
    exact = differences(lambda K: reference.gradient(problem, K).ravel(), K) * MASK.ravel()
    assert relative(lf.hessian(problem, K), exact) < 1e-6
    with pytest.raises(lf.InputError, match="lies off the mask"):
        lf.evaluate(problem, np.full((2, 3), 0.02))


def test_the_result_says_what_it_is():
    problem = lf.examples.two_valleys()
    best, other = lf.optimum(problem), lf.optimum(problem, [5, 3])
    assert (best.status, best.is_local, best.minima, other.minima) == ("converged", True, 2, 1)
    assert best.cost < other.cost
    assert_allclose(best.price, best.cost - reference.cost(problem.replace(C=None), reference.optimal_gain(problem)))
    assert "local minimum" in best.message and "2 different" in best.message and "full state feedback" in best.message
    assert_array_equal(lf.optimum(problem, seed=3).gain, lf.optimum(problem, seed=3).gain)
    assert not lf.optimum(problem.replace(C=None)).is_local


def test_a_start_at_a_saddle_does_not_stay_there():
    problem = lf.examples.two_valleys()
    K = np.array([[0.4, 0.9]])
    for _ in range(20):
        K = K - np.linalg.solve(lf.hessian(problem, K), reference.gradient(problem, K)[0])
    assert np.linalg.eigvalsh(lf.hessian(problem, K))[0] < 0
    best = lf.optimum(problem, K)
    assert (best.status, np.linalg.eigvalsh(lf.hessian(problem, best.K))[0] > 0) == ("converged", True)


@pytest.mark.parametrize(
    ("problem", "status", "words"),
    [
        (lf.Problem([[-1, 0], [1, 1]], [0, 1], [0, 1], Sigma=[1, 0], C=[0, 1], dt=0), "unbounded", "infinity"),
        (lf.Problem([[0, 1], [0, 0]], [0, 1], [0, 1], C=np.eye(2), dt=0), "boundary", "stability boundary"),
        (lf.Problem([[1, 1], [0, 1]], [0.5, 1], [0, 1], C=np.eye(2)), "boundary", "stability boundary"),
    ],
)
def test_a_cost_with_no_minimum_is_reported_as_that(problem, status, words):
    with pytest.warns(UserWarning, match=words):
        best = lf.optimum(problem)
    assert (best.status, best.minima) == (status, 0)
    assert_allclose(lf.evaluate(problem, best.K).cost, best.cost)


def test_a_run_towards_an_infinite_gain_does_not_converge():
    problem = lf.Problem([[-1, 0], [1, 1]], [0, 1], [0, 1], Sigma=[1, 0], C=[0, 1], dt=0)
    for run in (
        lf.integrate(problem, "gradient", 3, max_steps=300),
        lf.iterate(problem, "newton", 3, max_iterations=100),
    ):
        assert (run.status != "converged", "infinity" in run.message) == (True, True)


def test_stabilize_with_outputs_and_a_search_that_fails():
    problem = continuous_problem(n=4, open_loop=1).replace(C=C)
    for K in (lf.stabilize(problem), lf.stabilize(problem, K0=np.ones((2, 3)))):
        assert abscissa(problem.A - problem.B @ K @ C) < 0
    with pytest.raises(lf.InputError, match="proves nothing"):
        lf.optimum(lf.examples.double_integrator(None).replace(C=[1, 0]), starts=2)  # its poles always sum to zero


def test_outputs_from_a_system():
    p = random_problem(n=4)
    assert_array_equal(lf.Problem.from_system(control.ss(p.A, p.B, C, 0), output_feedback=True).C, C)
    assert lf.Problem.from_system(control.ss(p.A, p.B, C, np.ones((3, 2)))).C is None
    with pytest.raises(lf.InputError, match="D is not zero"):
        lf.Problem.from_system(control.ss(p.A, p.B, C, np.ones((3, 2))), output_feedback=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.replace(C=C.T), "C is 4×3.*Transpose"),
        (lambda p: p.replace(C=C, mask=np.ones((2, 4))), "mask is 2×4, but the gain is 2×3"),
        (lambda p: lf.iterate(p.replace(C=C), "gradient", stepsize=lf.LipschitzStep()), "output feedback.*armijo"),
        (lambda p: lf.asymptotic_rate(p.replace(C=C), "gradient"), "fitted_rate"),
        (
            lambda p: lf.integrate(p.replace(A=0.5 * np.eye(4), C=C, Sigma=[1, 0, 0, 0]), "natural", K0=0),
            "invertible covariance",
        ),
    ],
)
def test_what_does_not_go_together_is_refused_by_name(call, message):
    with pytest.raises(lf.InputError, match=message):
        call(random_problem(n=4))


@needs_shared
class TestPublished:
    def test_the_f16(self):
        keywords, expected = reference.published("f16_lateral")
        problem = lf.Problem(**keywords)
        polished = lf.optimum(problem, expected["printed_gain"])
        assert reference.cost(problem, polished.gain) <= expected["cost_of_printed_gain"]
        assert_allclose(polished.gain, expected["printed_gain"], atol=0.03)
        # The book's gain is a local minimum only.
        assert_allclose(reference.cost(problem, lf.optimum(problem).gain), 1984.9429, atol=1e-4)

    def test_six_starts(self):
        keywords, expected = reference.published("qrnpo")
        problem = lf.Problem(**keywords)
        for start in expected["starts"]:
            for result in (
                lf.optimum(problem, start),
                lf.iterate(problem, "newton", start),
                lf.integrate(problem, "natural", start),
            ):
                assert (result.status, relative(result.gain, expected["gain"]) < 2e-6) == ("converged", True)

    def test_two_minima_each_from_its_side(self):
        keywords, expected = reference.published("two_minima")
        problem, saddle = lf.Problem(**keywords), np.array([expected["saddle"]])
        for minimum in expected["minima"]:
            start = saddle + 0.05 * (minimum["gain"] - saddle)
            for result in (lf.optimum(problem, start), lf.integrate(problem, "gradient", start)):
                assert relative(result.gain, minimum["gain"]) < 2e-6
        assert lf.optimum(problem).minima == 2

    @pytest.mark.parametrize("name", ["AC1", "AC18", "HE1", "NN6", "PAS", "ROC8", "TF3", "JE3", "NN3", "REA4"])
    def test_some_of_compleib(self, name):
        """The benchmark's part `outputs` runs them all."""
        expected = json.loads((SHARED / "compleib_expected.json").read_text())[name]
        problem = lf.load(SHARED / "compleib" / f"{name}.json", output_feedback=True)
        if "refuse" in expected:
            with pytest.raises(lf.InputError, match="proves nothing|not stabilizable"):
                lf.optimum(problem)
            return
        best = lf.optimum(problem)
        assert (best.status, abscissa(problem.A - problem.B @ best.gain @ problem.C) < 0) == ("converged", True)
        assert reference.cost(problem, best.gain) <= expected.get("cost", np.inf) * (1 + 1e-5)
