import numpy as np
import pytest
import reference
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from reference import every_field, radius, random_problem, relative, seeds

import lqrflow as lf
from flows.runs.samples import ThinnedSamples

STIFF = random_problem().replace(Sigma=[1e6, 1, 1])


@every_field
@pytest.mark.parametrize("solver", ["auto", "explicit", "stiff"])
def test_every_field_matches_a_scipy_integration(field, solver):
    problem, ts = random_problem(), np.linspace(0, 1.5, 7)
    flow = lf.integrate(problem, field, ts=ts, solver=solver)
    assert flow.status == "reached_end"
    assert solver in ("auto", flow.stats["solver"])
    assert_array_equal(flow.t, ts)
    assert_allclose(flow.K, reference.flow(problem, field, np.zeros((2, 3)), ts), atol=1e-6, rtol=0)


@pytest.mark.parametrize(("solver", "method"), [("auto", "DOP853"), ("explicit", "Dopri8")])
def test_the_tuned_path_for_large_plants_matches_scipy(solver, method):
    problem, ts = lf.examples.paper(48, 0.9), np.linspace(0, 0.05, 4)
    exact = reference.flow(problem, lf.Gradient(), np.zeros((48, 48)), ts)
    flow = lf.integrate(problem, lf.Gradient(), ts=ts, solver=solver)
    assert flow.stats["method"] == method
    assert relative(flow.K, exact) < 1e-7


def test_the_stiff_jacobian_exists_where_Y_has_repeated_eigenvalues():
    problem = lf.Problem(0.5 * np.eye(3), np.eye(3)[:, :2], R=[1, 1e6], N=np.full((3, 2), 1e-9))
    flow = lf.integrate(problem, lf.NaturalGradient(0.5), solver="stiff")
    assert flow.stats["jacobians"] > 0
    assert relative(flow.gain, reference.optimal_gain(problem)) < 1e-6


def test_columns():
    problem = random_problem()
    flow, best = lf.integrate(problem, lf.Gradient(), t_end=0.1), reference.optimal_gain(problem)
    assert (flow.t[0], flow.t[-1]) == (0, 0.1)
    assert_allclose(flow.cost, [reference.cost(problem, K) for K in flow.K])
    assert_allclose(flow.gap, flow.cost - reference.cost(problem, best))
    assert_allclose(flow.error, np.linalg.norm(flow.K - best, axis=(1, 2)))
    assert_allclose(flow.spectral_radius, [radius(problem.A - problem.B @ K) for K in flow.K])


@pytest.mark.parametrize("ts", [[0], [0.5], [0, 0, 1, 1], [1] * 200, np.linspace(0, 1, 1000)])
@pytest.mark.parametrize("solver", ["auto", "explicit", "stiff"])
def test_any_sorted_times_will_do(ts, solver):
    # With B = 0 the natural flow is K(t) = exp(−2Rt) K₀.
    flow = lf.integrate(lf.Problem(0.5, 0, R=2), lf.NaturalGradient(), 1, ts=ts, solver=solver)
    assert_allclose(flow.K.ravel(), np.exp(-4 * np.array(ts)), atol=1e-6)


def test_the_gap_falls_far_below_the_rounding_of_the_cost():
    flow = lf.integrate(random_problem(), lf.QuasiNewton(), ts=np.linspace(0, 14, 15))
    assert 0 < flow.gap[-1] < 1e-22
    assert_allclose(flow.gap[-1] / flow.gap[-2], np.exp(-4), rtol=0.2)


@pytest.mark.slow
@given(seeds)
def test_no_sample_leaves_the_stabilizing_set_even_at_a_loose_tolerance(seed):
    problem = random_problem(seed, open_loop=0.9999)
    for solver in ("auto", "explicit", "stiff"):
        flow = lf.integrate(problem, lf.Gradient(), ts=np.geomspace(1e-14, 0.1, 60), rtol=0.3, solver=solver)
        assert flow.spectral_radius.max() < 1


def test_auto_starts_stiff_where_the_limit_is():
    flow = lf.integrate(STIFF, lf.Gradient())
    assert (flow.status, flow.stats["solver"], flow.stats["switched_at"]) == ("converged", "stiff", None)
    assert relative(flow.gain, reference.optimal_gain(STIFF)) < 1e-6


class Plain(lf.Field):
    """The gradient, from a field that does not know its rates."""

    def __call__(self, loop):
        return -loop.gradient


def test_auto_changes_over_when_the_explicit_solver_stalls():
    flow = lf.integrate(STIFF, Plain())
    assert (flow.status, flow.stats["solver"]) == ("converged", "stiff")
    assert flow.stats["switched_at"] > 0
    assert (np.diff(flow.t) > 0).all()


