"""The stiff solver and its closed-form derivatives, against SciPy."""

import gc

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import continuous_problem, differences, every_field, random_problem, relative, seeds
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, expm

import lqrflow as lf
from flows.calculus.derivatives import Derivative
from flows.closed_loop import ClosedLoop
from flows.dynamics.linearization import Linearization, ModalLinearization, quickest_linearization
from flows.numerics.jacobian import matrix_of
from flows.numerics.kronecker import Kronecker
from flows.problem import plant_of
from flows.solvers.bdf import BDF


@every_field
@pytest.mark.parametrize("kind", [Linearization, ModalLinearization])
@given(seed=seeds, make=st.sampled_from([random_problem, continuous_problem]))
def test_each_fields_derivative_matches_finite_differences(field, kind, seed, make):
    problem = make(seed)
    K = lf.optimum(problem.replace(R=3 * problem.R)).K
    linearization = kind(loop := ClosedLoop(plant_of(problem), K))
    ours = matrix_of(lambda E: field.derivative(loop, Derivative(linearization, E)), np.ones((2, 3), bool), 3)
    assert relative(ours, differences(lambda K: reference.direction(problem, field, K).ravel(), K)) < 1e-6


def test_the_preconditioner_is_exact_among_rows_with_one_pattern():
    problem, E = random_problem(n=4, m=3), np.arange(12.0).reshape(3, 4)
    free = np.array([[1, 0, 1, 1], [0, 0, 0, 0], [1, 0, 1, 1]], bool)
    product = Kronecker(problem.R, problem.Sigma, free).function(lambda h, y: h * y)
    assert_allclose(product(E), free * (problem.R @ (free * E) @ problem.Sigma))


def test_bdf_on_a_stiff_linear_system_with_a_known_solution():
    J = np.array([[-1e6, 1e6, 0], [0, -1, 5], [0, -5, -1.0]])

    class Exact:
        def solver(self, c):
            return lambda r: np.linalg.solve(np.eye(3) - c * J, r)

    def worst_error_and_steps(rtol):
        bdf, t, errors = (
            BDF(lambda t, y: J @ y, lambda *_: Exact().solver, np.arange(3.0), 1e-9, rtol, np.full(3, rtol)),
            0,
            [],
        )
        while t < 3:
            if bdf.attempt():
                t += bdf.h
                errors.append(bdf.before(np.array([bdf.h / 3]))[0] - expm(J * (t - bdf.h / 3)) @ np.arange(3.0))
        return np.abs(errors).max(), len(errors)

    (coarse, few), (fine, many) = worst_error_and_steps(1e-6), worst_error_and_steps(1e-9)
    assert fine < coarse / 100 < 1e-6
    assert many < 1000 ** (1 / 5) * few  # as a method of order five should


def stiff_reference(problem, field, ts):
    """LSODA over SciPy's Lyapunov solver. Its Jacobian only steers, so the leading term will do."""
    shape = problem.m, problem.n
    free = np.ones(shape, bool) if field.mask is None else field.mask

    def gain(y):
        K = np.zeros(shape)
        K[free] = y
        return K

    def jacobian(t, y):
        _, Y, H, _ = reference.matrices(problem, gain(y))
        return -2 * np.kron(H, Y if field.name != "natural" else np.eye(problem.n))[free.ravel()][:, free.ravel()]

    def slope(t, y):
        return reference.direction(problem, field, gain(y))[free]

    options = {"jac": jacobian, "rtol": 1e-9, "atol": 1e-11, "first_step": 1e-12}
    return np.array([gain(y) for y in solve_ivp(slope, (0, ts[-1]), np.zeros(free.sum()), "LSODA", ts, **options).y.T])


def weakly_coupled(A, m):
    rng, n = np.random.default_rng(0), len(A)
    return lf.Problem(A, rng.standard_normal((n, m)) / 5, R=np.geomspace(1, 1e3, m), Sigma=np.geomspace(1, 1e3, n))


