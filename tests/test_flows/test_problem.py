import control
import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose, assert_array_equal
from reference import random_problem
from scipy import signal, sparse

import lqrflow as lf

A, B = np.array([[0.5, 1], [0, 0.25]]), np.array([[0.0], [1]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": np.ones((2, 3))}, "A is 2×3. Give a square"),
        ({"A": [[1, 2], [3]]}, "A is not a rectangular"),
        ({"A": [[np.nan, 0], [0, 0]]}, r"A\[0, 0\] is nan"),
        ({"A": 1e200 * A}, "would overflow"),
        ({"A": A + 1e-3j}, "A is complex"),
        ({"A": "A.csv"}, "A must hold numbers"),
        ({"A": sparse.eye(10**5)}, "limit is 5000"),
        ({"B": B.T}, "B is 1×2, but A is 2×2.*Transpose"),
        ({"B": np.ma.masked_equal(B, 0)}, "B has masked"),
        ({"Q": [1, 2, 3]}, "Q is a vector of length 3"),
        ({"Q": [[1, 0.1], [0.1001, 1]]}, "Q is not symmetric"),
        ({"Q": [[1e10, 1e-3], [0, 1e-10]]}, "Q is not symmetric"),
        ({"Q": [[1, 2], [2, 1]]}, "Q is indefinite.*-1"),
        ({"Q": [1e6, -1e-6]}, "Q is indefinite"),
        ({"Q": [-1e-30, 1e-30]}, "Q is indefinite"),
        ({"R": 0}, "R is not positive definite"),
        ({"R": np.eye(2)}, "R is 2×2, but must be 1×1"),
        ({"N": [2, 0]}, "N makes the weights indefinite"),
        ({"Sigma": [[1, 2], [2, 1]]}, "Sigma is indefinite"),
        ({"Sigma": 0}, "Sigma is zero"),
        ({"dt": -1}, "dt is -1. Give 0 for continuous"),
        ({"dt": None}, "dt is None"),
        ({"discount": 1.5}, "discount is 1.5"),
        ({"discount": 0}, "discount is 0"),
        ({"states": "xy"}, "states is 'xy', but the plant has 2"),
        ({"inputs": [1]}, "one text for each"),
    ],
)
def test_a_bad_matrix_is_named(changes, message):
    with pytest.raises(lf.InputError, match=message) as caught:
        lf.Problem(**{"A": A, "B": B} | changes)
    assert caught.value.argument in changes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"K0": np.full((2, 7), 9.0)}, "K0 does not stabilize.*spectral radius"),
        ({"K0": np.zeros((7, 2))}, "K0 is 7×2.*Transpose"),
        ({"ts": [0, 2, 1]}, "ts is not sorted"),
        ({"ts": [-1, 1]}, "ts starts at -1"),
        ({"ts": []}, "one or more times"),
        ({"ts": np.zeros(2 * 10**7)}, "the limit is"),
        ({"ts": [0, 2], "t_end": 1}, "past t_end"),
        ({"t_end": -1}, "t_end is -1"),
        ({"tol": 0}, "tol is 0"),
        ({"rtol": np.nan}, "rtol is nan"),
        ({"solver": "rk4"}, "auto, explicit, stiff"),
        ({"field": lf.Gradient}, "Pass an instance"),
        ({"field": lf.ProjectedGradient(np.eye(3))}, "mask is 3×3"),
        ({"problem": A}, "problem is a ndarray"),
    ],
)
def test_bad_options_are_refused_before_anything_compiles(options, message, compilations):
    with pytest.raises(lf.InputError, match=message):
        lf.integrate(**{"problem": random_problem(n=7), "field": lf.Gradient()} | options)
    assert not compilations


def test_a_gain_too_small_to_measure_is_not_called_converged():
    with pytest.raises(lf.InputError, match="beyond float64"):
        lf.integrate(lf.Problem(0.5, 1e-200), lf.Gradient())


def test_negative_gamma():
    with pytest.raises(lf.InputError, match="gamma is -0.5"):
        lf.NaturalGradient(-0.5)


def test_a_gain_of_the_other_sign_convention_is_recognized():
    with pytest.raises(lf.InputError, match="pass −K"):
        lf.evaluate(lf.examples.scalar(), -1)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("form", [np.ndarray.tolist, np.float32, np.matrix, sparse.csr_array, np.complex128])
def test_array_types(form):
    problem = lf.Problem(form(A), form(B), form(np.eye(2)))
    assert_array_equal(problem.A, A, strict=True)
    assert_array_equal(problem.B, B, strict=True)


def test_short_forms():
    problem = lf.Problem(A, [0, 1], np.uint8([200, 250]), 3)
    assert_array_equal(problem.B, B)
    assert_array_equal(problem.Q, np.diag([200, 250]))
    assert lf.Problem(2, [1, 1]).m == 2


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
@pytest.mark.parametrize("Q", [[[1, 0.3], [0.1 * 3, 1]], [[1, 0], [0, -1e-16]], [[0.01, 0.03], [0.03, 0.09]]])
def test_rounding_in_a_weight_is_accepted_at_any_scale(Q, scale):
    problem = lf.Problem(A, B, scale * np.array(Q))
    assert_array_equal(problem.Q, problem.Q.T)


