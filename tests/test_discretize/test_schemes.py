"""Heun's and implicit steps, momentum and the modified flow."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from reference import MASK, needs_shared, random_problem
from scipy.integrate import solve_ivp

import lqrflow as lf
from lqrflow.cli.main import main

MASS, START = lf.examples.double_integrator(), [[0.9, 1.45]]
PLAIN = random_problem(1, 0.6)
KINDS = {
    "plain": PLAIN,
    "continuous": PLAIN.replace(A=PLAIN.A - np.eye(3), dt=0, discount=0.9),
    "noisy": PLAIN.replace(noise=[(0.2 * PLAIN.A, 0.1 * PLAIN.B)]),
    "masked": PLAIN.replace(mask=MASK),
    "outputs": PLAIN.replace(C=[[1, 0, 1], [0, 1, 0]]),
}
every_kind = pytest.mark.parametrize("problem", KINDS.values(), ids=KINDS)


class Steepest(lf.Field):
    def __call__(self, loop):
        return -2 * loop.M @ loop.Y + jnp.zeros_like(loop.K).at[0, 0].set(0.0)


def second_order_flow(problem, mass, K0, ts):
    def slope(t, y):
        K, V = y.reshape(2, *K0.shape)
        return np.ravel([V, (-reference.gradient(problem, K) - V) / mass])

    solved = solve_ivp(slope, (0, ts[-1]), np.ravel([K0, 0 * K0]), "DOP853", ts, rtol=1e-10, atol=1e-12)
    return solved.y[: K0.size].T.reshape(-1, *K0.shape)


@pytest.mark.parametrize(
    ("scheme", "variant", "errors"),
    [
        ("euler", None, (2.20e-3, 1.09e-3)),
        ("heun", None, (2.19e-5, 5.43e-6)),
        ("implicit", None, (2.10e-3, 1.06e-3)),
        ("euler", "modified", (9.32e-5, 2.30e-5)),
        ("euler", "momentum", (1.91e-3, 9.56e-4)),
    ],
)
def test_the_orders(scheme, variant, errors):
    field = lf.Momentum("gradient", 0.05) if variant == "momentum" else lf.Gradient()
    for eta, error in zip((0.002, 0.001), errors, strict=True):
        steps = lf.iterate(MASS, field, START, stepsize=eta, scheme=scheme, max_iterations=round(0.2 / eta))
        flow = lf.integrate(MASS, lf.Modified(field, eta) if variant == "modified" else field, START, ts=steps.t)
        assert_allclose(np.abs(flow.K - steps.K).max(), error, rtol=5e-3)


@pytest.mark.parametrize(("scheme", "order"), [("heun", 2), ("implicit", 1)])
def test_the_orders_with_momentum(scheme, order):
    options = {"scheme": scheme, "field": lf.Momentum("gradient", 0.05), "K0": START}
    runs = [lf.iterate(MASS, stepsize=0.2 / count, max_iterations=count, **options) for count in (100, 200)]
    errors = [np.abs(run.K - second_order_flow(MASS, 0.05, run.K[0], run.t)).max() for run in runs]
    assert_allclose(np.log2(errors[0] / errors[1]), order, atol=0.06)


@every_kind
def test_each_step_is_its_formula(problem):
    def v(K):
        return -reference.gradient(problem, K)

    def first(field, scheme, eta):
        return lf.iterate(problem, field, stepsize=eta, scheme=scheme, max_iterations=2).K

    K, heun, _ = first("gradient", "heun", 1e-3)
    assert_allclose(heun, K + 1e-3 * (v(K) + v(K + 1e-3 * v(K))) / 2, atol=1e-12)
    for eta in (1e-3, 1, 1e3):
        implicit = first("gradient", "implicit", eta)[1]
        assert_allclose(implicit, K + eta * v(implicit), atol=1e-8)
    _, K1, K2 = first(lf.Momentum("gradient", 0.1), "euler", 0.01)
    assert_allclose(K2, K1 + (0.1 * (K1 - K) + 0.01**2 * v(K1)) / 0.11, atol=1e-12)
    change = (v(K + 1e-7 * v(K)) - v(K - 1e-7 * v(K))) / 2e-7
    assert_allclose(
        first(lf.Modified("gradient", 1e-3), "euler", 1e-4)[1], K + 1e-4 * (v(K) - 5e-4 * change), atol=1e-9
    )


@every_kind
@pytest.mark.parametrize("name", ["gradient", "natural", "quasi-newton", "newton"])
def test_every_method_converges_under_armijos_rule(problem, name):
    heavy = lf.Momentum(name, 0.03)
    for field, scheme in (name, "heun"), (name, "implicit"), (heavy, "euler"), (heavy, "implicit"):
        steps = lf.iterate(problem, field, scheme=scheme)
        assert (steps.status, steps.settings["stepsize"]) == ("converged", "Armijo")
        assert np.abs(reference.gradient(problem, steps.gain)).max() < 1e-3
        assert field is heavy or steps.stats["cost_increases"] == 0


@every_kind
@pytest.mark.parametrize("solver", ["auto", "stiff"])
def test_the_momentum_flow_is_scipys(problem, solver):
    flow = lf.integrate(problem, lf.Momentum("gradient", 0.05), ts=np.linspace(0, 0.5, 6), solver=solver)
    assert_allclose(flow.K, second_order_flow(problem, 0.05, flow.K[0], flow.t), atol=5e-6)


@pytest.mark.slow
def test_compiled_flows_and_a_field_of_ones_own():
    exact = second_order_flow(MASS, 0.05, np.array(START), [0, 0.3])
    for solver in ("explicit", "stiff"):
        flow = lf.integrate(MASS, lf.Momentum(Steepest(), 0.05), START, ts=[0, 0.3], solver=solver)
        assert_allclose(flow.K, exact, atol=1e-6)
    ours, own = (lf.integrate(MASS, lf.Modified(f, 0.01), START, ts=[0, 0.3]).K for f in ("gradient", Steepest()))
    assert_allclose(own, ours, atol=1e-7)


def test_implicit_steps_with_ones_own_field_and_rule():
    class Half(lf.StepsizeRule):
        def __call__(self, step):
            return 0.5 + 0 * step.direction.at[0, 0].get()

    ours = lf.iterate(MASS, "gradient", START, stepsize=0.5, scheme="implicit")
    assert_allclose(lf.iterate(MASS, Steepest(), START, stepsize=Half(), scheme="implicit").K, ours.K, atol=1e-9)


def test_a_large_plant_takes_gmres():
    problem = lf.examples.paper(22).replace(R=np.geomspace(1e-2, 1e2, 22))
    implicit = lf.iterate(problem, "gradient", stepsize=3, scheme="implicit", max_iterations=1).K[1]
    assert_allclose(implicit, -3 * reference.gradient(problem, implicit), atol=1e-7)
    flow = lf.integrate(problem, lf.Momentum("gradient", 1e-3), ts=[0, 0.05], solver="stiff")
    assert flow.stats["method"] == "BDF with GMRES"
    assert_allclose(flow.K, second_order_flow(problem, 1e-3, flow.K[0], flow.t), atol=1e-6)


def test_the_default_mass_doubles_the_rate_and_the_energy_falls():
    rate, heavy = lf.asymptotic_rate(MASS, "gradient"), lf.Momentum("gradient")
    assert_allclose(lf.asymptotic_rate(MASS, heavy), 2 * rate, rtol=1e-14)
    assert_allclose(lf.fitted_rate(lf.integrate(MASS, heavy, tol=1e-10)), 2 * rate, rtol=0.1)
    light = lf.Momentum("gradient", 0.1 / rate)
    assert_allclose(lf.fitted_rate(lf.integrate(MASS, light)), lf.asymptotic_rate(MASS, light), rtol=0.01)
    steps = lf.iterate(MASS, lf.Momentum("gradient", 3), START)
    speeds = np.linalg.norm(np.diff(steps.K, axis=0, prepend=steps.K[:1]), axis=(1, 2)) / np.diff(steps.t, prepend=-1)
    assert steps.stats["cost_increases"] > 0
    assert np.diff(steps.cost + 3 * speeds**2 / 2).max() < 1e-12


def test_passing_through_the_optimum_is_no_convergence():
    flow = lf.integrate(lf.examples.scalar(), lf.Momentum("gradient", 5), tol=0.05)
    assert flow.status == "converged"
    assert np.count_nonzero(np.diff(np.sign(flow.K.ravel() - flow.optimum.K.item()))) > 3


def test_a_message_gives_the_error_of_the_gain():
    flow = lf.integrate(lf.Problem(0, 1, dt=0), lf.Momentum("gradient", 100), 20, t_end=200)
    assert f"error of {abs(flow.gain.item() - 1):.2g}." in flow.message


def test_no_mass_is_forward_euler():
    plain, massless = (
        lf.iterate(MASS, field, START, stepsize=0.01) for field in ("natural", lf.Momentum("natural", 0))
    )
    assert_array_equal(massless.K, plain.K)
    assert plain.stats["evaluations"] == plain.stats["iterations"] + 1


def test_runs_that_cannot_go_on_say_why():
    flow = lf.integrate(lf.examples.cart_pole(), lf.Momentum("quasi-newton", 30))
    assert (flow.status, "edge of stability" in flow.message, np.isfinite(flow.cost).all()) == ("stalled", True, True)
    heun = lf.iterate(MASS, "gradient", START, stepsize=10, scheme="heun")
    assert (heun.status, len(heun), "trial point" in heun.message) == ("unstable", 1, True)
    assert "oscillates for long" in lf.integrate(MASS, lf.Momentum("gradient", 300), START, tol=0.03, rtol=1e-4).message


def test_momentum_from_rollouts():
    field = lf.Momentum(lf.ModelFree("gradient", rollouts=100, horizon=30, radius=0.05), 0.05)
    both = lf.compare(MASS, field, START, stepsize=0.01, max_iterations=60)
    assert (both.flow.field.mass, both.steps.stats["rollouts"]) == (0.05, 61 * 200)
    assert both.deviation.max() < 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lf.integrate(KINDS["masked"], lf.Momentum("gradient")), "Give a mass"),
        (lambda: lf.iterate(MASS, lf.Momentum(Steepest())), "Give a mass"),
        (lambda: lf.guaranteed_rate(MASS, lf.Momentum("gradient")), "no formula"),
        (lambda: lf.Momentum(lf.Momentum("gradient")), "momentum already"),
        (lambda: lf.Modified("newton", 0.1), "no modified flow"),
        (lambda: lf.iterate(MASS, "gradient", scheme="rk4"), "euler, heun, implicit"),
        (lambda: lf.iterate(MASS, lf.ModelFree("gradient", rollouts=2, horizon=2, radius=1), scheme="heun"), "random"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(lf.InputError, match=message):
        call()


@pytest.mark.slow
def test_saved_plotted_swept_and_on_the_command_line(tmp_path, capsys):
    field = lf.Momentum(lf.Modified(lf.NaturalGradient(2), 0.001), 0.05)
    lf.iterate(MASS, field, scheme="heun").save(tmp_path / "run.npz")
    run = lf.Trajectory.load(tmp_path / "run.npz")
    assert repr(run.field) == repr(field)
    ax = lf.plot.convergence(run, lf.integrate(MASS, field), bounds=True)
    assert "with mass 0.05, Heun, Armijo" in ax.lines[0].get_label()
    table = lf.sweep(MASS, [lf.Momentum("gradient"), lf.Momentum("gradient", 1), lf.Modified("natural", 0.01)])
    assert (set(table["status"]), len(set(table["field"]))) == ({"converged"}, 3)
    assert len({line.get_color() for line in lf.plot.sweep(table).lines}) == 3
    for words in (
        f"compare --scheme implicit --momentum --out {tmp_path}",
        "sweep --momentum 0.1",
        "integrate --modified 0.01",
    ):
        command, *options = words.split()
        assert main([command, "double-integrator", "--json", *options]) == 0
        assert ("momentum" in words) == ("with momentum" in json.dumps(json.loads(capsys.readouterr().out)))


@needs_shared
def test_the_quadrotor():
    problem = reference.shared_plant("quadrotor_tinympc")
    for field, scheme, most in (lf.Momentum("gradient"), "euler", 16_000), ("gradient", "implicit", 100):
        steps = lf.iterate(problem, field, scheme=scheme, max_iterations=most)
        assert steps.status == "converged"
        assert reference.relative(steps.gain, reference.optimal_gain(problem)) < 1e-6
