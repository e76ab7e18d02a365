"""Noisy sensors, and controllers with states of their own."""

import json

import control
import numpy as np
import pytest
import reference_controllers as ref
from numpy.testing import assert_allclose, assert_array_equal
from reference import SHARED, needs_shared, relative
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import lqrflow as lf
from flows.calculus.derivatives import Derivative
from flows.design.linesearch import cost_change
from flows.dynamics.linearization import Linearization, ModalLinearization
from flows.frame import frame_at
from flows.problem import plant_of

both_times = pytest.mark.parametrize("dt", [True, 0], ids=["discrete", "continuous"])
KINDS = {
    "discrete": ref.noisy_sensors(1),
    "continuous": ref.noisy_sensors(2, dt=0),
    "static": ref.noisy_sensors(3, order=0, unstable=-0.2),
    "exact sensors": ref.noisy_sensors(4, dt=0, order=1).replace(sensor_noise=None),
    "one exact sensor": ref.noisy_sensors(5, dt=0, order=1).replace(sensor_noise=[0, 1]),
    "every state": ref.noisy_sensors(6, order=1).replace(C=None, sensor_noise=0.5),
    "more sensors than states": ref.noisy_sensors(7, order=1, n=2, p=4),
    "decentralized": ref.noisy_sensors(8, unstable=-0.2).replace(mask=np.tile(np.eye(2), (2, 2))),
}
ROLLOUTS = lf.ModelFree("gradient", rollouts=10, horizon=10, radius=0.1)
every_kind = pytest.mark.parametrize("p", KINDS.values(), ids=KINDS)


def somewhere(p):
    K = lf.stabilize(p)
    return K + 0.002 * ref.free_entries(p) * np.random.default_rng(0).standard_normal(K.shape)


def jumbo_jet():
    """Its lateral motion, with no disturbance on the bank angle."""
    A = [[-0.0558, -0.9968, 0.0802, 0.0415], [0.598, -0.115, -0.0318, 0], [-3.05, 0.388, -0.465, 0], [0, 0.0805, 1, 0]]
    B, C = [[0.00729, 0], [-0.475, 0.00775], [0.153, 0.143], [0, 0]], [[0, 1, 0, 0], [0, 0, 0, 1]]
    weights = {"Q": [10, 1, 1, 5], "R": [1, 0.5], "Sigma": [1e-4, 1e-5, 1e-4, 0]}
    return lf.Problem(A, B, **weights, C=C, dt=0, sensor_noise=[1e-6, 1e-5], order=2)


