"""MATLAB's objects and scripts, and Octave's special matrices."""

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


@pytest.fixture
def script(tmp_path):
    def saved(text, **options):
        (tmp_path / "plant.m").write_text(text, "utf-8")
        return lf.load(tmp_path / "plant.m", **{"dt": True} | options)

    return saved


@pytest.mark.parametrize(
    "text",
    [
        "A = [0.9 0.2; 0 0.7]; B = [0.5; 1];",
        "A=[.9,2e-1;0,7E-1],B=[.5 1]'",
        "clear all; clc\nA = [0.9 ... the first pole; [\n 0.2  % a comment ]\n 0 0.7\n];\nB = 0.5*[1; 2];",
        "%{\nA = 1;\n%}\n% B = 2\ndisp('A = 3; % not code'); A = [0.9 +0.2; -0 0.7];\n"
        "B = [0.5 1].';\nK = dlqr(A, B, eye(2), 1);",
        "function [A, B] = plant()\n  A = [0.9 0.2; 0 0.7];\n  B = [0.5; 1];\nend\nfunction other\n  A = 3;\nend",
        "A = [0.9 0.2; 0 0.7]; B = [0.5; 1]; q = m*l; r = 0.3; n = size(A, 1);\n"
        "[K, S, E] = dlqr(A, B, 1, 1); N = length(t);",
        "A = [0.9 0.2; 0 0.7]; B = [0.5; 1];\nfor k = 1:3\n  x(:, end+1) = A*x(:, end);\n"
        "  if A(1) == 2, y.A = 3; end\nend",
        "model.A = [0.9 0.2; 0 0.7]; model.B = [0.5; 1];",
    ],
)
def test_plain_assignments(script, text):
    problem = script(text)
    assert_array_equal(np.hstack([problem.A, problem.B]), np.hstack([A, B]))
    assert_array_equal(linalg.block_diag(problem.Q, problem.R), np.eye(3))


def test_weights_names_and_the_period(script):
    plant = "A = [0.9 0.2; 0 0.7]; B = ones(2, 1); Ts = 0.1;"
    problem = script(f"{plant} Q = diag([1, 2]); R = 10 * eye(1); N = zeros(2, 1); states = {{'x' 'it''s'}};", dt=None)
    assert (problem.Q.tolist(), problem.R.item(), problem.dt) == ([[1, 0], [0, 2]], 10, 0.1)
    assert problem.states == ("x", "it's")
    with pytest.warns(UserWarning, match="does not say"):
        script(f"{plant} sysd = c2d(ss(A, B, C, D), Ts);", dt=None)


@pytest.mark.parametrize(
    ("text", "quoted"),
    [
        ("A = [0 1; -k/m 0];", r"A is an expression.*line 2, `A = \[0 1; -k/m 0\]`"),
        ("A = [0.9 - 0.2; 0 0.7];", "is an expression"),
        ("A = [0.9-0.2 0; 0 0.7];", "is an expression"),
        ("A = [1.5-100 0; 0 0.7];", "is an expression"),
        ("A = [1 0; 0 1] * 2 + 1;", "is an expression"),
        ("A = 2^2*eye(2);", "is an expression"),
        ("A = [1i 0; 0 1];", "is an expression"),
        ("A = [1:2; 3:4];", "is an expression"),
        ("A = eye(2);\nA = 0.5*eye(2);", "A is assigned again in line 3"),
        ("A = eye(2);\n\nA(1, f(2)) = 3;", r"may be changed in line 4, `A\(1, f\(2\)\) = 3`"),
        ("A = eye(2); A += 1;", "may be changed"),
        ("A = eye(2); [A, B] = c2d(A, B, 0.1);", "may be changed"),
        ("A = eye(2); if x, A(1) = 2; end", "may be changed"),
        ("A = eye(2); if (x) A = 2; end", "may be changed"),
        ("A = eye(2); eval('A = 2');", "may be changed"),
        ("A = eye(2); load other.mat", "may be changed"),
        ("A = eye(2); clear A", "may be changed"),
        ("A = eye(2); plant", "may be changed"),
        ("if slow\nA = eye(2);\nend", "under a condition, in line 3"),
        ("A = eye(2); Q = C' * C;", "Q is an expression"),
        ("A = eye(2); N = C' * D; K = lqr(A, B, 1, 1, N);", "N is an expression"),
    ],
)
def test_what_needs_matlab_is_refused_with_its_line_and_the_save_command(script, text, quoted):
    with pytest.raises(lf.InputError, match=f"{quoted}.*save\\('plant.mat', 'A', 'B'"):
        script(f"B = [0.5; 1];\n{text}")


def test_a_script_cannot_ask_for_a_huge_matrix(script):
    with pytest.raises(lf.InputError, match="limit is 5000"):
        script("A = eye(900000); B = 1;")
