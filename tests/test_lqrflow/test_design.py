"""Output feedback and sparse gains at the front door: files, commands and plots."""

import json

import numpy as np
import pytest
import reference
import reference_controllers
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io

import lqrflow as lf
from flows.problem import plant_of
from lqrflow.cli.main import main

PLANT = lf.examples.two_valleys()
MATRICES = {"A": PLANT.A, "B": PLANT.B, "C": PLANT.C, "dt": 0}


@pytest.fixture
def as_json(capsys):
    def run(*words):
        return main([*map(str, words), "--json"]), json.loads(capsys.readouterr().out)

    return run


def test_a_files_C_is_used_only_when_asked_for(mat_file):
    assert lf.load(mat_file(MATRICES | {"D": [[1], [0]]})).C is None
    packed = {"ABCD": np.block([[PLANT.A, PLANT.B], [PLANT.C, np.zeros((2, 1))]]), "nx": 3, "Ts": 0}
    for contents in (
        MATRICES,
        MATRICES | {"D": 0},
        packed,
        {"Af": PLANT.A, "Bf": PLANT.B, "Cf": PLANT.C, "C": 7, "dt": 0},
    ):
        assert_array_equal(lf.load(mat_file(contents), output_feedback=True).C, PLANT.C)
    for changes, message in (
        ({"D": [[1], [0]]}, "D is not zero"),
        ({"C": []}, "no matrix C"),
        ({"C": np.eye(2)}, "--var C="),
    ):
        with pytest.raises(lf.InputError, match=message):
            lf.load(mat_file(MATRICES | changes), output_feedback=True)


def test_a_controller_from_the_command_line_and_back(as_json, mat_file, tmp_path):
    words = "--order", 3, "--sensor-noise", "0.1,0.2", "--out", tmp_path / "out"
    code, result = as_json("optimum", mat_file(MATRICES), *words)
    problem = PLANT.replace(sensor_noise=[0.1, 0.2], order=3)
    assert (code, result["is_local"], len(result["poles"])) == (0, False, 6)
    assert_allclose(result["gain"], reference_controllers.lqg(problem), atol=1e-9)

    saved = io.loadmat(tmp_path / "out" / "gain.mat")
    assert_allclose(-np.block([[saved["D_K"], saved["C_K"]], [saved["B_K"], saved["A_K"]]]), result["gain"])
    _, again = as_json("optimum", tmp_path / "out" / "gain.mat")
    assert (again["warnings"], again["cost"]) == ([], pytest.approx(result["cost"], rel=1e-12))


def test_a_json_file_holds_the_order_and_the_sensor_noise(as_json, tmp_path, capsys):
    path = tmp_path / "doyle.json"
    contents = {name: np.asarray(Z).tolist() for name, Z in reference_controllers.DOYLE.items()}
    path.write_text(json.dumps(contents | {"C": [[1, 0]], "dt": 0, "sensor_noise": 1, "order": 2}))
    code, result = as_json("iterate", path, "--flow", "newton")
    assert (code, result["cost"]) == (0, pytest.approx(750))
    assert result["margins"]["disk"] == pytest.approx([2 / 51], rel=1e-4)
    assert main(["optimum", str(path)]) == 0
    assert "Margins: gain factor 0.915 to 1.04" in capsys.readouterr().out
    assert lf.load(path, order=3, sensor_noise=2).sensor_noise == 2
    assert main(["optimum", str(path), "--order", "0"]) == 2


def test_a_misspelled_sensor_noise_is_named(tmp_path):
    (tmp_path / "plant.json").write_text('{"A": 0.5, "B": 1, "sensor-noise": 1}')
    with pytest.warns(UserWarning, match="sensor-noise .* was not used"):
        lf.load(tmp_path / "plant.json", dt=True)


def test_a_margin_with_no_limit_is_null_in_json(as_json):
    assert as_json("optimum", "cart-pole", "--continuous")[1]["margins"]["gain_high"] == [None]


def test_an_order_in_a_workspace_is_not_taken_for_the_controllers(mat_file):
    path = mat_file({"A": PLANT.A, "B": PLANT.B, "order": 2, "cutoff": 10.0})
    assert lf.load(path, dt=0).order == 0
    assert lf.load(path, dt=0, variables={"order": "order"}).order == 2


def test_the_optimum_command(as_json, mat_file, tmp_path):
    code, plain = as_json("optimum", mat_file(MATRICES))
    assert (code, plain["is_local"]) == (0, False)
    assert_allclose(plain["gain"], reference.optimal_gain(PLANT))
    code, result = as_json("optimum", mat_file(MATRICES), "--output-feedback", "--out", tmp_path)
    assert (code, result["status"], result["minima"]) == (0, "converged", 2)
    assert_allclose(result["cost"], reference.cost(PLANT, np.loadtxt(tmp_path / "gain.csv", delimiter=",", ndmin=2)))
    assert as_json("optimum", "two-valleys", "--K0", "5,3")[1]["cost"] > result["cost"]
    assert as_json("optimum", mat_file(MATRICES | {"mask": [1, 0, 1]}))[1]["gain"][0][1] == 0