class TestCalculus:
    @every_kind
    def test_cost_gradient_and_hessian(self, p):
        K, h = somewhere(p), 1e-5
        at, E = lf.evaluate(p, K), ref.free_entries(p) * np.random.default_rng(1).standard_normal(K.shape)
        assert at.cost == pytest.approx(ref.cost(p, K), rel=1e-10)
        assert relative(at.gradient, ref.gradient(p, K)) < 1e-6
        bend = (ref.gradient(p, K + h * E, h) - ref.gradient(p, K - h * E, h)) / (2 * h)
        assert relative(lf.hessian(p, K) @ E.ravel(), bend.ravel()) < 1e-4
        change = cost_change(lf.ClosedLoop(plant_of(p), K), 0.01 * E)
        assert change == pytest.approx(ref.cost(p, K + 0.01 * E) - ref.cost(p, K), rel=1e-8)

    @every_kind
    def test_other_coordinates_of_the_plant_give_the_same(self, p):
        K, plant = somewhere(p), plant_of(p)
        own, framed = (lf.ClosedLoop(one, K) for one in (plant, plant._replace(frame=frame_at(plant, K))))
        assert framed.frame is not None
        for name in ("cost", "gradient", "H", "S", "Y"):
            assert relative(getattr(framed, name), getattr(own, name)) < 1e-10
        assert relative(lf.Newton()(framed), lf.Newton()(own)) < 1e-6

    @every_kind
    @pytest.mark.parametrize("linearized", [Linearization, ModalLinearization])
    def test_the_derivative_of_the_quasi_newton_field(self, p, linearized):
        K, plant, field = somewhere(p), plant_of(p), lf.QuasiNewton()
        E, loop = (
            1e-6 * ref.free_entries(p) * np.random.default_rng(1).standard_normal(K.shape),
            lf.ClosedLoop(plant, K),
        )
        expected = (field(lf.ClosedLoop(plant, K + E)) - field(lf.ClosedLoop(plant, K - E))) / 2
        assert relative(field.derivative(loop, Derivative(linearized(loop), E)), expected) < 1e-5

    @both_times
    def test_the_quasi_newton_field_does_not_depend_on_the_controllers_coordinates(self, dt):
        p = ref.noisy_sensors(dt=dt)
        K = somewhere(p)
        here, there = (lf.QuasiNewton()(lf.ClosedLoop(plant_of(p), Z)) for Z in (K, ref.in_other_coordinates(p, K)))
        assert relative(there, ref.in_other_coordinates(p, here)) < 1e-9

    @both_times
    def test_the_cost_is_that_of_a_long_simulation(self, dt):
        p, rng, runs, step = ref.noisy_sensors(dt=dt, unstable=-0.4), np.random.default_rng(0), 1000, 1 if dt else 0.004
        K, steps = lf.stabilize(p), 300 if dt else 6000
        x, xi, total = np.zeros((runs, p.n)), np.zeros((runs, p.order)), 0.0
        of_w, of_v = (np.linalg.cholesky(S / step).T for S in (p.Sigma, p.sensor_noise))
        for k in range(steps):
            y = x @ p.C.T + rng.standard_normal((runs, p.p)) @ of_v
            u, driven = np.split(-np.hstack([y, xi]) @ K.T, [p.m], axis=1)
            total += (k >= steps // 3) * (np.vdot(x @ p.Q, x) + np.vdot(u @ p.R, u) + 2 * np.vdot(x @ p.N, u))
            moved = x @ p.A.T + u @ p.B.T + rng.standard_normal((runs, p.n)) @ of_w
            x, xi = (moved, driven) if dt else (x + step * moved, xi + step * driven)
        assert total / runs / (steps - steps // 3) == pytest.approx(lf.evaluate(p, K).cost, rel=0.03)

    def test_no_noise_and_no_order_are_the_plain_problem(self):
        p = lf.examples.two_valleys()
        assert_array_equal(lf.optimum(p.replace(sensor_noise=0, order=0)).K, lf.optimum(p).K)


class TestOptimum:
    @needs_shared
    @pytest.mark.parametrize("name", ["doyle", "stable_plant", "not_minimal", "scalar"])
    def test_published(self, name):
        p, case = ref.published_case(name)
        best = lf.optimum(p)
        assert (best.status, best.is_local) == ("converged", False)
        assert best.cost == pytest.approx(case["cost"], rel=1e-7)
        if "cost_at_order_1" in case:
            assert lf.optimum(p.replace(order=1)).cost == pytest.approx(case["cost_at_order_1"], rel=1e-10)

    @both_times
    @pytest.mark.parametrize("seed", range(5))
    def test_the_full_order_is_lqg(self, dt, seed):
        p = ref.noisy_sensors(seed, dt, order=4, n=4, p=1 + seed % 3)
        best = lf.optimum(p)
        assert relative(best.K, ref.lqg(p)) < 1e-9 and best.uncertainty < 1e-9
        assert best.cost - best.price == pytest.approx(lf.optimum(p.replace(C=None, sensor_noise=None, order=0)).cost)
        larger = lf.optimum(p.replace(order=6))
        assert larger.cost == pytest.approx(best.cost, rel=1e-12) and "uses 4 of its 6 states" in larger.message

    @every_kind
    def test_a_lower_order_is_a_minimum_in_balanced_coordinates(self, p):
        best = lf.optimum(p, starts=3)
        assert (best.status, best.is_local) == ("converged", True)
        assert np.abs(ref.gradient(p, best.K)).max() < 1e-6 * best.cost
        assert np.linalg.eigvalsh(lf.hessian(p, best.K))[0] > -1e-8 * best.cost
        X, Y = best.X[p.n :, p.n :], best.Y[p.n :, p.n :]
        assert_allclose(X.diagonal(), Y.diagonal(), rtol=1e-6)
        if p.mask is None:
            assert_allclose(X, np.diag(np.sort(Y.diagonal())[::-1]), atol=1e-7 * best.cost)

    def test_the_message_says_how_far_above_lqg(self):
        p = ref.noisy_sensors(order=1)
        best, least = lf.optimum(p, starts=2), ref.cost(p.replace(order=3), ref.lqg(p))
        assert (
            f"It costs {best.cost - least:.6g} ({100 * (best.cost / least - 1):.3g}%) more than the LQG" in best.message
        )

    @needs_shared
    @pytest.mark.parametrize("name", ["AC1", "AC6", "HE1", "NN12", "MFP"])
    def test_some_of_compleib(self, name):
        for order, cost in json.loads((SHARED / "compleib_orders.json").read_text())[name].items():
            best = lf.optimum(lf.load(SHARED / "compleib" / f"{name}.json", sensor_noise=1, order=int(order)), starts=2)
            assert best.cost < cost * (1 + 1e-6)

    @both_times
    def test_exact_sensors_leave_states_idle(self, dt):
        p = ref.noisy_sensors(dt=dt, order=3).replace(sensor_noise=None)
        best = lf.optimum(p, starts=2)
        almost = p.replace(sensor_noise=1e-13)
        assert best.cost == pytest.approx(ref.cost(almost, ref.lqg(almost)), rel=1e-4)
        assert best.status == "converged" and "uses 1 of its 3 states" in best.message
        assert lf.optimum(p.replace(C=None)).price == pytest.approx(0, abs=1e-12)

    def test_from_the_stationary_controller_that_does_nothing(self):
        p = ref.noisy_sensors(dt=0, order=1, unstable=-0.5)
        idle = np.diag([0, 0, 1.0])
        assert not lf.evaluate(p, idle).gradient.any()
        assert lf.optimum(p, idle).cost < 0.99 * ref.cost(p, idle)
        run = lf.integrate(p, "gradient", idle)
        assert run.status == "stalled" and "saddle" in run.message
        with pytest.raises(lf.InputError, match="uses all its states"):
            lf.integrate(p, "natural", idle)

    def test_a_controller_that_wants_to_differentiate_is_not_at_the_edge(self):
        with pytest.warns(UserWarning, match="ever faster"):
            best = lf.optimum(jumbo_jet().replace(sensor_noise=None), starts=1)
        assert best.status == "unbounded" and best.poles.real.max() < -0.1

    def test_a_failed_static_search_suggests_an_order(self):
        p = lf.Problem([[0, 1], [0, 0]], [0, 1], C=[1, 0], dt=0)
        with pytest.raises(lf.InputError, match="order=1"):
            lf.optimum(p)
        assert lf.optimum(p.replace(order=1)).status == "converged"


class TestRuns:
    @both_times
    @pytest.mark.parametrize("field", ["gradient", "natural", "quasi-newton", "newton"])
    def test_flows_reach_lqg_in_coordinates_of_their_own(self, dt, field):
        p = ref.noisy_sensors(0, dt, n=2)
        run, least = lf.integrate(p, field, ref.in_other_coordinates(p, lf.stabilize(p))), ref.cost(p, ref.lqg(p))
        assert run.status == "converged" and run.cost[0] > 1.01 * least
        assert run.cost[-1] == pytest.approx(least, rel=1e-10)
        expected, found = (lf.to_control(p, K, "controller")(0.3 + 0.5j) for K in (ref.lqg(p), run.gain))
        assert relative(found, expected) < 1e-5 < 0.01 < relative(run.gain, ref.lqg(p))
        assert run.error is None
        assert_allclose(run.gap, run.cost - run.optimum.cost, rtol=1e-9)

    @every_kind
    def test_iterations(self, p):
        first = lf.iterate(p, "quasi-newton", stepsize="paper" if p.order else "armijo")
        # From afar, Newton's steps can pass where a state has no use, and rounding then decides where they go.
        for run in (first, lf.iterate(p, "newton", first.K[3])):
            assert run.status == "converged" and np.abs(ref.gradient(p, run.gain)).max() < 1e-4 * run.cost[-1]

    @pytest.mark.parametrize("solver", ["auto", "explicit", "stiff"])
    def test_the_gradient_flow_is_scipys(self, solver):
        p, ts = ref.noisy_sensors(dt=0, order=1, unstable=-0.3), [0, 0.05, 0.5]
        run = lf.integrate(p, "gradient", ts=ts, solver=solver)

        def slope(t, k):
            return -ref.gradient(p, k.reshape(3, 3), 1e-5).ravel()

        expected = solve_ivp(slope, (0, ts[-1]), run.K[0].ravel(), t_eval=ts, rtol=1e-8, atol=1e-9).y.T
        assert_allclose(run.K.reshape(3, -1), expected, atol=1e-6)

    @pytest.mark.parametrize("tol", [1e-3, 1e-6])
    def test_a_run_ends_when_it_arrives(self, tol):
        p = jumbo_jet()
        for run in (lf.integrate(p, "natural", tol=tol), lf.iterate(p, "quasi-newton", tol=tol)):
            limit, found = (lf.to_control(p, K, "controller")(1j) for K in (lf.optimum(p, run.gain).K, run.gain))
            assert run.status == "converged" and tol / 1000 < relative(found, limit) < 10 * tol

    def test_momentum_and_implicit_steps(self):
        p = ref.noisy_sensors(3, 0, n=2)
        for run in (lf.integrate(p, lf.Momentum("quasi-newton", 0.05)), lf.iterate(p, "natural", scheme="implicit")):
            assert run.status == "converged" and run.cost[-1] == pytest.approx(ref.cost(p, ref.lqg(p)), rel=1e-10)

    @pytest.mark.parametrize("field", ["natural", "quasi-newton"])
    def test_a_run_that_has_a_state_too_many(self, field):
        p = lf.Problem(1, 1, dt=0, sensor_noise=1, order=2)
        run = lf.integrate(p, field)
        assert run.status == "converged" and run.cost[-1] == pytest.approx(8 + 6 * 2**0.5, rel=1e-9)

    @pytest.mark.parametrize("seed", range(4))
    def test_a_state_that_exact_sensors_make_needless(self, seed):
        p = ref.noisy_sensors(seed, n=2, order=1).replace(sensor_noise=None)
        run, best = lf.iterate(p, "quasi-newton"), control.dlqr(p.A, p.B, p.Q, p.R, p.N)[1]
        assert run.status == "converged" and run.cost[-1] == pytest.approx(np.trace(best @ p.Sigma), rel=1e-9)

    def test_a_run_that_falls_short_names_a_state_of_little_use(self):
        p = ref.noisy_sensors(3, n=2)
        K = lf.optimum(p.replace(order=1)).K
        start = np.pad(K, (0, 1), constant_values=1e-4)
        short = lf.iterate(p, "gradient", start, max_iterations=3)
        assert short.status == "step_limit" and "next to no use" in short.message
        assert "next to no use" not in lf.iterate(ref.doyle(), "gradient", max_iterations=3).message

    def test_a_sweep_tells_orders_and_noises_apart(self, tmp_path):
        p = ref.noisy_sensors(unstable=-0.2)
        plants = {"plain": p, "lower": p.replace(order=1), "noisier": p.replace(sensor_noise=9)}
        table = lf.sweep(plants, "quasi-newton", out=tmp_path)
        expected = [lf.integrate(plant, "quasi-newton").cost[-1] for plant in plants.values()]
        assert_allclose([row["cost"] for row in table], expected, rtol=1e-9)

    def test_only_a_run_that_needs_it_is_saved_as_version_3(self, tmp_path):
        for p, version in ((KINDS["continuous"], 3), (KINDS["static"], 3), (lf.examples.two_valleys(), 2)):
            run = lf.integrate(p, "quasi-newton", t_end=1)
            run.save(tmp_path / "run.npz")
            again = lf.Trajectory.load(tmp_path / "run.npz")
            assert np.load(tmp_path / "run.npz")["format_version"] == version
            assert lf.evaluate(again.problem, again.gain).cost == pytest.approx(run.cost[-1], rel=1e-13)
            assert_array_equal(again.K, run.K)


class TestLoop:
    @both_times
    def test_response_and_poles_cover_the_controllers_states(self, dt):
        p = ref.noisy_sensors(dt=dt)
        K, x0 = lf.stabilize(p), [1, -1, 2]
        motion, F, (_, _, CK, DK) = lf.simulate(p, K, x0, t_end=4), ref.loop(p, K), ref.parts(p, K)
        assert_allclose(motion.x[-1], (np.linalg.matrix_power(F, 4) if dt else expm(4 * F)) @ [*x0, 0, 0])
        assert_allclose(motion.u, motion.x @ np.hstack([DK @ p.C, CK]).T, atol=1e-12)
        assert_array_equal(lf.simulate(p, K, [*x0, 3, 4]).x[0], [*x0, 3, 4])
        assert_allclose(np.sort_complex(lf.evaluate(p, K).poles), np.sort_complex(np.linalg.eigvals(F)))

    @every_kind
    def test_the_parts_for_python_control_fit_together(self, p):
        K, s = somewhere(p), 0.2 + 0.7j
        plant, closed = lf.to_control(p), lf.to_control(p, K)
        controller, loop = (lf.to_control(p, K, part) for part in ("controller", "loop"))
        assert (controller.nstates, controller.dt) == (p.order, p.dt)
        assert_allclose(control.feedback(plant, controller, sign=1)(s), closed(s))
        assert_allclose(loop(s), -controller(s) @ plant(s))
        joined = control.interconnect([plant, controller], inplist=["u[0]"], outlist=["y[0]"])
        assert_allclose(joined(s), closed(s)[0, 0])

    def test_a_system_brings_its_sensors(self):
        p = jumbo_jet()
        for keywords in ({"order": 2}, {"sensor_noise": 1, "sample_time": 0.1}):
            assert_array_equal(lf.Problem.from_system(lf.to_control(p), **keywords).C, p.C)
        assert lf.Problem.from_system(lf.to_control(p), order=2, C=None).C is None

    def test_the_plants_states_come_first_in_a_crowded_picture(self):
        labels = {line.get_label() for line in lf.plot.response(lf.iterate(jumbo_jet(), "quasi-newton")).lines}
        assert {"x1", "x2", "x3", "x4"} <= labels

    def test_names_go_along(self):
        p = ref.doyle().replace(states=["a", "b"], inputs=["force"])
        K = lf.optimum(p).K
        assert lf.to_control(p, K).state_labels == ["a", "b", "ξ1", "ξ2"]
        assert lf.to_control(p, K, "controller").output_labels == ["force"]
        labels = [line.get_label() for line in lf.plot.response(p, K, signals=["ξ2", "force"]).lines]
        assert labels == ["ξ2", "force"]
        marks = {line.get_label(): len(line.get_xdata()) for line in lf.plot.poles(p, K).lines}
        assert (marks["open loop"], marks["closed loop"]) == (2, 4)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda p: p.replace(order=0), "cannot feed an input directly"),
        (lambda p: p.replace(order="full"), "or 2 for LQG"),
        (lambda p: p.replace(order=1.5), "order is 1.5"),
        (lambda p: p.replace(sensor_noise=-1), "sensor_noise is indefinite"),
        (lambda p: p.replace(sensor_noise=[1, 2]), "sensor_noise is .* 1 output"),
        (lambda p: p.replace(discount=0.9), "order is not supported together with a discount"),
        (lambda p: p.replace(dt=1, order=0, noise=[(p.A, None)]), "sensor_noise is not .* multiplicative noise"),
        (lambda p: lf.evaluate(p, np.ones((3, 3))), r"K\[0, 0\] = 1 feeds a noisy sensor"),
        (lambda p: lf.evaluate(p, [[1, 2]]), "3×3 .*plus the order"),
        (lambda p: lf.evaluate(p, -ref.lqg(p)), "pass −K"),
        (lambda p: lf.optimum(p.replace(C=[0, 1])), "not detectable"),
        (lambda p: lf.optimum(p.replace(C=[0, 1], order=1)), "not detectable"),
        (lambda p: lf.optimum(p.replace(B=[1, 0])), "not stabilizable"),
        (lambda p: lf.optimum(p.replace(A=[[0, 1], [0, 0]], Sigma=[1, 0])), "no stabilizing Kalman filter"),
        (lambda p: lf.optimum(p.replace(order=1), starts=1), "raise the order"),
        (lambda p: lf.iterate(p.replace(dt=1), ROLLOUTS, stepsize=0.1), "rollouts are not supported"),
        (lambda p: lf.sparsity_path(p), "not supported for a controller with states"),
        (lambda p: lf.to_control(p, part="loop"), "needs a gain"),
        (lambda p: lf.to_control(p, ref.lqg(p), "open"), "Choose among"),
        (lambda p: lf.plot.convergence(lf.iterate(p, "newton"), quantity="error"), "no distance from K"),
    ],
)
def test_refusals(attempt, cause):
    with pytest.raises(lf.InputError, match=cause):
        attempt(ref.doyle())
