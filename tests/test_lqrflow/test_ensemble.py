"""Ensembles: each run is that of `integrate` or `iterate`, wherever it is computed, and none is lost."""

import csv
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
import reference
from drawn_fields import Drawn
from numpy.testing import assert_allclose, assert_array_equal

import lqrflow as lf
from lqrflow.cli.main import main
from lqrflow.ensembles import measures
from lqrflow.sweeps import plan

DOUBLE, SCALAR = lf.examples.double_integrator(), lf.Problem(A=1, B=1)
TS = [0, 0.05, 0.4]


@pytest.fixture(scope="module")
def starts():
    return lf.random_gains(DOUBLE, 140)


@pytest.fixture(autouse=True)
def _no_figures_left():
    yield
    plt.close("all")


def test_compiled_flows_have_scipys_paths_and_measures(starts, monkeypatch):
    monkeypatch.setattr(measures, "WORTH_COMPILING", 100)
    runs = lf.ensemble(DOUBLE, "gradient", starts, ts=TS)
    assert (runs.K.shape, runs[0].stats["backend"], set(runs.status)) == ((140, 3, 1, 2), "jax", {"reached_end"})
    for i in (0, 31, 32, 139):
        assert_allclose(runs.K[i], reference.flow(DOUBLE, lf.Gradient(), starts[i], TS), atol=1e-6)
        costs = [reference.cost(DOUBLE, K) for K in runs.K[i]]
        assert_allclose(runs.cost[i], costs, rtol=1e-12)
        assert_allclose(runs.gap[i], costs - reference.cost(DOUBLE, reference.optimal_gain(DOUBLE)), atol=1e-12)
    assert_allclose(runs.quantiles("gap", 0.5)[1][0], np.median(runs.gap, axis=0))


def test_compiled_iterations_each_take_their_stepsize(starts):
    etas = np.linspace(0.002, 0.05, 140)
    runs = lf.ensemble(DOUBLE, "gradient", starts, stepsize=etas, max_iterations=300)
    assert set(runs.status) == {"converged", "unstable", "step_limit"}
    for i in range(0, 140, 9):
        alone = lf.iterate(DOUBLE, "gradient", starts[i], stepsize=etas[i], max_iterations=300)
        assert (runs.status[i], len(runs[i])) == (alone.status, len(alone))
        assert_allclose(runs.K[i, : len(alone)], alone.K, rtol=1e-8)
        assert np.isnan(runs.K[i, len(alone) :]).all() and np.isnan(runs.cost[i, len(alone) :]).all()


