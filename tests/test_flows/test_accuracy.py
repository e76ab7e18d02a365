"""Plants whose own coordinates lose most digits, judged by mpmath."""

import json
import warnings

import mpmath
import numpy as np
import pytest
import textbook
from numpy.testing import assert_allclose
from reference import SHARED, needs_shared, relative
from scipy.linalg import block_diag

import lqrflow as lf
from flows.numerics.extended import Extended, inverse_of_triangular

SPRING = lf.Problem([[0, 1, 0, 0], [-1, 0, 1, 0], [0, 0, 0, 1], [1, 0, -1, 0]], [0, 1, 0, 0], Q=[0, 0, 1, 0], dt=0)
CLOSE = lf.Problem(np.diag([1, 1.03, 1.06, 1.09]), np.ones(4), dt=0)
CLOSER = lf.Problem.from_continuous(np.diag([1, 1.001, 1.002]), np.ones(3), sample_time=0.1)
hard_plants = pytest.mark.parametrize("problem", [CLOSE, CLOSER], ids=["continuous", "discrete"])


def exactly(Z):
    return mpmath.matrix(np.asarray(Z).tolist())


def rounded(Z):
    return np.array(Z.tolist(), float)


def exact_lyapunov(terms, source):
    """The Z with Σ LZR + source = 0, over the pairs (L, R)."""
    n = source.rows
    operator = sum(np.kron(np.array(L.tolist()), np.array(R.T.tolist())) for L, R in terms)
    return exactly(
        np.reshape(mpmath.lu_solve(exactly(operator), exactly(np.ravel((-source).tolist()))).tolist(), (n, n))
    )


def exact_loop(p, K):
    """F, X, Y and the gradient, for a gain in mpmath."""
    (A, B, Q, R, _), C, one = textbook.exact_matrices(p), exactly(np.eye(p.n) if p.C is None else p.C), mpmath.eye(p.n)
    F, noise = A - B * K * C, [(exactly(Ai) - exactly(Bi) * K * C, exactly(Bi)) for Ai, Bi in p.noise or ()]
    terms = [(F, F.T), (-one, one), *((Fi, Fi.T) for Fi, _ in noise)] if p.dt else [(F, one), (one, F.T)]
    X = exact_lyapunov([(right, left) for left, right in terms], Q + C.T * K.T * R * K * C)
    Y = exact_lyapunov(terms, exactly(p.Sigma))
    M = R * K * C - sum((Bi.T * X * Fi for Fi, Bi in noise), B.T * X * (F if p.dt else one))
    return F, X, Y, 2 * M * Y * C.T


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(80):
        yield


def test_products_and_inverses_have_thirty_digits():
    rng = np.random.default_rng(0)
    units = 10 ** rng.uniform(-5, 5, 9)
    left, right = rng.standard_normal((7, 9)) * units, rng.standard_normal((9, 8)) / units[:, None]
    product = Extended(left) @ right
    assert np.abs(rounded(exactly(product.high) + exactly(product.low) - exactly(left) * exactly(right))).max() < 1e-28
    T = np.triu(rng.standard_normal((6, 6))) * 0.01 ** np.arange(6)[:, None]
    inverse = inverse_of_triangular(T)
    assert np.abs(rounded((exactly(inverse.high) + exactly(inverse.low)) * exactly(T) - mpmath.eye(6))).max() < 1e-26


@pytest.mark.parametrize("family", textbook.FAMILIES)
@pytest.mark.filterwarnings("error")
def test_the_optimum_is_within_its_uncertainty_and_the_flows_reach_it(family):
    for seed, field in enumerate(["natural", "quasi-newton"]):
        problem = textbook.problem(family, seed)
        K, best, flow = textbook.exact_gain(problem), lf.optimum(problem), lf.integrate(problem, field)
        assert relative(best.K, K) <= 3 * best.uncertainty < 1e-7
        assert flow.status == "converged"
        assert relative(flow.gain, K) < 1e-6


@needs_shared
def test_the_shared_textbook():
    for name, data in json.loads((SHARED / "textbook.json").read_text()).items():
        if int(name.rpartition("_")[2]) % 4 == 0:
            best = lf.optimum(lf.Problem(*(data[matrix] for matrix in "ABQR"), dt=data["dt"]))
            assert best.status == "converged", name
            assert relative(best.K, np.array(data["K"])) < 1e-10, name


def test_the_gains_of_a_spring_and_of_close_poles():
    assert_allclose(lf.optimum(SPRING).K, [[0.94494729, 1.37473437, 0.05505271, 1.05217613]], atol=1e-8)
    assert_allclose(lf.optimum(CLOSE).K, [[-171895.77, 543683.51, -572792.33, 201014.16]], atol=0.01)


