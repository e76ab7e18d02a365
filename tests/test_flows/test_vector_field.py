"""The right-hand side as a function, against SciPy's own Lyapunov solvers."""

import subprocess
import sys

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
import reference_controllers
from numpy.testing import assert_allclose
from reference import MASK, continuous_problem, differences, noisy_problem, random_problem, relative
from scipy.integrate import solve_ivp

import lqrflow as lf

K0 = np.array([[0.9, 1.45]])
DOUBLE = lf.examples.double_integrator()
FIELDS = [lf.Gradient(), lf.NaturalGradient(0.5), lf.NaturalGradient(), lf.QuasiNewton(), lf.Newton()]
PROBLEMS = {
    "discrete": random_problem(),
    "continuous": continuous_problem().replace(discount=0.8),
    "noisy": noisy_problem(),
    "mask": random_problem().replace(mask=MASK),
    "outputs": continuous_problem().replace(C=[[1, 0, 1], [0, 2, 0]]),
}


class Constant(lf.Field):
    """It reads no matrix, so it does not know by itself where the stabilizing set ends."""

    def __call__(self, loop):
        return jnp.cos(loop.K)


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


def some_gain(problem):
    free = np.ones((problem.m, problem.p)) if problem.mask is None else problem.mask
    return 0.02 * np.random.default_rng(0).standard_normal(free.shape) * free


@pytest.mark.parametrize("field", FIELDS, ids=repr)
@pytest.mark.parametrize("kind", PROBLEMS)
def test_it_is_the_field_with_its_jacobian_in_any_shape(kind, field):
    problem, K = PROBLEMS[kind], some_gain(PROBLEMS[kind])
    f = lf.vector_field(problem, field)
    assert relative(f(0, K), reference.direction(problem, field, K)) < 1e-7
    assert (f(0, K.ravel()) == f(0, K).ravel()).all()
    assert (f(0, K.reshape(-1, 1)) == f(0, K.tolist()).reshape(-1, 1)).all()
    assert relative(f.jacobian(0, K), differences(lambda y: f(0, y), K.ravel())) < 1e-7
    assert np.isnan(f(0, K - 50)).all() and np.isnan(f(0, np.nan * K)).all()
    assert not f.jacobian(0, K - 50).any()


@pytest.mark.parametrize(
    "field", [lf.Momentum("natural", 0.3), lf.Modified("gradient", 0.01), Constant(), lf.Gradient()], ids=repr
)
def test_masked_entries_stay_zero_for_any_field(field):
    f = lf.vector_field(PROBLEMS["mask"], field)
    y = f.start(some_gain(PROBLEMS["mask"]))
    assert relative(f.jacobian(0, y), differences(lambda y: f(0, y), y)) < 1e-7
    gains = f.gain(solve_ivp(f, (0, 0.05), y, "Radau", jac=f.jacobian).y.T)
    assert not gains[:, ~MASK].any() and gains[-1, MASK].all()
    assert np.isnan(f(0, y + 50)).all()


@pytest.mark.parametrize("dt", [True, 0])
def test_a_controller_with_states(dt):
    problem = reference_controllers.noisy_sensors(dt=dt)
    K, f = lf.stabilize(problem), lf.vector_field(problem, "gradient")
    assert relative(f(0, K), -reference_controllers.gradient(problem, K)) < 1e-6
    assert relative(f.jacobian(0, K), differences(lambda y: f(0, y), K.ravel())) < 1e-6


@pytest.mark.parametrize("method", ["RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA"])
def test_scipy_follows_it_from_near_the_edge(method):
    start, f = np.array([[1.0, 1.9999]]), lf.vector_field(DOUBLE, "gradient")
    options = {"jac": f.jacobian} if method in ("Radau", "BDF", "LSODA") else {}
    end = solve_ivp(f, (0, 0.1), start.ravel(), method, rtol=1e-9, atol=1e-11, **options).y[:, -1]

    def slope(t, k):
        return -reference.gradient(DOUBLE, k[None])[0]

    assert relative(end, solve_ivp(slope, (0, 0.1), start[0], "LSODA", rtol=1e-12, atol=1e-13).y[:, -1]) < 1e-6