def test_a_weight_that_is_semidefinite_only_in_float32_survives_a_copy():
    C = np.random.default_rng(0).standard_normal((1, 6)).astype(np.float32)
    assert np.linalg.eigvalsh((C.T @ C).astype(float))[0] < -1e-10
    assert_allclose(lf.Problem(np.eye(6), np.eye(6), C.T @ C).replace(Sigma=2).Q, C.T @ C, atol=1e-6)


def test_a_problem_keeps_its_own_copy():
    mine = A.copy()
    problem = lf.Problem(mine, B)
    mine[0, 0] = 7
    assert problem.A[0, 0] == 0.5
    with pytest.raises(ValueError, match="read-only"):
        problem.A[0, 0] = 7


def test_zero_order_hold_of_a_double_integrator():
    problem = lf.Problem.from_continuous([[0, 1], [0, 0]], B, 3, sample_time=0.1)
    assert_allclose(np.hstack([problem.A, problem.B]), [[1, 0.1, 0.005], [0, 1, 0.1]])
    assert_array_equal(problem.Q, 3 * np.eye(2))


@pytest.mark.parametrize("make", [control.ss, signal.StateSpace])
def test_systems(make):
    parts = A, B, np.eye(2), np.zeros((2, 1))
    sampled = control.c2d(control.ss(*parts), 0.1)
    assert_allclose(lf.Problem.from_system(make(*parts), sample_time=0.1).B, sampled.B)
    assert_array_equal(lf.Problem.from_system(make(*parts, dt=0.1)).A, A)
    dts = [lf.Problem.from_system(make(*parts, **dt)).dt for dt in ({}, {"dt": 0.1}, {"dt": True})]
    assert list(map(repr, dts)) == ["0.0", "0.1", "True"]
    assert lf.Problem.from_system(make(*parts), sample_time=0.1).dt == 0.1
    with pytest.raises(lf.InputError, match="already discrete"):
        lf.Problem.from_system(make(*parts, dt=0.1), sample_time=0.2)


def test_keywords_come_from_a_system_and_survive_replace():
    system = control.ss(A, B, np.eye(2), 0, states=["angle", "rate"], inputs="torque")
    problem = lf.Problem.from_system(system, sample_time=0.5, discount=0.9).replace(R=3)
    assert (problem.dt, problem.discount, problem.states, problem.inputs) == (0.5, 0.9, ("angle", "rate"), ("torque",))
    assert problem.replace(dt=0, states=None).dt == 0
    assert "&lt;b&gt;" in problem.replace(inputs="<b>")._repr_html_()


def test_systems_that_do_not_say_enough():
    with pytest.raises(lf.InputError, match="dt=None"):
        lf.Problem.from_system(control.ss(A, B, np.eye(2), 0, None))
    with pytest.raises(lf.InputError, match="control.ss"):
        lf.Problem.from_system(control.tf(1, [1, 1]))


def test_numbers_of_other_libraries():
    pandas, bfloat16 = pytest.importorskip("pandas"), pytest.importorskip("ml_dtypes").bfloat16
    exact = sympy.Matrix([[sympy.Rational(1, 2), sympy.sqrt(4) / 2], [0, sympy.sin(sympy.pi / 6) / 2]])
    for form in (exact, A.astype(bfloat16), pandas.DataFrame(A, dtype="Float64")):
        assert_array_equal(lf.Problem(form, B).A, A, strict=True)
    for form in (sympy.diag(2, sympy.sqrt(9)), np.array([2, 3], bfloat16), pandas.Series([2, 3], dtype="Float64")):
        assert_array_equal(lf.Problem(A, B, form, Sigma=form).Q, np.diag([2, 3]))
    assert lf.Problem(sympy.Matrix([[sympy.sqrt(2)]]), 1).A.item() == 2**0.5
    with pytest.raises(lf.InputError, match=r"A\[0, 0\] is 2\*k, which holds symbols"):
        lf.Problem(sympy.Matrix([[2 * sympy.Symbol("k")]]), 1)
    with pytest.raises(lf.InputError, match=r"Q\[1\] is (missing|nan)"):
        lf.Problem(A, B, pandas.Series([2, None], dtype="Float64"))


def test_the_tuple_of_cont2discrete():
    sampled = signal.cont2discrete((A, B, np.eye(2), 0 * B), 0.1)
    problem = lf.Problem.from_system(sampled, 2)
    assert (problem.dt, problem.A.tolist()) == (0.1, sampled[0].tolist())
    with pytest.raises(lf.InputError, match="tuple of 4"):
        lf.Problem.from_system(sampled[:4])


@pytest.mark.parametrize("make", [control.ss, signal.StateSpace])
def test_a_system_in_place_of_A_is_sent_to_from_system(make):
    system = make(A, B, np.eye(2), 0 * B)
    for call in (lambda: lf.Problem(system, np.eye(2), 1), lambda: lf.Problem(system, Q=1, R=1)):
        with pytest.raises(lf.InputError, match="from_system"):
            call()