def test_a_long_chain_of_integrators_with_a_dear_input():
    problem = lf.Problem(np.eye(8, k=1), np.eye(8)[-1], np.eye(8)[0], R=1000, dt=0)
    assert relative(lf.optimum(problem).K, textbook.exact_gain(problem)) < 1e-10


def test_a_given_start_needs_no_search(monkeypatch):
    monkeypatch.setattr("flows.design.unstructured.relaxation.relaxed_search", None)
    for problem in (SPRING.replace(), CLOSE.replace()):
        K, K0 = textbook.exact_gain(problem), textbook.exact_gain(problem.replace(R=0.1))
        assert relative(lf.optimum(problem, K0).K, K) < 1e-10
        assert relative(lf.integrate(problem, "natural", K0).gain, K) < 1e-6
        assert lf.guaranteed_rate(problem, "quasi-newton", K0) > 0


@hard_plants
def test_the_matrices_poles_and_hessian_at_a_gain(problem):
    K = lf.stabilize(problem)
    at, (F, X, Y, gradient) = lf.evaluate(problem, K), exact_loop(problem, exactly(K))
    for found, expected in ((at.X, X), (at.Y, Y), (at.gradient, gradient)):
        assert relative(found, rounded(expected)) < 1e-11
    assert_allclose(at.cost, float(sum(X[i, i] for i in range(problem.n))), rtol=1e-11)
    assert_allclose(np.poly(at.poles), np.poly(np.array(mpmath.eig(F, right=False), complex)).real, rtol=1e-9)
    h = 1e-30
    columns = [(exact_loop(problem, exactly(K) + exactly([h * E]))[3] - gradient) / h for E in np.eye(problem.n)]
    assert relative(lf.hessian(problem, K), np.vstack([rounded(column) for column in columns])) < 1e-10


@hard_plants
@pytest.mark.parametrize(
    "run",
    [
        lambda p: lf.integrate(p, "natural", solver="stiff"),
        lambda p: lf.integrate(p, "newton"),
        lambda p: lf.iterate(p, "quasi-newton"),
        lambda p: lf.iterate(p, "natural", stepsize="armijo"),
    ],
)
def test_every_driver_converges_and_lowers_the_gap(problem, run):
    result, K = run(problem), textbook.exact_gain(problem)
    assert result.status == "converged"
    assert relative(result.gain, K) < 1e-6
    costs = [sum(exact_loop(problem, exactly(gain))[1][i, i] for i in range(problem.n)) for gain in (result.K[1], K)]
    assert_allclose(result.gap[1], float(costs[0] - costs[1]), rtol=1e-6)
    assert result.gap[-1] < 1e-9 * result.cost[-1]


@pytest.mark.slow
def test_compiled_code_gets_the_coordinates_too():
    class Own(lf.Field):
        def __call__(self, loop):
            return -2 * loop.M.at[0].add(0.0)

    K = textbook.exact_gain(CLOSE)
    assert relative(lf.iterate(CLOSE, Own(), stepsize=0.5).gain, K) < 1e-6
    table = lf.sweep(CLOSE, "natural", sigma=[1, 2], solver="explicit")
    assert list(table["status"]) == ["converged"] * 2
    assert_allclose(table["cost"], lf.evaluate(CLOSE, K).cost * np.array([1, 2]), rtol=1e-9)


@hard_plants
@pytest.mark.parametrize("by", ["outputs", "mask"])
def test_a_structure(problem, by):
    """One more state, which is stable and is not fed back."""
    n, lag = problem.n + 1, 0.5 if problem.dt else -2
    structure = {"C": np.eye(n)[:-1]} if by == "outputs" else {"mask": [np.arange(n) < n - 1]}
    larger = lf.Problem(block_diag(problem.A, lag), np.append(problem.B, 1), dt=problem.dt, **structure)
    best = lf.optimum(larger, starts=1)
    flow = lf.integrate(larger, "natural")
    assert (best.status, flow.status) == ("converged", "converged")
    assert relative(flow.gain, best.K) < 1e-6
    measured = larger.replace(C=np.eye(n)[:-1], mask=None)
    _, _, Y, gradient = exact_loop(measured, exactly(best.K[:, : n - 1]))
    assert relative(best.K[:, : n - 1] - rounded(gradient * Y[: n - 1, : n - 1] ** -1), best.K[:, : n - 1]) < 1e-8


def test_noise():
    problem = CLOSER.replace(noise=[(None, 0.1 * CLOSER.B)])
    best = lf.optimum(problem)
    _, X, Y, gradient = exact_loop(problem, exactly(best.K))
    assert relative(best.X, rounded(X)) < 1e-10
    assert relative(best.K - rounded(gradient * Y**-1), best.K) < 1e-12