def test_no_minimum_is_exit_1(mat_file, capsys):
    plant = mat_file({"A": [[0, 1], [0, 0]], "B": [[0], [1]], "C": np.eye(2), "Q": [0, 1], "dt": 0})
    assert main(["optimum", str(plant), "--output-feedback"]) == 1
    assert "stability boundary" in capsys.readouterr().out


def test_a_mask_holds_for_every_field_unless_the_projected_one_is_named(as_json):
    words = "integrate", "lollipop", "--mask", str(np.eye(20).tolist()), "--flow", "natural"
    assert [np.count_nonzero(run["gain"]) for run in as_json(*words, "newton")[1]["runs"]] == [20, 20]
    assert [np.count_nonzero(run["gain"]) for run in as_json(*words, "projected")[1]["runs"]] == [400, 20]


def test_the_sparsify_command(as_json, tmp_path):
    code, result = as_json("sparsify", "mass-spring", "--penalties", "0", "0.1", "--out", tmp_path)
    assert (code, result["penalty"], result["nonzeros"][0]) == (0, [0, 0.1], 50)
    K = np.loadtxt(tmp_path / f"gain_{result['nonzeros'][1]}.csv", delimiter=",")
    assert_allclose(reference.cost(lf.examples.mass_spring(), K), result["cost"][1])
    assert_array_equal(io.loadmat(tmp_path / "gains.mat")["K"][:, :, 1], K)
    assert (tmp_path / "sparsity.png").exists()


def test_a_sweep_tells_structures_apart(tmp_path):
    for problem in (PLANT, PLANT.replace(C=None), PLANT.replace(mask=[1, 0])):
        table = lf.sweep({"mine": problem}, "quasi-newton", out=tmp_path)
        assert (table.resumed, table["status"].item()) == (0, "converged")


@pytest.mark.parametrize("problem", [PLANT, PLANT.replace(C=None, mask=[1, 0, 1])], ids=["outputs", "mask"])
def test_a_landscape_over_two_free_entries_of_any_structure(problem):
    flow = lf.integrate(problem, "natural")
    ax = lf.plot.landscape(problem, "natural", flow, ax=lf.plot.figure()[1][0])
    star = next(line for line in ax.lines if "best minimum" in line.get_label())
    assert_allclose(star.get_xydata()[0], lf.optimum(problem).gain[plant_of(problem).free])


def test_the_sparsity_plot_shows_the_path_and_its_patterns():
    path = lf.sparsity_path(lf.examples.mass_spring(4))
    ax = lf.plot.sparsity(path, ax=lf.plot.figure()[1][0])
    assert sorted(map(tuple, ax.lines[0].get_xydata())) == sorted(zip(path.nonzeros, 100 * path.loss, strict=True))
    for inset, circle in zip(ax.child_axes, ax.lines[1:], strict=True):
        assert inset.images[0].get_array().sum() == circle.get_xdata()[0]


def test_descent_from_rollouts_on_the_command_line(as_json, tmp_path, capsys):
    words = "compare scalar --rollouts 50 --horizon 20 --stepsize 0.05 --max-iterations 60 --out"
    status, result = as_json(*words.split(), tmp_path)
    assert (status, result["stats"]["rollouts"], result["flow"]["field"]) == (1, 6100, "natural")
    assert_allclose(result["gain"], reference.optimal_gain(lf.examples.scalar()), atol=0.01)
    assert (tmp_path / "convergence.png").exists()
    assert main(["iterate", "scalar", "--rollouts", "50"]) == main(["iterate", "scalar", "--horizon", "5"]) == 2
    assert "would look at the model" in capsys.readouterr().err


def printed_gain(capsys, *words):
    status = main(["optimum", *map(str, words)])
    return status, capsys.readouterr().out.split("(u = -Kx):\n")[1].splitlines()


def test_a_printed_gain_has_the_digits_that_it_needs(mat_file, capsys):
    problem = lf.Problem(np.diag([1, 1.03, 1.06, 1.09]), np.ones(4), dt=0)
    status, (row,) = printed_gain(capsys, mat_file({"A": problem.A, "B": problem.B, "Ts": 0}))
    assert status == 0
    assert_allclose(lf.evaluate(problem, list(map(float, row.split()))).cost, lf.optimum(problem).cost, rtol=1e-4)


def test_a_printed_gain_has_no_digits_that_are_not_known(mat_file, capsys, as_json):
    path = mat_file({"A": np.diag([1, 1 + 1e-11]), "B": np.ones((2, 1)), "Ts": 0})
    status, (row, remark) = printed_gain(capsys, path)
    assert (status, row.split()) == (1, ["-5.4641e+11", "5.4641e+11"])
    assert "too few to use" in remark
    _, result = as_json("optimum", path)
    assert result["status"] == "uncertain"
    assert 1e-6 < result["uncertainty"] < 1e-4
