"""The names of the outputs, by which python-control joins a plant and its controller."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lqrflow as lf

A, B = [[0, 1], [-1, -0.2]], [[0], [1]]


@pytest.mark.parametrize(
    ("C", "keywords"),
    [
        ([[0, 1]], {"output_feedback": True}),
        ([[1, 0]], {"sensor_noise": 0.1, "order": 2}),
        (np.eye(2), {}),
    ],
)
def test_interconnect_closes_the_loop(C, keywords):
    names = ["angle", "rate"][: len(C)]
    plant = control.ss(A, B, C, 0, inputs="torque", outputs=names)
    problem = lf.Problem.from_system(plant, **keywords)
    best = lf.optimum(problem)
    for system in (plant, lf.to_control(problem)):
        parts = [system, lf.to_control(problem, best.K, "controller")]
        loop = control.interconnect(parts, inplist="torque", outlist=names)
        assert_allclose(np.sort_complex(loop.poles()), np.sort_complex(best.poles), atol=1e-9)


def test_the_names_are_saved_and_go_with_their_C(tmp_path):
    problem = lf.Problem(A, B, dt=0, C=[0, 1], outputs=["rate"])
    lf.integrate(problem, "natural").save(tmp_path / "run.npz")
    assert lf.Trajectory.load(tmp_path / "run.npz").problem.outputs == problem.replace(R=2).outputs == ("rate",)
    assert problem.replace(C=np.eye(2)).outputs is None
    with pytest.raises(lf.InputError, match="Give one text for each"):
        problem.replace(outputs=["angle", "rate"])


def test_state_feedback_joins_a_plant_whose_signals_are_only_numbered():
    plant = control.ss(A, B, np.eye(2), 0)
    problem = lf.Problem.from_system(plant)
    best = lf.optimum(problem)
    loop = control.interconnect([plant, lf.to_control(problem, best.K, "controller")], inplist="u[0]", outlist="y[0]")
    assert_allclose(np.sort_complex(loop.poles()), np.sort_complex(best.poles))
