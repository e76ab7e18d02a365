import io

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from reference import line

import lqrflow as lf
from lqrflow.plot.parts.plane import evaluate_grid

PROBLEM = lf.examples.double_integrator()


@pytest.fixture
def ax():
    return lf.plot.figure()[1][0]


def test_samples_differ_in_colour_from_the_flow_of_several_iterations(ax):
    runs = [lf.compare(PROBLEM, "gradient", stepsize=eta, max_iterations=5) for eta in (1e-3, 2e-3)]
    mine = lf.Trajectory.from_samples(PROBLEM, runs[0].flow.t, runs[0].flow.K, label="mine")
    lf.plot.convergence(mine, *runs, ax=ax)
    colors = {artist.get_label(): artist.get_color() for artist in ax.lines}
    assert len(set(colors.values())) == len(colors) == 4


def test_flows_are_lines_iterates_markers_and_bounds_dashed(ax):
    both = lf.compare(PROBLEM, lf.QuasiNewton())
    assert lf.plot.convergence(both, quantity="gap", bounds=True, ax=ax) is ax
    flow, steps, bound = ax.lines[:3]
    assert [artist.get_linestyle() for artist in (flow, steps, bound)] == ["-", "None", "--"]
    assert flow.get_color() == steps.get_color() == bound.get_color()
    assert_array_equal(steps.get_xdata(), both.steps.t)
    assert len(flow.get_xdata()) > 100
    assert (flow.get_ydata() <= bound.get_ydata()).all()
    ax.figure.savefig(io.BytesIO())
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


@pytest.mark.parametrize(("Sigma", "scale"), [(1, "linear"), ([1e6, 1], "log")])
def test_time_is_logarithmic_over_many_decades(Sigma, scale, ax):
    flow = lf.integrate(lf.Problem(0.5 * np.eye(2), np.eye(2), Sigma=Sigma), lf.Gradient())
    assert lf.plot.convergence(flow, quantity="gap", ax=ax).get_xscale() == scale


def test_a_run_that_starts_at_a_zero_optimum_can_be_drawn(ax):
    lf.plot.convergence(lf.integrate(lf.Problem(0, 1), lf.NaturalGradient()), relative=True, ax=ax)
    assert ax.lines[0].get_ydata().tolist() == [0]


def test_the_landscapes_grid_is_the_cost_and_the_field():
    grid = evaluate_grid(PROBLEM, lf.Gradient(), [0, 1], np.array([[-1.0, 4.3], [-0.3, 3.0]]))
    K = np.array([[grid.axes[0][40], grid.axes[1][55]]])
    assert_allclose(grid.cost[55, 40], reference.cost(PROBLEM, K))
    assert_allclose(grid.direction[55, 40], reference.direction(PROBLEM, lf.Gradient(), K)[0])
    assert_array_equal(np.isfinite(grid.cost), grid.excess < 0)


def test_a_landscape_frames_the_stabilizing_triangle(ax):
    both = lf.compare(PROBLEM, lf.QuasiNewton())
    lf.plot.landscape(PROBLEM, lf.Gradient(), both, ax=ax)
    assert_allclose([ax.get_xlim(), ax.get_ylim()], [[-0.4, 4.2], [-0.2, 2.2]], atol=0.4)
    assert_allclose(line(ax, "$K_*$").get_xydata(), reference.optimal_gain(PROBLEM))
    assert_array_equal(line(ax, "quasi-Newton, η").get_xydata(), both.steps.K[:, 0])


def test_a_scalar_landscape_is_the_cost_curve(ax):
    lf.plot.landscape(lf.examples.scalar(), ax=ax)
    k, f = max((artist.get_xydata() for artist in ax.lines), key=len).T
    stable = np.abs(1.2 - k) < 0.999
    assert_allclose(f[stable], (1 + k[stable] ** 2) / (1 - (1.2 - k[stable]) ** 2))


def test_what_cannot_be_drawn(ax):
    with pytest.raises(lf.InputError, match="this one has 4"):
        lf.plot.landscape(lf.examples.cart_pole(), ax=ax)
    with pytest.raises(lf.InputError, match="Only a comparison"):
        lf.plot.convergence(lf.iterate(PROBLEM, lf.QuasiNewton()), quantity="deviation", ax=ax)


def test_a_sweep_shows_its_spread_and_names_stay_text(ax):
    def plant(seed):
        return lf.examples.paper(4, seed=seed)

    table = lf.sweep({r"_$\bad{$": plant, "b": plant}, "gradient", sigma=[1, 2], seeds=range(3))
    lf.plot.sweep(table, ax=ax).figure.savefig(io.BytesIO())
    assert len(ax.get_legend().get_texts()) == 2
    rates = table["fitted_rate"][:6:2]
    assert_allclose(ax.collections[0].get_segments()[0][:, 1], [rates.min(), rates.max()])


def test_notebook_summaries_are_compact_and_escaped():
    flow = lf.integrate(PROBLEM, lf.QuasiNewton())
    flow.message = "<script>"
    assert "&lt;script&gt;" in flow._repr_html_()
    assert "converged" in repr(flow)
    assert "n=2, m=1" in PROBLEM._repr_html_()


def test_a_continuous_plant_has_its_own_measure_and_stabilizing_set(ax):
    problem = lf.examples.double_integrator(None)
    flow = lf.integrate(problem, lf.Gradient())
    assert "Re" in lf.plot.convergence(flow, quantity="spectral_abscissa", ax=ax).get_ylabel()
    assert (ax.get_xlabel(), ax.get_yscale()) == ("flow time $t$", "linear")
    with pytest.raises(lf.InputError, match='Pass quantity="spectral_abscissa"'):
        lf.plot.convergence(flow, quantity="spectral_radius", ax=ax)
    grid = evaluate_grid(problem, lf.Gradient(), [0, 1], np.array([[-1.0, 3.1], [-1.0, 3.1]]))
    positive = np.outer(grid.axes[1] > 0, grid.axes[0] > 0)  # s² + k₂s + k₁ is stable in the first quadrant
    assert_array_equal(grid.excess < 0, positive)
    assert_array_equal(np.isfinite(grid.cost), positive)
