"""The time base of a file, which pair of matrices it means, and the names in it."""

import csv
import json

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from reference import SHARED, needs_shared
from scipy import signal

import lqrflow as lf
from lqrflow.cli.main import main

pytestmark = pytest.mark.filterwarnings("error")
A, B = np.array([[0.5, 1], [-3, -0.5]]), np.array([[0.0], [1]])


def sampled(period, method="zoh"):
    return dict(zip(("Ad", "Bd"), signal.cont2discrete((A, B, np.eye(2), 0 * B), period, method), strict=False))


PLAIN, SAMPLED = {"A": A, "B": B}, sampled(0.1)


@pytest.fixture
def load(mat_file):
    return lambda contents, **options: lf.load(mat_file(contents), **options)


@pytest.mark.parametrize(
    ("contents", "options", "dt", "matrix"),
    [
        ({"dt": 0}, {}, 0, A),
        ({"dt": 0}, {"dt": 0}, 0, A),
        ({"Ts": 0}, {"sample_time": 0.1}, 0.1, SAMPLED["Ad"]),
        ({"Ts": -1}, {"dt": 0.3}, 0.3, A),
        ({"dt": 0.2}, {}, 0.2, A),
        ({"dt": 0.2}, {"sample_time": 0.2}, 0.2, A),
        ({"Ts": 0.1}, {"dt": True}, 0.1, A),
        ({"Ts": 0.1}, {"sample_time": 0.1, "variables": {"dt": None}}, 0.1, SAMPLED["Ad"]),
        ({}, {"dt": 0}, 0, A),
        ({}, {"dt": True}, True, A),
        ({}, {"sample_time": 0.1}, 0.1, SAMPLED["Ad"]),
        (SAMPLED | {"Ts": 0.1}, {}, 0.1, SAMPLED["Ad"]),
        (SAMPLED | {"Ts": 0.1}, {"dt": True}, 0.1, SAMPLED["Ad"]),
        (SAMPLED | {"Ts": 0.1}, {"dt": 0}, 0, A),
        (SAMPLED | {"Ts": 0.1}, {"sample_time": 0.05}, 0.05, sampled(0.05)["Ad"]),
        (SAMPLED | {"Ts": 0.1}, {"variables": {"A": "A"}}, 0, A),
        (SAMPLED | {"Ts": 0.1}, {"variables": {"B": "Bd"}}, 0.1, SAMPLED["Ad"]),
        (sampled(0.7), {}, 0.7, sampled(0.7)["Ad"]),
        (sampled(0.3, "euler"), {}, 0.3, sampled(0.3, "euler")["Ad"]),
        (sampled(0.5, "bilinear") | {"Ts": 0.5}, {}, 0.5, sampled(0.5, "bilinear")["Ad"]),
        ({name: Z.round(4) for name, Z in SAMPLED.items()} | {"Ts": 0.1}, {}, 0.1, SAMPLED["Ad"].round(4)),
    ],
)
def test_what_the_file_proves_or_the_user_says(load, contents, options, dt, matrix):
    problem = load(PLAIN | contents, **options)
    assert (problem.dt, problem.dt is True) == (dt, dt is True)
    assert_allclose(problem.A, matrix)
    assert np.array_equal(problem.B, B) == (matrix is A)


@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        (PLAIN | {"dt": 0.5}, {"sample_time": 0.1}, "already discrete"),
        (PLAIN | {"dt": 0.5}, {"dt": 0}, "since dt = 0.5, and not in continuous time"),
        (PLAIN | {"dt": 0.5}, {"dt": 0.1}, "not in discrete time with period 0.1"),
        (PLAIN | {"dt": 0}, {"dt": True}, "is in continuous time"),
        (PLAIN | {"dt": 0, "Ts": 1}, {}, "disagree"),
        (PLAIN | {"dt": [1, 2]}, {}, "not a sampling period"),
        (PLAIN, {"dt": True, "sample_time": 0.1}, "Leave out one"),
        (SAMPLED | {"Af": A, "Bf": B, "A_num": -A, "B_num": B}, {}, "Ad and Bd; Af and Bf; A_num and B_num"),
        (PLAIN | {"Ad": SAMPLED["Ad"], "Ts": 0.1}, {"variables": {"A": "Ad"}}, "the continuous B does not go with it"),
    ],
)
def test_contradictions_and_open_questions_are_refused(load, contents, options, message):
    with pytest.raises(lf.InputError, match=message):
        load(contents, **options)


@pytest.mark.parametrize(
    ("contents", "warning"),
    [
        ({"A": SAMPLED["Ad"], "B": B}, r"taken as discrete\. If it is continuous, pass --continuous"),
        (PLAIN, "poles look like those of a continuous plant"),
        (PLAIN | {"Ts": 0.1}, "since Ts = 0.1. Its poles look like"),
        (PLAIN | {"Ad": A / 7, "Bd": B, "Ts": 0.1}, r"also holds Ad and Bd \(--var A=Ad\)"),
        ({"Ac": A, "Bc": B, "Ts": 0.1}, "does not say"),
    ],
)
def test_without_a_proof_there_is_always_a_warning(load, contents, warning):
    with pytest.warns(UserWarning, match=warning):
        assert load(contents).dt