def defective():
    """A delay line and a Jordan block that no input reaches, so that F has no basis of eigenvectors at any K."""
    A = block_diag(lf.examples.paper(18).A, np.eye(6, k=1), 0.5 * np.eye(6) + 0.3 * np.eye(6, k=1))
    A[:12, 18:] = 0.2 * np.eye(12)
    problem = weakly_coupled(A, 14)
    return problem.replace(B=problem.B * (np.arange(30) < 18)[:, None])


DENSE_A = weakly_coupled(lf.examples.paper(30).A, 14)
BANDED = lf.ProjectedGradient(np.abs(np.subtract.outer(range(24), range(24))) < 12)
LARGE = {
    "eigenvectors": (DENSE_A, lf.Gradient()),
    "natural": (DENSE_A, lf.NaturalGradient()),
    "defective": (defective(), lf.Gradient()),
    "masked": (weakly_coupled(lf.examples.paper(24).A, 24), BANDED),
}


@pytest.mark.parametrize("name", LARGE)
def test_over_400_entries_agree_with_scipy_along_the_path(name):
    (problem, field), ts = LARGE[name], np.geomspace(1e-7, 3, 30)
    flow, exact = lf.integrate(problem, field, ts=ts, solver="stiff"), stiff_reference(problem, field, ts)
    assert (flow.status, flow.stats["method"]) == ("reached_end", "BDF with GMRES")
    assert np.count_nonzero(exact[-1]) > 400
    assert max(np.linalg.norm(flow.K - exact, axis=(1, 2))) < 1e-6 * np.linalg.norm(exact[-1])
    assert flow.stats["steps"] < 1500


def test_eigenvectors_are_used_only_where_they_can_be_trusted():
    for problem, kind in ((DENSE_A, ModalLinearization), (defective(), Linearization)):
        assert type(quickest_linearization(ClosedLoop(plant_of(problem), lf.optimum(problem).K))) is kind


def test_a_small_delay_chain():
    problem, ts = (
        lf.Problem(np.diag([0.9, 0, 0, 0]) + np.eye(4, k=1), [0, 0, 0, 1], Sigma=[1e4, 1, 1, 1]),
        np.geomspace(1e-9, 1, 20),
    )
    flow = lf.integrate(problem, lf.Gradient(), ts=ts, solver="stiff")
    assert flow.stats["method"] == "BDF with a dense Jacobian"
    assert_allclose(flow.K, stiff_reference(problem, lf.Gradient(), ts), atol=1e-6)


@pytest.mark.slow
def test_an_own_field_with_over_400_entries():
    class Own(lf.Field):
        def __call__(self, loop):
            return -loop.gradient.at[0].add(0.0)

    ts = np.geomspace(1e-7, 3, 10)
    flow = lf.integrate(DENSE_A, Own(), ts=ts)
    assert (flow.status, flow.stats["method"], flow.stats["backend"]) == ("reached_end", "BDF with GMRES", "jax")
    assert relative(flow.K, lf.integrate(DENSE_A, lf.Gradient(), ts=ts).K) < 1e-6


def test_auto_takes_a_large_stiff_flow_to_the_optimum():
    problem = lf.examples.paper(48).replace(Sigma=np.geomspace(1, 1e8, 48))
    flow = lf.integrate(problem, lf.Gradient())
    assert (flow.status, flow.stats["solver"]) == ("converged", "stiff")
    assert relative(flow.gain, reference.optimal_gain(problem)) < 1e-6


@pytest.mark.parametrize(("field", "solver"), [(lf.Gradient(), "stiff"), (lf.QuasiNewton(), "auto")])
def test_a_run_leaves_no_arrays_for_the_garbage_collector(field, solver):
    def run():
        lf.integrate(DENSE_A, field, solver=solver, max_steps=20)
        lf.integrate(random_problem(), field, solver=solver, max_steps=20)

    run()
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        run()
        gc.collect()
        held = [item for item in gc.get_referents(*gc.garbage) if isinstance(item, np.ndarray)]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert sum(array.nbytes for array in held) == 0