def test_the_explicit_solver_alone_stalls_early_and_keeps_what_it_has():
    flow = lf.integrate(STIFF, lf.Gradient(), ts=[0, 10], solver="explicit")
    assert flow.status == "stalled"
    assert flow.stats["steps"] < 5000
    assert 0 < flow.t[-1] < 10
    assert flow.cost[-1] < flow.cost[0]


@pytest.mark.parametrize("problem", [random_problem(), lf.examples.paper(48)], ids=["small", "large"])
@pytest.mark.parametrize("solver", ["auto", "explicit"])
def test_a_distant_end_time(problem, solver):
    flow = lf.integrate(problem, lf.Gradient(), ts=[0, 1e6, 1e12], solver=solver)
    assert flow.status == "reached_end"
    assert relative(flow.gain, reference.optimal_gain(problem)) < 1e-10


@pytest.mark.parametrize("solver", ["auto", "explicit", "stiff"])
def test_limits_on_steps_and_tolerance(solver):
    for steps in range(1, 12):
        flow = lf.integrate(random_problem(), lf.NaturalGradient(), max_steps=steps, solver=solver)
        assert (flow.status, flow.stats["steps"]) == ("step_limit", steps)
        assert len(flow) == 1 + steps - flow.stats["rejected"]
    flow = lf.integrate(random_problem(), lf.QuasiNewton(), tol=1e-30, solver=solver)
    assert flow.status == "stalled"
    assert "rounding" in flow.message


@pytest.mark.parametrize("run", [lf.integrate, lf.iterate])
@pytest.mark.parametrize("problem", [lf.Problem(0, 1), lf.Problem(0.5, 0), lf.Problem(0.5, 1, Q=0)])
def test_a_zero_optimum(run, problem):
    assert len(run(problem, lf.NaturalGradient())) == 1
    result = run(problem, lf.NaturalGradient(), 0.3)
    assert result.status == "converged"
    assert abs(result.gain.item()) < 1e-6


@pytest.mark.parametrize("run", [lf.integrate, lf.iterate])
def test_ctrl_c_keeps_what_was_computed(run):
    def interrupt(progress):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        run(STIFF, lf.Gradient(), progress=interrupt)
    partial = caught.value.trajectory
    assert partial.status == "interrupted"
    assert len(partial) > 10
    assert partial.t[-1] > 0


def test_samples_are_thinned_and_keep_both_ends():
    samples = ThinnedSamples(64)
    for block in np.arange(10_000).reshape(-1, 50):
        samples.add(block, 2 * block)
    steps, values = samples.columns(9999, 19998)
    assert 16 < len(steps) <= 64
    assert list(steps[:8]) == list(range(8))
    assert steps[-1] == 9999
    assert_array_equal(values, 2 * steps)


def test_t_end_after_the_last_of_ts_is_sampled_too():
    assert lf.integrate(random_problem(), lf.QuasiNewton(), ts=[0, 1], t_end=2).t.tolist() == [0, 1, 2]


def test_a_loose_atol_saves_steps_but_does_not_spoil_tol():
    problem = random_problem()
    tight, loose = (lf.integrate(problem, lf.Gradient(), t_end=1, atol=atol) for atol in (0, 1e-3))
    assert loose.stats["steps"] < tight.stats["steps"]
    assert relative(lf.integrate(problem, lf.Gradient(), atol=1).gain, reference.optimal_gain(problem)) < 1e-6


def test_a_rate_beyond_float64_is_refused():
    with pytest.raises(lf.InputError, match="Lower gamma"):
        lf.integrate(random_problem().replace(Sigma=1e-6), lf.NaturalGradient(60))


def test_a_field_is_immutable():
    with pytest.raises(AttributeError, match="Make a new one"):
        lf.NaturalGradient().gamma = 2


@pytest.mark.parametrize("field", [lf.Gradient(), lf.NaturalGradient(), lf.QuasiNewton()], ids=lambda field: field.name)
def test_a_name_will_do_for_a_field(field):
    problem = lf.examples.scalar()
    for run in (lf.integrate, lf.iterate, lambda *args: lf.compare(*args).flow):
        assert_array_equal(run(problem, field.name).K, run(problem, field).K)
    assert lf.asymptotic_rate(problem, field.name) == lf.asymptotic_rate(problem, field)
    with pytest.raises(lf.InputError, match="Choose among gradient, natural"):
        lf.integrate(problem, "fastest")
