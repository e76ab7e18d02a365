"""The evidence for a variable's role, in any format."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import SHARED, needs_shared
from scipy import linalg

import lqrflow as lf

A, B = np.array([[0.0, 1], [4, -0.1]]), np.array([[0.0], [1]])
WORKSPACE = {"A": A, "B": B, "t": np.arange(5.0)}
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*faults.*does not say")


@pytest.fixture(params=["mat", "json", "npz", "m"])
def load(request, tmp_path, mat_file):
    def saved(variables, /, **options):
        path, rows = tmp_path / f"plant.{request.param}", {k: np.atleast_2d(v).tolist() for k, v in variables.items()}
        if request.param == "mat":
            mat_file(variables)
        elif request.param == "npz":
            np.savez(path, **variables)
        else:
            script = "\n".join(f"{name} = {value};".replace("], [", "; ") for name, value in rows.items())
            path.write_text(json.dumps(rows) if request.param == "json" else script)
        return lf.load(path, **options)

    return saved


def test_a_period_in_a_workspace_rests_on_its_name(load):
    with pytest.warns(UserWarning, match="since dt = 0.01.*name alone.*--continuous"):
        assert load(WORKSPACE | {"dt": 0.01}).dt == 0.01
    assert load(WORKSPACE | {"dt": 0.01}, dt=0).dt == 0
    assert load(WORKSPACE | {"dt": 0.01}, dt=True).dt == 0.01
    assert_allclose(load(WORKSPACE | {"dt": 0.01}, sample_time=0.1).A, linalg.expm(0.1 * A))
    assert load(WORKSPACE | {"dt": 0}).dt == 0
    assert load(WORKSPACE | {"dt": 0.01}, variables={"dt": "dt"}).dt == 0.01
    assert load({"A": A, "B": B, "dt": 0.01}).dt == 0.01


@pytest.mark.parametrize(("name", "role", "value"), [("N", "N", B / 9), ("Sigma", "Sigma", 2), ("R", "R", 3)])
def test_so_does_a_weight(load, name, role, value):
    with pytest.warns(UserWarning, match=f"{name} in .* by its name alone.*--var {role}= ignores it"):
        doubted = load(WORKSPACE | {name: value}, dt=0)
    for problem in (
        load(WORKSPACE | {name: value}, dt=0, variables={role: name}),
        load({"A": A, "B": B, name: value}, dt=0),
    ):
        assert_allclose(getattr(problem, role), getattr(doubted, role))


def test_a_weight_in_another_letter_case(load):
    with pytest.warns(UserWarning, match="r in .* was taken as the input weight"):
        assert load({"Ad": A, "Bd": B, "r": 5, "x0": B}, dt=True).R.item() == 5
    assert load(WORKSPACE | {"Q": 2, "R": 5}, dt=0).R.item() == 5


def test_pairs_in_sibling_structs(mat_file):
    whole = linalg.expm(0.1 * np.block([[A, B], [np.zeros((1, 3))]]))
    for first, second in ("Ad", "Bd"), "AB":
        path = mat_file({"one": {"A": A, "B": B}, "other": {first: whole[:2, :2], second: whole[:2, 2:]}})
        assert_allclose(lf.load(path, dt=True).A, whole[:2, :2])
        assert_allclose(lf.load(path, dt=0).A, A)
        assert lf.load(path).dt == 0.1
        assert lf.load(path, variables={"A": "one.A"}).dt == 0


def test_a_logical_period_is_an_unknown_one(mat_file):
    assert lf.load(mat_file({"plant": {"A": A, "B": B, "dt": np.array(True)}})).dt is True
    assert lf.load(mat_file({"A": A, "B": B, "dt": np.uint8(1)})).dt is not True


def test_only_a_script_has_lines(mat_file):
    with pytest.raises(lf.InputError, match="is no script"):
        lf.load(mat_file(WORKSPACE), line=3)


@needs_shared
class TestSharedFaults:
    @pytest.mark.parametrize(
        ("name", "options", "gain"),
        [
            ("parameters.m", {}, [0.062258, 1.117601]),
            ("simstep.m", {}, [19.6708, 6.2523]),
            ("simstep.mat", {"dt": 0}, [19.6708, 6.2523]),
            ("struct_c2d.m", {}, [0.2100, 0.2093]),
            ("grammar_euler.m", {}, [17.3136, 5.4858]),
            ("resistance.m", {}, [100, 15.4356]),
            *((name, {}, [0.2113, 0.4987]) for name in ("setpoint.m", "numerator.m", "grammar_topfn.m")),
            ("called.m", {}, [4.8093, 1.3312]),
            ("midfunction.m", {}, [4.3093, 1.3310]),
            *((name, {}, [0.2361, 0.5158]) for name in ("mass.m", "mass.txt")),
            ("sibling_structs.mat", {"dt": True}, [7.35011, 3.74182]),
        ],
    )
    def test_gains(self, name, options, gain):
        assert_allclose(lf.optimum(lf.load(SHARED / "faults" / name, **options)).K, [gain], atol=5e-5)

    @pytest.mark.parametrize("name", ["nanS.txt", "note.txt", "octave_ss.mat", "pandas_no_index.xlsx", "Rlabel.xlsx"])
    def test_files_that_open(self, name):
        problem = lf.load(SHARED / "faults" / name)
        assert_allclose(np.hstack([problem.A, problem.B]), [[0.9, 0.1, 0.5], [-0.2, 0.8, 1]])
        assert problem.R.item() == (0.1 if name.endswith("xlsx") else 1)

    @pytest.mark.parametrize(
        ("name", "message"),
        [("xlsxwriter.xlsx", "row 1, column 2"), ("text1500.xlsx", "ambiguous"), ("strict.xlsx", "Strict Open XML")],
    )
    def test_files_that_are_refused(self, name, message):
        with pytest.raises(lf.InputError, match=message):
            lf.load(SHARED / "faults" / name)

    def test_a_formula_may_give_an_empty_text(self):
        assert lf.load(SHARED / "faults" / "blankformula.xlsx").n == 2
