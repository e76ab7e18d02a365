"""Fields of the user's own: what they are given, how their runs end, and how mistakes in them are reported."""

import subprocess
import sys

import drawn_fields
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from reference import relative
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import lqrflow as lf
from flows.solvers.methods import SCIPY_NAMES

DOUBLE, K0 = lf.examples.double_integrator(), np.array([[0.9, 1.45]])
BEST = reference.optimal_gain(DOUBLE)
INTEGRATOR = lf.Problem(A=0, B=1, dt=0)
RESTS_AT = [[0.4416626, 1.0384055]]  # with the error 0.1
QUARTER_TURN = np.array([[0, 1.0], [-1, 0]])
SOLVERS = ["auto", "explicit", "stiff", *SCIPY_NAMES]


def biased(loop):
    return 0.1 - loop.gradient


def periodic(loop):
    return np.sin(5 * loop.t) * np.array([1, -1]) - loop.gradient


@pytest.mark.parametrize("seed", range(2 * len(drawn_fields.KINDS)))
def test_drawn_fields_have_scipys_path_and_limit(seed):
    drawn, solver, ts = drawn_fields.case(seed), SOLVERS[seed // 2], [0.05, 0.4, 2]
    flow = lf.integrate(drawn.problem, drawn.field, drawn.K0, ts=ts, solver=solver, rtol=1e-7)
    assert flow.status == "reached_end"
    assert relative(flow.K, drawn_fields.scipys_gains(drawn, ts)) < 1e-5
    if not drawn.reads_time:
        flow = lf.integrate(drawn.problem, drawn.field, drawn.K0, solver=solver, tol=1e-4, rtol=1e-6)
        assert flow.status == "converged"
        assert relative(flow.gain, drawn_fields.scipys_gains(drawn, [20 * flow.t[-1]])[0]) < 2e-4


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "solver"), [(4, "Tsit5"), (7, "Kvaerno3")])
def test_drawn_fields_on_diffrax(seed, solver):
    drawn, ts = drawn_fields.case(seed, (2, 1)), [0.05, 0.4, 2]
    flow = lf.integrate(drawn.problem, drawn.field, drawn.K0, ts=ts, solver=solver, rtol=1e-7)
    assert (flow.status, flow.stats["backend"]) == ("reached_end", "jax")
    assert relative(flow.K, drawn_fields.scipys_gains(drawn, ts)) < 1e-5


class TestPlainFunctions:
    def test_they_import_no_jax(self):
        code = (
            "import sys, lqrflow as lf; p = lf.examples.double_integrator(); v = lambda loop: 0.1 - loop.gradient\n"
            "runs = [lf.integrate(p, v, solver=s) for s in ('auto', 'explicit', 'stiff')]\n"
            "runs.append(lf.iterate(p, 'gradient', stepsize=lambda step: 3e-4))\n"
            "assert all(run.status == 'converged' for run in runs) and 'jax' not in sys.modules"
        )
        subprocess.run([sys.executable, "-c", code], check=True)

    def test_they_see_only_stabilizing_gains_and_may_change_them_in_place(self):
        def careless(loop):
            assert reference.radius(loop.F) < 1
            K, slope = loop.K, loop.gradient
            K += 5
            slope *= -1
            return slope

        assert_array_equal(lf.iterate(DOUBLE, careless, K0).K, lf.iterate(DOUBLE, "gradient", K0, stepsize="armijo").K)
        assert lf.iterate(DOUBLE, careless, K0, stepsize=5).status == "unstable"
        assert lf.integrate(DOUBLE, careless, [[1.4, 1.999]]).status == "converged"

    def test_jax_within_them_has_float64(self):
        flow = lf.integrate(DOUBLE, lambda loop: -jnp.asarray(loop.gradient), K0, ts=[0.1])
        assert_array_equal(flow.K, lf.integrate(DOUBLE, lambda loop: -loop.gradient, K0, ts=[0.1]).K)

    @pytest.mark.parametrize("make", [reference.random_problem, reference.continuous_problem, reference.noisy_problem])
    def test_the_jacobian_follows_every_matrix(self, make):
        def field(loop):
            return np.tanh(loop.gradient) * loop.cost + loop.H @ loop.M @ loop.X + loop.K @ loop.Y @ loop.F + loop.t

        v, K = lf.vector_field(make(), field), np.full(6, 0.02)
        assert relative(v.jacobian(1.0, K), reference.differences(lambda K: v(1.0, K), K)) < 1e-7

    def test_a_stiff_plant_takes_the_work_of_the_built_in_field(self):
        ours, own = (lf.integrate(lf.examples.cart_pole(), v) for v in ("gradient", lambda loop: -loop.gradient))
        assert (own.status, own.stats["solver"], own.stats["switched_at"]) == ("converged", "stiff", None)
        assert own.stats["evaluations"] < 1.1 * ours.stats["evaluations"]

    def test_they_take_momentum_and_a_modification(self):
        for wrap in (lambda v: lf.Momentum(v, 0.05), lambda v: lf.Modified(v, 0.01)):
            ours, own = (lf.integrate(DOUBLE, wrap(v), K0, ts=[0.2]) for v in ("gradient", lambda loop: -loop.gradient))
            assert relative(own.gain, ours.gain) < 1e-7
            assert_allclose(lf.integrate(DOUBLE, wrap(biased), K0).gain, RESTS_AT, atol=2e-6)

    def test_a_mask_holds_for_them(self):
        flow = lf.integrate(reference.random_problem().replace(mask=reference.MASK), biased)
        assert flow.status == "converged"
        assert_allclose(reference.gradient(flow.problem, flow.gain), 0.1 * flow.problem.mask, atol=1e-4)
        assert not flow.K[:, ~flow.problem.mask].any()