def test_a_gain_that_the_data_do_not_determine_is_uncertain():
    problem, nudged = (lf.Problem(np.diag([1, 1 + gap]), [1, 1], dt=0) for gap in (1e-11, 1e-11 + 2e-16))
    with pytest.warns(UserWarning, match="uncertain by a relative") as caught:
        best = lf.optimum(problem)
    assert best.status == "uncertain"
    assert f"{best.uncertainty:.1e}" in str(caught[0].message)
    assert 1 / 30 < relative(textbook.exact_gain(nudged), best.K) / best.uncertainty < 30
    assert lf.iterate(problem, "quasi-newton").status == "stalled"
    assert lf.iterate(problem, "quasi-newton", tol=1e-3).status == "converged"


@pytest.mark.filterwarnings("ignore:This gain is uncertain")
@pytest.mark.parametrize("gap", np.geomspace(1e-9, 1e-11, 9))
def test_the_search_goes_on_after_a_step_that_rounding_spoils(gap):
    problem = lf.Problem(np.diag([1, 1 + gap]), [1, 1], dt=0)
    assert relative(lf.optimum(problem).K, textbook.exact_gain(problem)) < 1e-4


def test_a_tight_tol_is_met_or_said_not_to_be():
    problem = lf.examples.cart_pole()
    steps = lf.iterate(problem, "quasi-newton", tol=1e-12)
    assert steps.status == "converged"
    assert relative(steps.gain, textbook.exact_gain(problem)) < 1e-12
    assert lf.iterate(problem, "quasi-newton", tol=1e-16).status == "stalled"


@pytest.mark.filterwarnings("error")
def test_a_gain_of_zero_is_not_uncertain():
    T = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    problem = lf.Problem(T @ np.diag([0.5, 0.2, -0.3]) @ T.T, T @ [1, 1, 0], np.outer(T[:, 2], T[:, 2]))
    assert np.abs(lf.optimum(problem).K).max() < 1e-15
    assert lf.integrate(problem, "natural", [0.1, 0, 0]).status == "converged"


@pytest.mark.parametrize("seed", range(6))
def test_a_pole_that_only_rounding_reaches_is_refused(seed):
    """A double integrator with no input, in a basis that hides it."""
    rng = np.random.default_rng(seed)
    A = np.vstack([np.triu(rng.standard_normal((2, 4)), seed % 2), [[0, 0, 0, 1], [0, 0, 0, 0]]])
    T = np.linalg.qr(rng.standard_normal((4, 4)))[0]
    for solve in (lf.optimum, lf.stabilize):
        with pytest.raises(lf.InputError, match="not stabilizable: to working precision"):
            solve(lf.Problem(T @ A @ T.T, T @ [1, 1, 0, 0], dt=0))


def test_a_search_that_merely_failed_says_so():
    with pytest.raises(lf.InputError, match="No stabilizing gain was found.*only by a relative") as refusal:
        lf.optimum(lf.Problem(np.diag([1.1, 1.1 + 2e-13]), [1, 1]))
    assert "not stabilizable" not in str(refusal.value)


COMPANION = [[0, 1, 0], [2, 0, 1], [1, 0, -1]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "problem",
    [
        lf.Problem(COMPANION, [[0, 0], [1e4, 1], [0, 1]], Q=[1e16, 1, 0], R=0.01),
        lf.Problem(COMPANION, [[0, 0], [100, 1], [0, 1]], Q=[1e14, 1, 0], R=1e-4),
        lf.Problem([[2]], [[10, 1]], Q=1e18),
        lf.Problem([[1.1, 1], [0, 0.9]], [[0, 0], [1, 1]], R=1e-15),
        lf.Problem([[0, 1, 0], [0, 0, 1], [-1, -2, -3]], [0, 0, 1], np.outer([-1, 1, 0], [-1, 1, 0]), 1e-20, dt=0),
    ],
)
def test_scales_that_float64_cannot_hold_together(problem):
    K = textbook.exact_gain(problem)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        best = lf.optimum(problem)
    assert relative(best.K, K) <= max(30 * best.uncertainty, 1e-12)
    steps = lf.iterate(problem, "quasi-newton", max_iterations=100)
    assert steps.status != "converged" or relative(steps.gain, K) < 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_drawn_scales_are_solved_however_hewers_iteration_rounds(seed):
    b, q, r = 10 ** np.random.default_rng(seed).uniform([1, 12, -5], [4, 17, -1])
    problem = lf.Problem(COMPANION, [[0, 0], [b, 1], [0, 1]], Q=[q, 1, 0], R=r)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        best = lf.optimum(problem)
    assert relative(best.K, textbook.exact_gain(problem)) <= max(30 * best.uncertainty, 1e-12)


def test_a_very_fast_actuator_is_no_evidence_against_stabilizing():
    with pytest.raises(lf.InputError, match="cannot be computed in float64.*very fast modes"):
        lf.optimum(lf.Problem([[0, 1, 0], [1, 0, 1], [0, 0, -1e14]], [0, 0, 1e14], dt=0))