@pytest.mark.parametrize("suffix", ["d", "_d", "_discrete", "f", "_num"])
def test_one_pair_under_a_usual_name_needs_no_var(load, suffix):
    problem = load({f"A{suffix}": SAMPLED["Ad"], f"B{suffix}": SAMPLED["Bd"], "Ts": 0.1, "a": 2, "b": 3})
    assert_array_equal(problem.B, SAMPLED["Bd"])


def test_two_pairs_under_usual_names_that_prove_each_other(load):
    assert load({"Ac": A, "Bc": B} | SAMPLED).dt == 0.1
    assert load({"A_cont": A, "B_cont": B, "Ts": 0.1}).dt == 0


def test_a_collection_of_plants_is_not_compared_in_every_couple(load, monkeypatch):
    plants = {f"plant{i}": {"A": A + i * np.eye(2), "B": B, "Ts": 0} for i in range(30)}
    proofs = []
    monkeypatch.setattr("lqrflow.loading.pairs.sampling_period", lambda *matrices: proofs.append(matrices))
    with pytest.raises(lf.InputError, match="several candidates"):
        load(plants)
    assert not proofs
    assert_array_equal(load(plants, variables={"A": "plant7.A"}).A, A + 7 * np.eye(2))
    assert 0 < len(proofs) <= 2 * len(plants)


def test_a_structs_own_period_overrules_the_workspaces(load):
    assert load({"plant": PLAIN | {"Ts": 0}, "dt": 0.1}).dt == 0


def test_names(load, tmp_path):
    names = ("angle", "rate"), ("torque",)
    cells = {"states": np.array(names[0], object), "InputName": "torque", "dt": 0}
    (tmp_path / "p.json").write_text(json.dumps({"A": A.tolist(), "B": [0, 1], "states": names[0], "inputs": names[1]}))
    np.savez(tmp_path / "p.npz", **PLAIN, state_names=names[0], inputs=names[1])
    packed = {"ABCD": np.hstack([A, B]), "nx": 2, "xuyName": ["angle", "rate", "torque"], "Ts": 0}
    for problem in (
        load(PLAIN | cells),
        load(packed),
        *(lf.load(tmp_path / name, dt=0) for name in ("p.json", "p.npz")),
    ):
        assert (problem.states, problem.inputs) == names
    assert load(PLAIN | {"dt": 0, "states": np.ones((2, 9)), "inputs": ["u", "v"]}).inputs is None


def test_the_command_on_a_continuous_plant(tmp_path, capsys):
    assert main(["compare", "cart-pole", "--continuous", "--discount", "0.9", "--out", str(tmp_path)]) == 0
    out = capsys.readouterr().out
    assert out.startswith("cart-pole: 4 states, 1 input, continuous time, discount 0.9\n")
    assert "angular velocity" in out
    problem = lf.examples.cart_pole(None).replace(discount=0.9)
    assert_allclose(np.loadtxt(tmp_path / "gain.csv", delimiter=","), reference.optimal_gain(problem)[0], rtol=1e-5)
    with (tmp_path / "curves.csv").open(encoding="utf-8") as file:
        headings = next(csv.reader(file))
    assert ("spectral_abscissa" in headings, "spectral_radius" in headings) == (True, False)


@needs_shared
@pytest.mark.parametrize(
    ("words", "dt", "gain", "warns"),
    [
        ("ch53_ss.mat", True, None, True),
        ("ch53_ss.mat --discrete", True, None, False),
        ("ch53_ss.mat --continuous", 0, None, False),
        ("both_timebases.mat", 0.1, [0.0746, 0.0738], False),
        ("both_timebases.mat --sample-time 0.1", 0.1, [0.0746, 0.0738], False),
        ("both_timebases.mat --var A=Ad", 0.1, [0.0746, 0.0738], False),
        ("octave_ss_continuous.txt", 0, [2.3126, 2.1802], False),
        ("octave_ss_continuous.txt --sample-time 0.1", 0.1, [2.1282, 2.0431], False),
        ("octave_ss_discrete.txt --sample-time 0.1", 0.1, [2.1282, 2.0431], False),
        ("digital_system_model.mat", 0.01, None, False),
        ("ship_state_space.json", True, None, False),
    ],
)
def test_real_files(words, dt, gain, warns, capsys, monkeypatch):
    monkeypatch.chdir(SHARED / "files")
    assert main(["iterate", "--flow", "quasi-newton", "--json", *words.split()]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["dt"], bool(result["warnings"])) == (dt, warns)
    if gain is not None:
        assert_allclose(result["gain"], [gain], atol=5e-5)


def test_the_gains_quoted_for_the_octave_files_are_scipys():
    plant = [[0.5, 1], [0, -0.2]], [0, 1]
    assert_allclose(reference.optimal_gain(lf.Problem(*plant, dt=0)), [[2.3126, 2.1802]], atol=5e-5)
    assert_allclose(
        reference.optimal_gain(lf.Problem.from_continuous(*plant, sample_time=0.1)), [[2.1282, 2.0431]], atol=5e-5
    )