class TestRest:
    @pytest.mark.parametrize("start", [K0, BEST, RESTS_AT])
    @pytest.mark.parametrize(
        "run", [lf.integrate, lambda *args: lf.iterate(*args, stepsize=0.02)], ids=["flow", "steps"]
    )
    def test_a_constant_error_has_its_own_limit(self, run, start):
        result = run(DOUBLE, biased, start)
        assert result.status == "converged"
        assert_allclose(result.gain, RESTS_AT, atol=2e-6)
        assert_allclose(result.error[-1], np.linalg.norm(RESTS_AT - BEST), rtol=1e-3)
        assert "a distance of 0.0123 from K*" in result.message

    def test_a_field_with_its_own_formula_ends_at_the_same_iterate(self):
        own = lf.iterate(DOUBLE, lambda loop: -reference.gradient(DOUBLE, loop.K), K0, stepsize=0.02)
        assert_allclose(own.K, lf.iterate(DOUBLE, "gradient", K0, stepsize=0.02).K, rtol=1e-12)
        assert own.message.endswith("within 1e-06 of K*.")

    def test_a_projected_field_keeps_to_its_line_of_rest_points(self):
        flow = lf.integrate(DOUBLE, lambda loop: -loop.gradient @ np.full((2, 2), 0.5), K0, solver="stiff")
        (shift,) = fsolve(lambda s: reference.gradient(DOUBLE, K0 + s).sum(), -0.4)
        assert flow.status == "converged"
        assert relative(flow.gain, K0 + shift) < 2e-6
        assert relative(lf.integrate(DOUBLE, flow.field, K0, t_end=2).gain, K0 + shift) < 1e-7

    @pytest.mark.slow
    def test_a_normalized_gradient_stops_at_the_optimum_unless_it_is_pushed_through(self):
        def normalized(push):
            return lambda loop: push - loop.gradient / np.linalg.norm(loop.gradient)

        assert lf.integrate(DOUBLE, normalized(0), K0).status == "converged"
        assert "edge of stability" in lf.integrate(lf.Problem(1, 1), normalized(2), 0.3).message

    def test_a_slow_mode_is_not_taken_for_rest(self):
        flow = lf.integrate(DOUBLE, lambda loop: (0.1 - loop.gradient) * [1, 1e-9], K0)
        assert flow.status == "converged"
        assert_allclose(flow.gain, RESTS_AT, atol=2e-6)

    @pytest.mark.parametrize("solver", ["auto", "explicit", "RK45"])
    def test_a_long_timed_flow_stays_at_its_own_limit(self, solver):
        flow = lf.integrate(DOUBLE, biased, K0, t_end=1e12, solver=solver)
        assert (flow.status, flow.t[-1]) == ("reached_end", 1e12)
        assert_allclose(flow.gain, RESTS_AT, atol=1e-6)

    @pytest.mark.parametrize("options", [{}, {"t_end": 0.7}, {"t_end": 50}], ids=str)
    def test_the_arrival_and_the_rate_are_those_of_that_limit(self, options, tmp_path):
        def slope(t, k):
            return 0.1 - reference.gradient(DOUBLE, k[None]).ravel()

        rest = fsolve(lambda k: slope(0, k), BEST.ravel(), xtol=1e-13)
        events = [lambda t, k: relative(k, rest) - 1e-3]
        (arrival,) = solve_ivp(slope, (0, 1), K0.ravel(), rtol=1e-10, atol=1e-12, events=events).t_events[0]
        rate = -np.linalg.eigvals(reference.differences(lambda k: slope(0, k), rest)).max()
        flow = lf.integrate(DOUBLE, biased, K0, **options)
        assert_allclose(lf.arrival_time(flow, 1e-3), arrival, rtol=1e-3)
        assert_allclose(lf.fitted_rate(flow), rate, rtol=0.02)
        if flow.t[-1] > 1:
            flow.save(tmp_path / "run.npz")
            assert_allclose(lf.fitted_rate(lf.Trajectory.load(tmp_path / "run.npz")), rate, rtol=0.02)

    def test_a_limit_is_not_sought_for_a_field_that_has_changed_since(self):
        error = [0.1]
        flow = lf.integrate(DOUBLE, lambda loop: error[0] - loop.gradient, K0, t_end=0.1)
        error[0] = 2
        with pytest.raises(lf.InputError, match="no known limit"):
            lf.fitted_rate(flow)