def test_ten_flows_compile_nothing():
    code = (
        "import sys, lqrflow as lf; p = lf.examples.paper(4)\n"
        "runs = lf.ensemble(p, 'gradient', lf.random_gains(p, 10))\n"
        "assert runs.gap.shape[0] == 10 and (runs.status == 'converged').all() and 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_results_do_not_depend_on_where_they_are_computed(starts, monkeypatch):
    def gains(**options):
        return lf.ensemble(DOUBLE, lf.Momentum("natural", 0.1), starts[:6], ts=TS, **options).K

    here = gains()
    monkeypatch.setattr(plan, "WORTH_PROCESSES", 1)
    with ThreadPoolExecutor(2) as executor:
        assert_array_equal([gains(), gains(executor=executor)], [here, here])


def test_each_run_has_its_own_noise_and_can_be_repeated(monkeypatch):
    monkeypatch.setattr(plan, "WORTH_PROCESSES", 1)
    rng, options = np.random.default_rng(0), {"stepsize": 0.01, "max_iterations": 3}
    rollouts = lf.Momentum(lf.ModelFree("gradient", rollouts=3, horizon=5, radius=0.1), 0.1)
    for field in (lambda loop: rng.standard_normal(), lf.Langevin("gradient", 0.1), rollouts):
        monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1" if isinstance(field, lf.Field) else "2")
        runs = lf.ensemble(SCALAR, field, np.ones(5), **options)
        assert len(np.unique(runs.gain)) == 5
        if isinstance(field, lf.Field):
            assert_allclose(lf.iterate(SCALAR, runs[3].field, 1, **options).K, runs[3].K)


def test_noise_that_sets_in_late_differs_from_run_to_run(monkeypatch):
    monkeypatch.setattr(plan, "WORTH_PROCESSES", 1)
    rng = np.random.default_rng(0)
    late = lambda loop: (rng.standard_normal() if loop.K < 0.9 else 0) - loop.gradient  # noqa: E731
    assert len(np.unique(lf.ensemble(SCALAR, late, np.ones(4), stepsize=0.02, max_iterations=9).gain)) == 4


def test_a_run_that_raises_on_its_way_keeps_its_samples():
    runs = lf.ensemble(SCALAR, lambda loop: [-loop.gradient][int(loop.K.item() < 0.7)], [1], stepsize=0.001)
    _, (median,) = runs.quantiles("error", 0.5)
    assert (runs.status[0], median[0] == runs[0].error[0], len(runs[0]) > 100) == ("error", True, True)


def fussy(loop):
    assert loop.K < 1.5, "too large"
    return -loop.gradient


def test_a_run_that_fails_costs_no_other_and_is_not_dropped(tmp_path):
    runs = lf.ensemble(SCALAR, fussy, [1.7, 0.5, 3, 1.45, 1], stepsize=0.25, max_iterations=60)
    runs.save(tmp_path / "runs.npz")
    for found in (runs, lf.Ensemble.load(tmp_path / "runs.npz")):
        assert found.status.tolist() == ["error", "converged", "unstable", "unstable", "converged"]
        assert "too large" in found[0].message and "does not stabilize" in found[2].message
        assert np.isnan(found.gain[[0, 2]]).all() and np.isnan(found.error[[0, 2]]).all()
        _, (low, median) = found.quantiles("error", [0.25, 0.5], "iteration")
        assert (low[-1] < 1e-6, median[0], median[1]) == (True, pytest.approx(1.45 - 0.618034), np.inf)
        assert_array_equal(found[4].stepsize, runs[4].stepsize)
    assert len(runs[runs.status == "converged"]) == 2
    with pytest.raises(AssertionError, match="too large"):
        lf.ensemble(SCALAR, fussy, [1.7, 1.8])


def test_thinned_iterations_share_their_columns():
    runs = lf.ensemble(SCALAR, "gradient", 1, stepsize=[2e-4, 7e-4, 0.1])
    assert len(runs[0]) < runs[0].stats["iterations"]
    assert_allclose(np.nanstd(runs.t / [[2e-4], [7e-4], [0.1]], axis=0), 0, atol=1e-6)


def test_a_saved_ensemble_has_its_states_limits_and_seeds(tmp_path):
    field = Drawn(lambda K: {"W": 2 * K}, lambda z: z["W"] / 2, lambda z, loop: {"W": 0.1 - loop.gradient})
    runs = lf.ensemble(SCALAR, field, [3, 0.5, 1], t_end=20)
    runs.save(tmp_path / "runs.npz")
    opened = lf.Ensemble.load(tmp_path / "runs.npz")
    assert_array_equal(opened.K, runs.K)
    assert_array_equal(opened[2].state["W"], runs[2].state["W"])
    assert_allclose(lf.fitted_rate(opened[1]), lf.fitted_rate(runs[1]))
    noisy = lf.ensemble(SCALAR, lf.Langevin("gradient", 0.1), [1, 1], stepsize=0.01, max_iterations=2)
    noisy.save(tmp_path / "noisy.npz")
    assert repr(lf.Ensemble.load(tmp_path / "noisy.npz")[1].field) == repr(noisy[1].field)
    with pytest.raises(lf.InputError, match=r"Ensemble\.load"):
        lf.Trajectory.load(tmp_path / "noisy.npz")


def test_ctrl_c_keeps_the_finished_runs(starts):
    def press(now):
        if now.steps == 3:
            raise KeyboardInterrupt

    with pytest.raises(lf.Interrupted) as caught:
        lf.ensemble(DOUBLE, "natural", starts[:5], progress=press)
    runs = caught.value.trajectory
    assert runs.status.tolist() == ["converged"] * 3 + ["interrupted"] * 2
    assert np.isfinite(runs.quantiles()[1]).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"starts": np.ones((3, 2))}, "stack of one or more 1×1 gains"),
        ({"starts": []}, "stack of one or more"),
        ({"starts": [3, 4]}, "No start stabilizes"),
        ({"stepsize": [0.1, 0.2, 0.3]}, "3 stepsizes for 2 starts"),
        ({"stepsize": 0.1, "ts": [1]}, "ts is for flows"),
        ({"max_iterations": 5}, "Give a stepsize too"),
        ({"field": lf.Langevin("gradient", 1)}, "Give t_end or ts"),
        ({"starts": np.ones(100_000), "ts": np.arange(2000)}, "1.6 GB, and the limit is 1 GB"),
        ({"starts": np.ones(300_000)}, "limit is 200,000"),
    ],
)
def test_bad_requests_are_refused_at_once(options, words):
    with pytest.raises(lf.InputError, match=words):
        lf.ensemble(SCALAR, **{"field": "gradient", "starts": [0.5, 1]} | options)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_picture_has_one_entry_with_the_median_and_the_failures(starts):
    flows, steps = (lf.ensemble(DOUBLE, "gradient", starts[:12], **o) for o in ({"ts": TS}, {"stepsize": 0.045}))
    ax, failed = lf.plot.convergence(flows, steps), np.sum(steps.status == "unstable")
    assert legend_of(ax) == [
        "gradient flow, median of 12 runs",
        f"gradient, η = 0.045, median of 12 runs ({failed} unstable)",
    ]
    assert_allclose(ax.lines[0].get_ydata(), np.median(flows.error, axis=0)[ax.get_xscale() == "log" :])
    assert len(lf.plot.landscape(DOUBLE, None, flows).collections[-1].get_paths()) == 12