def test_momentum_has_a_flat_state():
    f = lf.vector_field(DOUBLE, lf.Momentum("gradient", 0.2))
    y = solve_ivp(f, (0, 1), f.start(K0), rtol=1e-10, atol=1e-12).y[:, -1]

    def slope(t, y):
        return np.append(y[2:], (-reference.gradient(DOUBLE, y[None, :2])[0] - y[2:]) / 0.2)

    assert_allclose(y, solve_ivp(slope, (0, 1), [*K0[0], 0, 0], rtol=1e-10, atol=1e-12).y[:, -1], atol=1e-8)
    assert (f.gain(y) == y[None, :2]).all()


def test_on_numpy_arrays_it_imports_no_jax():
    script = (
        "import sys, lqrflow as lf\n"
        "for field in ('gradient', 'newton', lf.Momentum('natural')):\n"
        "    f = lf.vector_field(lf.examples.double_integrator(), field)\n"
        "    y = f.start([0.9, 1.45]); f(0, y); f.jacobian(0, y)\n"
        "assert 'jax' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lf.vector_field(random_problem(), "gradient")(0, np.zeros((3, 2))), "3×2.*Transpose"),
        (lambda: lf.vector_field(DOUBLE, lf.Momentum("gradient"))(0, K0), r"v.start\(K0\)"),
        (lambda: lf.vector_field(DOUBLE, "gradient").gain(np.zeros((2, 7))), r"sol.y.T"),
        (lambda: lf.vector_field(PROBLEMS["mask"], "gradient").start(np.ones((2, 3))), "off the mask"),
        (lambda: lf.vector_field(DOUBLE, lf.ModelFree("gradient", rollouts=9, horizon=9, radius=1)), "no flow"),
        (lambda: lf.vector_field(DOUBLE, "gradient")(0, jnp.ones(2)), "needs float64"),
        (lambda: lf.ClosedLoop(DOUBLE, np.ones(3)), "must be 1×2"),
        (lambda: lf.ClosedLoop(DOUBLE.A, K0), "Build one with Problem"),
    ],
)
def test_bad_input_names_the_remedy(call, message):
    with pytest.raises(lf.InputError, match=message):
        call()


@pytest.mark.parametrize("kind", ["discrete", "continuous", "noisy"])
def test_a_closed_loop_takes_a_problem(kind):
    problem, K = PROBLEMS[kind], some_gain(PROBLEMS[kind])
    loop = lf.ClosedLoop(problem, K.tolist())
    for ours, expected in zip((loop.X, loop.Y, loop.H, loop.M), reference.matrices(problem, K), strict=True):
        assert relative(ours, expected) < 1e-11
    for far in (3, 50, 1e200):
        assert np.isnan(lf.ClosedLoop(problem, K - far).gradient).all()


def flow_end(f, K, t, solver=None, adjoint=None, dt0=None):
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(f),
        solver or diffrax.Tsit5(),
        0.0,
        t,
        dt0,
        K,
        stepsize_controller=diffrax.PIDController(rtol=1e-10, atol=1e-12),
        adjoint=adjoint or diffrax.RecursiveCheckpointAdjoint(),
    )
    return solution.ys[0], solution.stats["num_rejected_steps"]