class TestWithoutRest:
    @pytest.mark.parametrize("d", [0.3, 0.499, 0.5, 0.6])
    def test_an_integrator_rests_below_one_half_and_else_drifts(self, d):
        flow = lf.integrate(INTEGRATOR, lambda loop: d - loop.gradient, 1)
        assert (flow.status, "drifts away" in flow.message) == (("converged", False) if d < 0.5 else ("stalled", True))
        assert d >= 0.5 or relative(flow.gain, (1 - 2 * d) ** -0.5) < 2e-6

    def test_a_timed_flow_drifts_to_its_end(self):
        flow = lf.integrate(INTEGRATOR, lambda loop: 0.6 - loop.gradient, 1, t_end=1e7)
        assert flow.status == "reached_end"
        assert_allclose(flow.gain, 1e6, rtol=1e-4)

    @pytest.mark.parametrize(
        ("field", "options", "words"),
        [
            (lambda loop: loop.gradient @ QUARTER_TURN, {}, "circles"),
            (lambda loop: np.ones(2), {}, "edge of stability"),
            (lambda loop: loop.gradient, {"t_end": 5}, "edge of stability"),
            (lambda loop: np.sqrt(loop.K - 0.6) - loop.gradient, {}, "not finite just ahead"),
            (lambda loop: -np.sign(loop.gradient + 0.1), {"solver": "RK23"}, "may jump here"),
        ],
    )
    def test_the_message_says_why_a_flow_will_not_arrive(self, field, options, words):
        flow = lf.integrate(DOUBLE, field, K0, **options)
        assert (flow.status, words in flow.message) == ("stalled", True)
        assert flow.stats["steps"] < 3000
        assert flow.spectral_radius.max() < 1

    def test_a_slow_spiral_is_followed_in(self):
        flow = lf.integrate(DOUBLE, lambda loop: loop.gradient @ (QUARTER_TURN - 0.02 * np.eye(2)), K0, tol=1e-4)
        assert flow.status == "converged"
        assert relative(flow.gain, BEST) < 1e-4

    def test_a_circle_that_would_take_too_long_is_given_up(self):
        flow = lf.integrate(DOUBLE, lambda loop: loop.gradient @ QUARTER_TURN, K0, t_end=1e9, solver="RK45")
        assert (flow.status, "circles" in flow.message) == ("step_limit", True)
        assert_allclose(flow.cost, flow.cost[0], rtol=1e-4)


class TestTime:
    @pytest.mark.parametrize("solver", ["auto", "stiff"])
    def test_a_periodic_error(self, solver):
        flow = lf.integrate(DOUBLE, periodic, K0, t_end=1, solver=solver)
        assert_allclose(flow.gain, [[0.4079047, 1.0832012]], atol=2e-7)
        with pytest.raises(lf.InputError, match="no known limit"):
            lf.arrival_time(flow, 0.1)

    @pytest.mark.parametrize("solver", ["auto", "stiff", "LSODA"])
    def test_a_flow_that_waits_at_the_optimum_is_not_held(self, solver):
        def late(loop):
            assert loop.t <= 50
            return (0.1 if loop.t > 47 else 0) - loop.gradient

        assert_allclose(lf.integrate(DOUBLE, late, BEST, t_end=50, solver=solver).gain, RESTS_AT, atol=1e-6)

    def test_nor_is_an_iteration(self):
        steps = lf.iterate(DOUBLE, lambda loop: biased(loop) * (loop.t > 1), BEST, stepsize=0.02, max_iterations=200)
        assert (steps.status, len(steps)) == ("step_limit", 201)
        assert_allclose(steps.gain, RESTS_AT, atol=1e-6)

    def test_it_needs_a_horizon(self):
        with pytest.raises(lf.InputError, match="Give t_end or ts"):
            lf.integrate(DOUBLE, periodic, K0)
        with pytest.raises(lf.InputError, match="Give max_iterations"):
            lf.compare(DOUBLE, periodic, K0, stepsize=0.01)

    def test_a_field_that_reads_it_only_later_does_not_converge(self):
        flow = lf.integrate(DOUBLE, lambda loop: (loop.cost < 6 and loop.t > 100) - loop.gradient, K0)
        assert (flow.status, "begun to read loop.t" in flow.message) == ("stalled", True)


ERROR = 0.1


