"""Each script at a small size."""

import re
import runpy
import sys

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from reference import ROOT, SHARED, needs_shared

import lqrflow as lf

pytestmark = pytest.mark.slow


@pytest.fixture
def script(monkeypatch, capsys):
    def run(name, *words):
        monkeypatch.setattr(sys, "argv", [name, *map(str, words)])
        runpy.run_path(str(ROOT / "experiments" / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.fixture
def study(script, monkeypatch, tmp_path):
    """Run a study, and return what it printed and the axes of each figure. Each must be one that is committed."""
    axes, save = {}, lf.plot.save

    def keep(figure, stem, *formats):
        axes[stem.name] = figure.axes
        save(figure, stem, *formats)

    def run(name, words):
        monkeypatch.setattr(lf.plot, "save", keep)
        printed = script(name, *words.split(), "--out", tmp_path)
        for path in [*tmp_path.glob("*.png"), *tmp_path.glob("*.gif")]:
            with Image.open(path) as new, Image.open(ROOT / "figures" / path.name) as committed:
                assert new.size == committed.size
        return printed, axes

    return run


def curve(ax, label):
    return reference.line(ax, label).get_xydata().T


def test_the_second_lessons_pictures(study):
    printed, axes = study("beyond_euler", "--stepsizes 11 --steps 16")
    assert_allclose(np.array(re.findall(r"order (\S+)", printed), float), [1, 1, 1, 2, 2], atol=0.03)
    assert "stability is lost from η = 5." in printed
    assert (len(axes), len(axes["work"][0].lines)) == (5, 5)


def test_the_sigma_study_gives_the_same_rates_on_diffrax(script, tmp_path):
    words = "--n", 4, "--gamma", 1, "--sigma", 2, "--out", tmp_path, "--solver"
    ours, theirs = (re.findall(r"\d\.\d{3}", script("sigma_study", *words, solver)) for solver in ("auto", "explicit"))
    assert len(ours) == 9
    assert_allclose(np.array(ours, float), np.array(theirs, float), rtol=0.01)


def test_the_sigma_study_draws_the_flows_under_their_bounds(study):
    _, axes = study("sigma_study", "--n 4 --gamma 1 --sigma 2")
    problem = lf.examples.paper(4).replace(Sigma=2)
    best = reference.optimal_gain(problem)
    (errors,), (gaps,) = axes["gain_error_sigma_2"], axes["lyapunov_functional_sigma_2"]
    for i, field in enumerate([lf.Gradient(), lf.NaturalGradient(), lf.QuasiNewton()]):
        (t, error), (_, gap) = curve(errors, field.name[:5]), curve(gaps, field.name[:5])
        exact = reference.flow(problem, field, np.zeros((4, 4)), t)
        assert_allclose(error, np.linalg.norm(exact - best, axis=(1, 2)), atol=1e-7)
        assert_allclose(gap, [reference.cost(problem, K) - reference.cost(problem, best) for K in exact], atol=1e-7)
        assert (errors.lines[3 + i].get_ydata() >= error).all()
        assert (gaps.lines[3 + i].get_ydata() >= gap).all()

    sigmas, rates = curve(axes["rates_against_sigma"][0], "gradient")
    _, Y, H, _ = reference.matrices(problem.replace(Sigma=1), best)
    assert_allclose(rates, 2 * sigmas * np.linalg.eigvalsh(H)[0] * np.linalg.eigvalsh(Y)[0])
    assert_allclose(axes["rates_against_sigma"][0].lines[1].get_ydata(), rates, rtol=0.1)


def test_the_iteration_study_draws_the_iterates(study):
    _, axes = study("iteration_study", "--n 4")
    problem = lf.examples.paper(4)
    best = reference.optimal_gain(problem)
    for stem, label, field in [
        ("natural_descent", "natural, ", lf.NaturalGradient()),
        ("quasi_newton", "quasi-Newton, ", lf.QuasiNewton()),
    ]:
        (j, errors), (_, gaps) = (curve(axes[f"{stem}_{name}_error"][0], label) for name in ("gain", "cost"))
        gains = [np.zeros((4, 4))]
        for eta in curve(axes["stepsizes"][0], label)[1][: len(j) - 1]:
            gains.append(gains[-1] + eta * reference.direction(problem, field, gains[-1]))
        assert_allclose(errors, [reference.relative(K, best) for K in gains], atol=1e-12)
        assert_allclose(gaps[0], reference.cost(problem, gains[0]) / reference.cost(problem, best) - 1)
        assert errors[-1] < 1e-10
    assert curve(axes["gradient_descent_gain_error"][0], "gradient, ")[1][-1] < 1e-6
    assert set(curve(axes["stepsizes"][0], "quasi-Newton")[1]) == {0.5}


def test_the_structured_study_draws_the_errors_and_the_pattern(study):
    printed, axes = study("structured_study", "--iterations 100")
    assert "Armijo: cost 22.186148335" in printed
    (costs,), (gains,) = axes["lollipop_cost_error"], axes["lollipop_gain_error"]
    assert_allclose(curve(costs, "projected, 1/L, fixed")[1][0], 33.568195061 / 22.186148335 - 1)
    assert curve(gains, "projected, Armijo")[1][-1] < 1e-6 < 0.9 < curve(gains, "projected, 1/L, fixed")[1][-1]
    assert_array_equal(axes["lollipop_structure"][1].images[0].get_array().mask, ~lf.examples.lollipop_mask())


def test_the_lessons_pictures_show_what_their_titles_say(study):
    printed, axes = study("flow_vs_iteration", "--frames 2")
    assert "largest stable step 0.073" in printed
    problem = lf.examples.double_integrator()
    best = reference.optimal_gain(problem)[0]
    for label in ("gradient flow", "natural flow, γ = 1", "natural flow, γ = 2"):
        assert_allclose(curve(axes["three_metrics"][1], label).T[[0, -1]], [[0.1, 1.9], best], rtol=1e-5)
    hugs, oscillates, leaves, _ = axes["stepsize"]
    assert "hugs" in hugs.get_title() and "oscillates" in oscillates.get_title() and "leaves" in leaves.get_title()
    assert reference.radius(problem.A - problem.B @ curve(leaves, "iterates").T[-1:]) < 1
    assert reference.radius(problem.A - problem.B @ curve(leaves, "unstable step").T) > 1
    hewer = np.log(curve(axes["hewer"][1], "quasi-Newton, ")[1])
    assert_allclose((hewer[4] - hewer[3]) / (hewer[3] - hewer[2]), 2, rtol=0.15)
    assert [text.get_text() for text in axes["two_islands"][0].texts] == ["f = 13.13", "f = 21.53"]


def test_no_corrected_claim_fails(script):
    rows = [line for line in script("check_claims", "--trials", 30).splitlines() if "corrected" in line]
    assert len(rows) == 8
    assert all(row.endswith("| 0 |") for row in rows)


def test_tuning_finds_the_weights(script):
    assert "diag([4.0" in script("tune_weights")


@needs_shared
def test_real_plants(script):
    table = script("real_plants", SHARED, "--only", "darex_1_01", "darex_2_01")
    assert "refused: R is not positive definite" in table
    assert table.count(" s") == 3
    assert "**" not in table


def test_the_flows_part_at_the_saddle_and_the_sparse_gains_cost_what_is_drawn(study):
    _, axes = study("structure_design", "--masses 4")
    problem = lf.examples.two_valleys()
    left, right = (line.get_xydata() for line in axes["saddle"][0].lines if len(line.get_xydata()) > 20)
    assert np.linalg.norm(left[0] - right[0]) < 0.03 < 5 < np.linalg.norm(left[-1] - right[-1])
    assert max(np.linalg.norm(reference.gradient(problem, path[-1:])) for path in (left, right)) < 1e-3
    counts, losses = axes["sparsity"][0].lines[0].get_xydata().T
    assert (counts[-1], losses[-1], (np.diff(losses) < 0).all()) == (32, 0, True)


def test_the_pictures_of_controllers(study):
    printed, axes = study("controllers", "--starts 1 --points 20")
    _, costs = curve(axes["cost_against_order"][0], "the best controller")
    assert_allclose(costs, [45.37114348, 36.12398449, 33.975029, 33.05266644, 33.00163497], rtol=1e-7)
    factors, poles = curve(axes["doyle"][0], "LQG: 0.915 to 1.04")
    assert_allclose(factors[poles < 0][[0, -1]], [0.915, 1.04], atol=2e-3)
    assert "gain factor 0.4 to inf" in printed and len(axes) == 4


def test_the_noise_study(study):
    _, axes = study("noise_study", "--rollouts 20 --seeds 5")
    errors, descent = axes["rollouts"]
    assert curve(errors, "two")[1] < curve(errors, "one point")[1] / 5
    (t, median), flow = curve(descent, "median of 5"), curve(descent, "natural flow")
    assert_allclose(median[:5], np.interp(t[:5], *flow), rtol=0.3)
    blind, aware = (curve(axes["mean_square"][1], label)[1] for label in ("ignores", "$K"))
    assert blind[-1] / blind[-2] > 1 > aware[-1] / aware[-2]


def test_the_table_of_accuracy(script):
    *_, family, total = script("accuracy", "--count", 3, "--families", "close_poles").strip().splitlines()
    assert family.startswith("| Close poles | 3 (0) | ")
    assert total.count("3 (0)") == 1  # the libraries miss some


def test_the_solvers_work_follows_the_stiffness(study):
    printed, axes = study("solvers", "--solvers DOP853 stiff --rtol 1e-5")
    explicit, stiff = (
        [int(cell.replace(",", "")) for cell in re.findall(r"\| ([\d,]+)", line)] for line in printed.splitlines()[2:4]
    )
    assert explicit[1] > 20 * max(explicit[0], *stiff)
    assert all(curve(ax, "stiff")[1] < 1e-4 for ax in axes["solvers"])
