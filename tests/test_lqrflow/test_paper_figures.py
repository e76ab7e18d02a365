"""Figures that can go into a paper: every series distinct, nothing cut, nothing flattered."""

import numpy as np
import pytest
import reference
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from reference import line

import lqrflow as lf

PROBLEM, START = lf.examples.double_integrator(), [0.9, 1.45]
STIFF = lf.examples.cart_pole()


@pytest.fixture
def ax():
    return lf.plot.figure(size=(3.5, 3))[1][0]


def legend_of(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def four_stepsizes():
    return [lf.compare(PROBLEM, "natural", START, stepsize=eta, tol=1e-2) for eta in (0.02, 0.05, 0.1, 0.5)]


def test_runs_are_named_by_what_sets_them_apart(ax):
    lf.plot.convergence(*(lf.integrate(PROBLEM.replace(R=R), "gradient", START) for R in (0.01, 1, 100)), ax=ax)
    assert legend_of(ax) == [f"gradient flow, R = {R}" for R in (0.01, 1, 100)]
    assert len({line.get_color() for line in ax.lines}) == 3


def test_four_stepsizes_share_one_flow_and_a_failure_is_marked(ax, four_stepsizes):
    lf.plot.convergence(*four_stepsizes, ax=ax)
    assert [label.rpartition(", ")[2] for label in legend_of(ax)] == [
        "γ = 1", "η = 0.02", "η = 0.05", "η = 0.1", "η = 0.5 (not converged)"
    ]  # fmt: skip
    flow, iterates = ax.lines[0], ax.lines[1::2]
    assert len({line.get_color() for line in (flow, *iterates)}) == 5
    assert all(line.get_markerfacecolor() == "none" and line.zorder < flow.zorder for line in iterates)


def test_labels_and_colours_of_ones_own(ax, four_stepsizes):
    steps = [both.steps for both in four_stepsizes[:2]]
    lf.plot.stepsizes(*steps, labels=["$5 or $6", None], colors=[None, "red"], ax=ax)
    assert (legend_of(ax)[0], ax.lines[1].get_color()) == (r"\$5 or \$6", "red")
    for wrong, words in (({"labels": ["one"]}, "one per run"), ({"colors": ["reddish", None]}, "no colour")):
        with pytest.raises(lf.InputError, match=words):
            lf.plot.convergence(*steps, ax=ax, **wrong)


@pytest.mark.parametrize("kind", ["ours", "resized", "plain"])
def test_the_legend_fits_a_column(kind, four_stepsizes, tmp_path):
    figure = Figure((3.5, 3.2)) if kind == "plain" else lf.plot.figure(size=(3.5, 3) if kind == "ours" else (9, 6))[0]
    ax = figure.gca()
    lf.plot.convergence(*four_stepsizes, labels=[None, None, "a label so long that it has to wrap " * 2, None], ax=ax)
    if kind == "resized":
        figure.set_size_inches(3.5, 3)
    figure.savefig(tmp_path / "figure.png")
    box = ax.get_legend().get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width and 0 <= box.y0 < box.y1 < ax.bbox.y0
    assert ax.bbox.width > 0.65 * figure.bbox.width


def test_no_type_3_fonts(ax, tmp_path):
    lf.plot.poles(PROBLEM, ax=ax).figure.savefig(tmp_path / "direct.pdf")
    lf.plot.save(lf.plot.poles(PROBLEM, ax=Figure().gca()).figure, tmp_path / "saved")
    for name in ("direct.pdf", "saved.pdf"):
        assert b"/Type3" not in (data := (tmp_path / name).read_bytes()) and b"/FontFile2" in data


def test_a_comparison_against_the_iteration_number(ax):
    both = lf.compare(PROBLEM, "quasi-newton", START)
    flow, steps = lf.plot.convergence(both, against="iteration", ax=ax).lines
    assert_array_equal(steps.get_xdata(), both.steps.iteration)
    logs = np.interp(both.steps.iteration, flow.get_xdata(), np.log(flow.get_ydata()))
    assert_allclose(logs, np.log(both.flow.error), atol=1e-3)


def test_a_hopeless_step_gives_up_and_is_drawn_flat(ax):
    both = lf.compare(STIFF, "gradient")
    assert (both.steps.status, both.steps.stats["backend"]) == ("step_limit", "numpy")
    assert both.steps.stats["iterations"] < 2000 and '"armijo"' in both.steps.message
    low, high = lf.plot.convergence(both, ax=ax).get_ylim()
    assert high > 100 * low and "not converged" in legend_of(ax)[1]
    assert lf.iterate(STIFF, "gradient", max_iterations=2100).stats["iterations"] == 2100


def test_a_step_that_starts_tiny_and_grows_is_not_given_up():
    steps = lf.iterate(PROBLEM, "gradient", [0.3, 1.8])
    assert (steps.status, steps.stepsize[-1] > 1000 * steps.stepsize[0]) == ("converged", True)


def test_a_landscape_fits_an_unbounded_set(ax):
    problem = lf.examples.double_integrator(sample_time=None)
    flow = lf.integrate(problem, "gradient", [3, 0.5])
    lf.plot.landscape(problem, None, flow, ax=ax)
    for (low, high), entries in zip((ax.get_xlim(), ax.get_ylim()), flow.K[:, 0].T, strict=True):
        assert -0.3 * high < low < 0 < entries.max() < high < 2.5 * entries.max()


def test_poles_and_response_along_a_flow():
    problem = lf.examples.cart_pole(sample_time=None)
    flow, x0 = lf.integrate(problem, "natural"), [0, 0.1, 0, 0]
    _, (left, right) = lf.plot.figure(2)
    lf.plot.poles(flow, ax=left)
    for label, K in (("open", 0 * flow.gain), ("start", flow.K[0]), ("end", reference.optimal_gain(problem))):
        drawn = line(left, label).get_xydata() @ [1, 1j]
        assert_allclose(np.sort(drawn.round(5)), np.sort(np.linalg.eigvals(problem.A - problem.B @ K)), atol=1e-4)
    lf.plot.response(flow, x0=x0, t_end=4, signals=["angle"], ax=right)
    assert legend_of(right) == ["angle", "start", "halfway", "end"]
    for drawn, K in ((right.lines[0], flow.K[0]), (right.lines[2], flow.gain)):
        angle = lf.simulate(problem, K, x0, t_end=4).x[:, problem.states.index("angle")]
        assert_allclose(drawn.get_ydata(), angle, atol=1e-6)
    with pytest.raises(lf.InputError, match="position"):
        lf.plot.response(flow, signals=["height"], ax=right)


def test_a_stiff_response_shows_its_fast_peak(ax):
    problem = lf.Problem([[-1e4, 0, 0], [1e4, -1e4, 0], [0, 0, -1e-3]], [0, 0, 1], dt=0)
    lf.plot.response(problem, 0, [1, 0, 1], ax=ax)
    assert ax.get_xscale() == "log"
    assert_allclose(line(ax, "x2").get_ydata().max(), 1 / np.e, rtol=0.01)