class Biased(lf.Field):
    def __init__(self, factor=1.0):
        self.factor = factor

    def __call__(self, loop):
        return self.factor * ERROR - loop.gradient


class TestClasses:
    def test_each_run_sees_the_present_globals_and_a_new_attribute_compiles_nothing(self, monkeypatch, caplog):
        assert_allclose(lf.integrate(DOUBLE, Biased(), K0).gain, RESTS_AT, atol=2e-6)
        with jax.log_compiles():
            assert_allclose(lf.integrate(DOUBLE, Biased(20.0), K0).gain, [[0.6139, 1.2284]], atol=1e-4)
        assert not [record for record in caplog.records if "Compiling" in record.getMessage()]
        before = lf.vector_field(DOUBLE, Biased())(0, K0)
        monkeypatch.setattr(sys.modules[__name__], "ERROR", 2.0)
        assert_allclose(lf.integrate(DOUBLE, Biased(), K0).gain, [[0.6139, 1.2284]], atol=1e-4)
        assert_allclose(lf.vector_field(DOUBLE, Biased())(0, K0) - before, 1.9)

    def test_so_it_does_an_array_that_is_changed_in_place(self):
        error = np.zeros((1, 2))

        class Captured(lf.Field):
            def __call__(self, loop):
                return jax.lax.cond(loop.cost > 0, lambda: error - loop.gradient, lambda: loop.K)

        before = lf.vector_field(DOUBLE, Captured())(0, K0)
        error[0, 1] = 1e-11
        assert_allclose(lf.vector_field(DOUBLE, Captured())(0, K0) - before, error, atol=1e-14)

    @pytest.mark.parametrize(
        ("formula", "words"),
        [
            (lambda loop: -np.tanh(loop.gradient), "gives a traced array to NumPy.*plain function"),
            (lambda loop: -loop.gradient if loop.cost > 6 else -loop.M, "as an if.*jnp.where"),
            (lambda loop: -loop.gradient.T, "is 2×1, but must be 1×2. Transpose it"),
            (lambda loop: -loop.gradient / loop.t, "not finite at the start"),
            (lambda loop: np.random.randn(1, 2) - loop.gradient, "two values at one point"),
        ],
    )
    def test_mistakes(self, formula, words):
        mistaken = type("Mistaken", (lf.Field,), {"__call__": lambda self, loop: formula(loop)})
        with pytest.raises(lf.InputError, match=words):
            lf.integrate(DOUBLE, mistaken(), K0, t_end=1)


@pytest.mark.parametrize(
    ("field", "words"),
    [
        (lambda loop: None, "returned None"),
        (lambda loop: loop.cost, "a single number, but must be 1×2"),
        (lambda loop: -3 / loop.t * loop.gradient, "not finite at the start"),
        (lambda t, K: K, r"is called with \(loop\)"),
        (lambda loop: np.random.default_rng().choice([-1, -2]) * loop.gradient, "two values at one point"),
        (lf.Gradient, "Pass an instance"),
        (lf.Modified(periodic, 0.01), "field of the gain alone"),
    ],
)
def test_mistakes_in_a_function(field, words):
    with pytest.raises(lf.InputError, match=words):
        lf.integrate(DOUBLE, field, K0, t_end=1)


def test_a_function_of_numpy_is_refused_by_diffrax_with_the_remedy():
    with pytest.raises(lf.InputError, match='Or use the solver "auto"'):
        lf.integrate(DOUBLE, periodic, K0, t_end=1, solver="Tsit5")


@pytest.mark.parametrize("solver", ["auto", "stiff", "Radau"])
def test_the_users_own_exception_keeps_its_traceback(solver):
    def failing(loop):
        return {True: -loop.gradient}[bool(loop.cost > 6)]

    with pytest.raises(KeyError) as caught:
        lf.integrate(DOUBLE, failing, K0, solver=solver)
    assert caught.traceback[-1].name == "failing"


def test_a_spiral_that_reaches_the_edge_is_not_said_to_circle():
    problem = lf.Problem([[0, 1], [2, -0.3]], [0, 1], dt=0)
    best = reference.optimal_gain(problem)
    flow = lf.integrate(problem, lambda loop: (loop.K - best) @ (QUARTER_TURN + 0.01 * np.eye(2)), best + 0.3)
    assert "edge of stability" in flow.message


def test_a_saved_oscillation_does_not_guess_its_arrival(tmp_path):
    problem = lf.Problem([[0, 1], [2, -0.3]], [0, 1], dt=0)
    lf.integrate(problem, lf.Momentum(lambda loop: -loop.gradient - loop.K, 1.0), [6, 4]).save(tmp_path / "run.npz")
    with pytest.raises(lf.InputError, match="swings past its limit"):
        lf.arrival_time(lf.Trajectory.load(tmp_path / "run.npz"), 3e-3)
