"""MATLAB's objects, and Octave's special matrices."""

import matio
import numpy as np
import pytest
from matio.utils import MatlabOpaque
from numpy.testing import assert_allclose, assert_array_equal
from reference import SHARED, needs_shared
from scipy import io, linalg
from scipy.io.matlab import MatlabFunction

import lqrflow as lf
from lqrflow.loading.matlab.objects import variables_of

A, B = np.array([[0.9, 0.2], [0, 0.7]]), np.array([[0.5], [1.0]])
FILES = SHARED / "files"
pytestmark = pytest.mark.filterwarnings("error")


def cell(*texts):
    column = np.empty((len(texts), 1), object)
    for i, text in enumerate(texts):
        column[i, 0] = np.array([text])
    return column


def ss(a=A, b=B, Ts=0.1, e=None, **delays):
    """With the properties that MATLAB gives one."""
    delays = {"Input": 0.0, "Output": 0.0} | delays
    delay = np.array([[tuple(np.array([[value]]) for value in delays.values())]], [(name, object) for name in delays])
    data = {"a": a, "b": b, "c": np.eye(2), "d": 0 * b, "e": np.zeros((0, 0)) if e is None else e}
    data |= {"Ts": np.array([[Ts]], float), "Delay": delay, "StateName": cell("angle", "rate")}
    return MatlabOpaque({"Data_": MatlabOpaque(data, "ltipack.ssdata"), "InputName_": cell("torque")}, "ss")


@pytest.fixture(params=["v7", "v7.3"])
def load(request, tmp_path):
    def saved(contents, **options):
        matio.save_to_mat(str(tmp_path / "plant.mat"), contents, version=request.param)
        return lf.load(tmp_path / "plant.mat", **options)

    return saved


def test_an_object_brings_its_period_E_and_names(load):
    problem = load({"sys": ss(e=2 * np.eye(2)), "Q": 3 * np.eye(2), "Ts": np.zeros((1, 1)), "E": np.ones((2, 2))})
    assert_array_equal(np.hstack([problem.A, problem.B]), np.hstack([A, B]) / 2)
    assert (problem.dt, problem.states, problem.inputs, problem.Q[0, 0]) == (0.1, ("angle", "rate"), ("torque",), 3)
    assert load({"sys": ss(Ts=-1), "E": np.ones((2, 2))}).dt is True


@pytest.mark.parametrize("kind", ["Input", "Output", "Internal"])
def test_a_delay_is_refused(load, kind):
    with pytest.raises(lf.InputError, match=f"has an {kind.lower()} delay.*absorbDelay"):
        load({"sys": ss(**{kind: 2.0})})


def test_several_objects(load):
    both = {"slow": ss(Ts=0), "fast": ss(a=A / 2)}
    with pytest.raises(lf.InputError, match=r"slow.A and slow.B \(continuous time\)"):
        load(both)
    assert load(both, variables={"A": "fast"}).A[0, 0] == 0.45
    assert load(both, dt=0).A[0, 0] == 0.9
    assert load({"one": ss(), "copy": ss()}).dt == 0.1


def test_plain_matrices_come_first_and_an_object_of_them_proves_their_time_base(load):
    assert load({"A": A, "B": B, "sys": ss(Ts=0), "other": ss(a=A / 2)}).dt == 0
    with pytest.warns(UserWarning, match="does not say"):
        assert_array_equal(load({"A": A, "B": B, "other": ss(a=A / 2)}).A, A)


def test_such_an_object_brings_its_E_and_its_delay(load):
    assert_array_equal(load({"A": A, "B": B, "sys": ss(e=2 * np.eye(2))}).A, A / 2)
    with pytest.raises(lf.InputError, match=r"absorbDelay\(late\)"):
        load({"A": A, "B": B, "late": ss(Input=2.0)})
    assert_array_equal(load({"A": A, "B": B, "late": ss(Input=2.0), "sys": ss()}).A, A)


def test_an_objects_unit_of_time(load):
    slow, sampled = ss(Ts=0), ss(Ts=0.1)
    slow.properties["TimeUnit_"] = sampled.properties["TimeUnit_"] = np.array(["minutes"])
    assert_allclose(load({"tank": slow}, sample_time=6).A, linalg.expm(0.1 * A))
    assert load({"tank": sampled}, sample_time=6).dt == 6


def test_cells_count_down_the_columns(load):
    grid = np.array([[ss(), ss(a=2 * A)], [ss(a=3 * A), ss()]], object)
    assert_array_equal(load({"G": grid}, variables={"A": "G.2"}).A, 3 * A)


def test_other_models_get_the_advice_to_export(load):
    with pytest.raises(lf.InputError, match=r"G is a MATLAB tf object.*ssdata"):
        load({"G": MatlabOpaque({"Version_": np.ones((1, 1))}, "tf")})


def test_function_handles_are_named_as_the_cause(tmp_path, monkeypatch):
    model = np.array([[(MatlabFunction(np.zeros((1, 1))), np.ones((1, 1)))]], [("f", object), ("mass", object)])
    monkeypatch.setattr("lqrflow.loading.readers.read_matlab", lambda path: variables_of({"model": model}))
    io.savemat(tmp_path / "plant.mat", {"model": 1})  # SciPy cannot write a handle
    with pytest.raises(lf.InputError, match=r"function handles \(model.f\).*linearize") as caught:
        lf.load(tmp_path / "plant.mat")
    assert "ssdata" not in str(caught.value)


@needs_shared
class TestRealFiles:
    def test_objects(self):
        problem = lf.load(FILES / "motor_linear_model.mat")
        assert_array_equal(np.hstack([problem.A, problem.B]), [[-2, -0.02, 2], [1, -10, 0]])
        assert (problem.dt, problem.inputs) == (0, ("In1",))
        assert lf.load(FILES / "lab3_linsys.mat").B.ravel().tolist() == [0, 0, 1000]
        assert lf.load(FILES / "cubesat_linsys.mat").B.shape == (6, 3)

    def test_one_of_two_objects_is_the_other_sampled(self):
        with pytest.raises(lf.InputError, match="plant.A and plant.B.*sys.A and sys.B"):
            lf.load(FILES / "ss_objects.mat")
        continuous, discrete = (lf.load(FILES / "ss_objects.mat", dt=dt) for dt in (0, True))
        assert_allclose(linalg.expm(0.5 * continuous.A), discrete.A)

    def test_refusals_that_name_the_cause(self):
        with pytest.raises(lf.InputError, match="has no inputs"):
            lf.load(FILES / "dymola_dslin1.mat")
        with pytest.raises(lf.InputError, match="--var B=B2"):
            lf.load(FILES / "h2_workspace.mat")
        assert lf.load(FILES / "h2_workspace.mat", variables={"B": "B2"}).dt is True

    def test_octaves_range_and_permutation(self):
        assert_array_equal(lf.load(FILES / "octave_range.txt", dt=True).Q, np.diag([1, 2, 3]))
        assert_array_equal(lf.load(FILES / "octave_permutation.txt", dt=True).A, np.eye(3)[:, [1, 2, 0]])