def test_the_basins_are_those_of_a_script():
    def survives(K):
        for _ in range(40):
            if reference.radius(DOUBLE.A - DOUBLE.B @ K) >= 1:
                return False
            K = K - 0.02 * reference.gradient(DOUBLE, K)
        return True

    ax = lf.plot.basins(DOUBLE, "gradient", 0.02, limits=[[0.1, 1.9], [1.0, 1.99]], points=7)
    mesh = ax.collections[0]
    corners = np.asarray(mesh.get_coordinates())
    centres = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 1, 2)
    assert_array_equal(mesh.get_array().ravel() == 0, list(map(survives, centres)))
    assert [label.split(":")[0] for label in legend_of(ax)[:2]] == ["ends at (0.43, 1)", "becomes unstable"]


def test_the_command_line(tmp_path, capsys):
    assert main(["compare", "double-integrator", "--starts", "5", "--seed", "1", "--json", "--out", str(tmp_path)]) == 0
    printed = json.loads(capsys.readouterr().out)["runs"]
    assert [row["kind"] for row in printed] == ["iteration"] * 5 + ["flow"] * 5
    assert_allclose([row["gain"] for row in printed], [reference.optimal_gain(DOUBLE)] * 10, rtol=1e-5)
    assert_array_equal(lf.Ensemble.load(tmp_path / "flows.npz").K[:, 0], lf.random_gains(DOUBLE, 5, seed=1))
    assert len(list(csv.DictReader((tmp_path / "runs.csv").read_text("utf-8").splitlines()))) == 10
    assert (tmp_path / "convergence.png").exists()
    assert main(["iterate", "double-integrator", "--starts", "5", "--flow", "gradient", "--stepsize", "0.5"]) == 1
    assert "5 unstable" in capsys.readouterr().out
    assert (
        main(["integrate", "scalar", "--starts", "5", "--K0", "1"]) == main(["integrate", "scalar", "--seed", "1"]) == 2
    )
