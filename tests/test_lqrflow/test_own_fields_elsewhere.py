"""The user's own fields in sweeps and pictures."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from drawn_fields import Drawn
from numpy.testing import assert_allclose

import lqrflow as lf
from flows.fields.names import as_field
from lqrflow.plot.parts.plane import evaluate_grid

INTEGRATOR = lf.Problem(A=0, B=1, dt=0)
ERROR = 0.18
HALVED = Drawn(lambda K: 2 * K, lambda z: z / 2, lambda z, loop: -loop.gradient)


def error():
    return ERROR


def biased(loop):
    return error() - loop.gradient


def test_a_sweep_takes_them_and_resumes_only_while_their_globals_stay(tmp_path, monkeypatch, recwarn):
    def sweep():
        return lf.sweep(INTEGRATOR, [biased, HALVED, lambda loop: -loop.t * loop.gradient], out=tmp_path)

    first = sweep()
    assert [row["status"] for row in first.rows] == ["converged", "converged", "error"]
    assert_allclose([row["cost"] for row in first.rows[:2]], [(1 + 1.25**2) / 2.5, 1], rtol=1e-6)
    assert_allclose(first.rows[0]["fitted_rate"], 1.25**-3, rtol=0.01)
    assert sweep().resumed == 2
    monkeypatch.setattr(sys.modules[__name__], "ERROR", 0.375)
    changed = sweep()
    assert changed.resumed == 1
    assert_allclose(changed.rows[0]["cost"], 1.25, rtol=1e-6)


def test_a_landscape_has_the_directions_of_a_function_that_cannot_be_traced():
    problem, box = lf.examples.double_integrator(), np.array([[0, 2], [0, 2.0]])
    ours, own = (
        evaluate_grid(problem, as_field(v), [0, 1], box) for v in ("gradient", lambda x: -np.array(x.gradient))
    )
    is_inside = ours.excess[:: own.stride, :: own.stride] < -1e-3
    assert_allclose(own.direction[is_inside], ours.direction[:: own.stride, :: own.stride][is_inside], rtol=1e-8)
    ax = lf.plot.landscape(problem, HALVED, lf.integrate(problem, HALVED))
    assert "Drawn" in " ".join(text.get_text() for text in ax.get_legend().get_texts())
    plt.close("all")


def test_nameless_functions_are_told_apart():
    flows = [lf.integrate(INTEGRATOR, lambda loop, d=d: d - loop.gradient) for d in (0.1, 0.2)]
    steps = [lf.iterate(INTEGRATOR, "gradient", 2, stepsize=lambda step, eta=eta: eta) for eta in (0.5, 1)]
    lines = lf.plot.convergence(*flows, *steps).lines
    assert len({line.get_color() for line in lines}) == len({line.get_label() for line in lines}) == 4
    plt.close("all")


def test_a_sweep_numbers_fields_of_one_name():
    table = lf.sweep(INTEGRATOR, [lambda loop: -loop.gradient, lambda loop: -10 * loop.gradient, "gradient"])
    assert list(table["field"]) == ["own field", "own field #2", "gradient"]