@pytest.mark.usefixtures("float64")
class TestOnJax:
    @pytest.mark.parametrize("kind", ["mask", "outputs"])
    def test_traced_values_and_jacobians_are_those_of_numpy(self, kind):
        f, K = lf.vector_field(PROBLEMS[kind], lf.NaturalGradient(0.5)), some_gain(PROBLEMS[kind])
        assert isinstance(f(0, jnp.asarray(K)), jax.Array)
        both = jax.vmap(f, (None, 0))(0, jnp.stack([K, K - 50]))
        assert relative(both[0], f(0, K)) < 1e-10 and np.isnan(both[1]).all()
        assert relative(jax.jit(f.jacobian)(0, K), f.jacobian(0, K)) < 1e-9

    @pytest.mark.slow
    def test_newtons_field_has_a_derivative_at_repeated_eigenvalues(self):
        problem = lf.Problem(0.5 * np.eye(2), np.eye(2))
        f, K = lf.vector_field(problem, "newton"), 0.1 * np.eye(2)
        expected = differences(lambda K: reference.direction(problem, lf.Newton(), K).ravel(), K, 1e-4)
        assert relative(jax.jacrev(f, 1)(0.0, K.ravel()), expected) < 1e-5
        assert relative(jax.jacrev(f, 1)(0.0, K.ravel()), f.jacobian(0, K)) < 1e-8

    @pytest.mark.slow
    def test_the_derivative_by_sigma_is_that_of_the_mathematics_despite_rejected_steps(self):
        def end(sigma, adjoint=None):
            f = lf.jax.vector_field("gradient", DOUBLE.A, DOUBLE.B, Sigma=sigma)
            K, rejected = flow_end(f, jnp.asarray(K0), 0.1, adjoint=adjoint, dt0=0.1)
            return K[0, 0], rejected

        slopes, rejected = jax.jit(jax.vmap(jax.grad(end, has_aux=True)))(jnp.array([1.0, 100.0]))
        assert (rejected > 0).all()
        assert_allclose(slopes, [-0.18284796, 0], atol=2e-8)
        assert_allclose(jax.jvp(lambda s: end(s, diffrax.ForwardMode())[0], (1.0,), (1.0,))[1], -0.18284796, atol=2e-8)

    @pytest.mark.slow
    @pytest.mark.parametrize("dt", [True, 0])
    def test_derivatives_by_the_matrices_the_start_and_gamma(self, dt):
        p = random_problem() if dt else continuous_problem()
        given = {name: getattr(p, name) for name in ("A", "B", "Q", "R", "N", "Sigma")}
        given |= {"gamma": np.float64(1), "K": some_gain(p)}
        weights = np.arange(6.0).reshape(2, 3)

        def ours(x):
            f = lf.jax.vector_field(lf.NaturalGradient(x["gamma"]), *(x[name] for name in list(given)[:6]), dt=dt)
            return (weights * flow_end(f, x["K"], 0.3, dt0=5.0)[0]).sum()

        def scipys(x):
            problem = lf.Problem(*(x[name] for name in list(given)[:6]), dt=dt)
            return (weights * reference.flow(problem, lf.NaturalGradient(x["gamma"]), x["K"], [0.3], 1e-12)).sum()

        gradient, rng = jax.jit(jax.grad(ours))(given), np.random.default_rng(1)
        for name, value in given.items():
            E = rng.standard_normal(value.shape)
            E = E + E.T if name in ("Q", "R", "Sigma") else E
            ahead, behind = (scipys(given | {name: value + h * E}) for h in (1e-5, -1e-5))
            assert_allclose(np.sum(gradient[name] * E), (ahead - behind) / 2e-5, rtol=1e-5, atol=1e-6, err_msg=name)

    @pytest.mark.parametrize("weight", ["Q", "Sigma"])
    def test_a_derivative_by_the_source_of_only_one_equation(self, weight):
        def slope(value):
            return lf.jax.vector_field("gradient", [[0.5]], [[1.0]], **{weight: value})(0, np.zeros(1))[0]

        assert_allclose(jax.grad(slope)(1.0), 16 / 9)  # at K = 0 the slope is 2AXY = QΣ/(1 − A²)²

    @pytest.mark.slow
    def test_an_implicit_solver_takes_it_with_a_mask(self):
        problem, K = PROBLEMS["mask"], some_gain(PROBLEMS["mask"])
        end, _ = flow_end(lf.vector_field(problem, "gradient"), jnp.asarray(K), 0.1, diffrax.Kvaerno5())
        assert relative(end, reference.flow(problem, lf.Gradient(), K, [0.1])[0]) < 1e-8
        assert not np.asarray(end)[~MASK].any()

    @pytest.mark.parametrize(
        "run",
        [
            lambda x: lf.integrate(DOUBLE.replace(Sigma=x), "gradient"),
            lambda x: lf.integrate(DOUBLE, "gradient", [x, x]),
            lambda x: lf.integrate(DOUBLE, "gradient", t_end=x),
            lambda x: lf.integrate(DOUBLE, lf.NaturalGradient(x)),
            lambda x: lf.iterate(DOUBLE, lf.Momentum("gradient", x)),
            lambda x: lf.integrate(lf.Problem(x, 1), "gradient"),
        ],
    )
    @pytest.mark.parametrize("transform", [jax.grad, jax.jit])
    def test_tracing_a_run_points_here(self, run, transform):
        with pytest.raises(lf.InputError, match=r"lqrflow\.jax\.vector_field"):
            transform(lambda x: run(x).gain[0, 0])(1.0)
