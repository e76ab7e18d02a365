"""All that release 0.3.0 (commit d838f87) offered and saved still works. Additions are allowed."""

import csv
import json
import shutil
from pathlib import Path

import control
import numpy as np
import pytest
import released
import released_0_2_0
import released_0_3_0 as release
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from test_release_0_1_0 import broken_calls
from test_release_0_2_0 import COLUMNS, assert_same_problem

import lqrflow as lf

RECORD = Path(__file__).parent / "0.3.0"


def recorded(name):
    return json.loads((RECORD / f"{name}.json").read_text())


def test_every_name_and_argument():
    then, now = recorded("interface"), released_0_2_0.interface()
    assert then.keys() - now.keys() == set()
    assert [(name, fault) for name, old in then.items() if old for fault in broken_calls(old, now[name])] == []


def test_every_flag():
    now = released.flags()
    for flag, then in recorded("flags").items():
        assert now[flag]["default"] == then["default"], flag
        assert set(then["choices"]) <= set(now[flag]["choices"]), flag


@pytest.mark.parametrize("command", release.COMMANDS)
def test_json_keys_and_output_files(command):
    then, now = recorded("outputs")[command], release.outputs(command)
    assert now["exit"] == then["exit"]
    assert set(then["keys"]) <= set(now["keys"])
    assert set(then["files"]) <= set(now["files"])
    for table, headings in then["headings"].items():
        assert now["headings"][table][: len(headings)] == headings


@pytest.mark.parametrize("name", release.RUNS)
def test_a_saved_trajectory_opens_whole_and_can_be_saved_again(name, tmp_path):
    opened = lf.Trajectory.load(RECORD / f"{name}.npz")
    opened.save(tmp_path / "again.npz")
    with np.load(RECORD / f"{name}.npz") as file:
        arrays = dict(file)
    notes = json.loads(str(arrays["notes"]))
    for run in (opened, lf.Trajectory.load(tmp_path / "again.npz")):
        for column in COLUMNS:
            assert_array_equal(getattr(run, column), arrays.get(column))
        for matrix in ("A", "B", "Q", "R", "N", "Sigma", "C", "sensor_noise"):
            assert_array_equal(getattr(run.problem, matrix), arrays.get(matrix))
        for note in ("status", "message", "stats", "settings"):
            assert getattr(run, note) == notes[note]
        assert run.problem.order == notes["problem"].get("order", 0)
        assert (run.field.name, run.field.label) == (notes["field"]["name"], notes["field"]["label"])
        for parameter in ("mass", "eta"):
            assert getattr(run.field, parameter, None) == notes["field"].get(parameter)


@pytest.mark.parametrize("name", release.RUNS)
def test_the_same_program_gives_the_same_run(name):
    then, now = lf.Trajectory.load(RECORD / f"{name}.npz"), release.RUNS[name]()
    assert now.status == then.status
    assert then.stats.keys() <= now.stats.keys()
    assert then.settings.items() <= now.settings.items()
    accuracy = 1e-6 if then.iteration is None else 1e-8  # an implicit step is solved to 1e-9
    for column in COLUMNS:
        if (values := getattr(then, column)) is not None:
            assert_allclose(getattr(now, column), values, rtol=0, atol=accuracy * np.abs(values).max())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", release.SAVED_PLANTS)
def test_a_saved_gain_opens_as_its_plant_and_is_still_the_best(name):
    problem, opened = release.SAVED_PLANTS[name], lf.load(RECORD / f"{name}.mat")
    assert_same_problem(opened, problem)
    assert_array_equal(opened.sensor_noise, problem.sensor_noise)
    assert opened.order == problem.order
    assert_allclose(lf.optimum(problem).K, scipy.io.loadmat(RECORD / f"{name}.mat")["K"], rtol=1e-7, atol=1e-9)


def test_a_sweep_folder_resumes(tmp_path):
    folder = shutil.copytree(RECORD / "sweep", tmp_path / "sweep")
    table = release.sweep(folder)
    assert table.resumed == len(table) == 16
    with (RECORD / "sweep" / "sweep.csv").open(encoding="utf-8") as file:
        for then, now in zip(csv.DictReader(file), table, strict=True):
            assert then == {name: "" if now[name] is None else str(now[name]) for name in then}


def test_margins_and_the_parts_of_a_loop():
    problem = release.CONTROLLER
    best = lf.optimum(problem)
    margins = lf.margins(problem, best.K)
    assert {np.shape(getattr(margins, name)) for name in ("gain_low", "gain_high", "phase", "disk")} == {(2,)}
    loop = control.feedback(lf.to_control(problem), lf.to_control(problem, best.K, "controller"), sign=1)
    assert_allclose(np.sort_complex(loop.poles()), np.sort_complex(best.poles), atol=1e-10)


def test_a_step_unpacks_into_four_values():
    class Unpacking(lf.StepsizeRule):
        def __call__(self, step):
            loop, _direction, _previous, constants = step
            return constants.s / (2 * loop.H.trace())

    assert lf.iterate(released.PROBLEM, "natural", stepsize=Unpacking()).status == "converged"


def test_momentum_is_a_field_whose_value_is_the_force():
    seen = []

    class Calling(lf.Field):
        def __call__(self, loop):
            seen.append(loop.K.shape)
            return lf.Momentum("natural", 0.1)(loop)

    assert isinstance(lf.Momentum("natural"), lf.Field)
    own, plain = (lf.iterate(released.PROBLEM, f, stepsize=0.01, max_iterations=3) for f in (Calling(), "natural"))
    assert seen
    assert_allclose(own.K, plain.K, atol=1e-12)
