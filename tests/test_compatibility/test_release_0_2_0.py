"""All that release 0.2.0 (commit 5945172) offered and saved still works. Additions are allowed."""

import csv
import json
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import reference
import released
import released_0_2_0 as release
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from test_release_0_1_0 import broken_calls

import lqrflow as lf

RECORD = Path(__file__).parent / "0.2.0"
COLUMNS = ("t", "K", "cost", "gap", "gradient_norm", "error", "iteration", "stepsize")
COLUMNS += ("spectral_radius", "spectral_abscissa", "mean_square_radius")
MATRICES = ("A", "B", "Q", "R", "N", "Sigma")
KEYWORDS = ("dt", "discount", "states", "inputs")


def recorded(name):
    return json.loads((RECORD / f"{name}.json").read_text())


def assert_same_problem(found, expected):
    for name in (*MATRICES, "C"):
        assert_array_equal(getattr(found, name), getattr(expected, name))
    assert [getattr(found, name) for name in KEYWORDS] == [getattr(expected, name) for name in KEYWORDS]
    assert_array_equal(*([np.hstack(term) for term in problem.noise or ()] for problem in (found, expected)))


def test_every_name_and_argument():
    then, now = recorded("interface"), release.interface()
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
    problem = release.SAVED_PLANTS.get(name, release.CONTINUOUS if name == "own_field" else released.PROBLEM)
    for run in (opened, lf.Trajectory.load(tmp_path / "again.npz")):
        for column in COLUMNS:
            assert_array_equal(getattr(run, column), arrays.get(column))
        for note in ("status", "message", "stats", "settings"):
            assert getattr(run, note) == notes[note]
        assert (run.field.name, run.field.label) == (notes["field"]["name"], notes["field"]["label"])
        assert_array_equal(run.field.mask, arrays.get("mask"))
        assert_array_equal(run.problem.mask, problem.mask)
        assert_same_problem(run.problem, problem)


@pytest.mark.parametrize("name", release.RUNS)
def test_the_same_program_gives_the_same_run(name):
    then, now = lf.Trajectory.load(RECORD / f"{name}.npz"), release.RUNS[name]()
    assert now.status == then.status
    assert then.stats.keys() <= now.stats.keys()
    assert then.settings.items() <= now.settings.items()
    accuracy = 1e-6 if then.iteration is None else 1e-10  # a flow is only as good as its solver's tolerance
    for column in COLUMNS:
        if (values := getattr(then, column)) is not None:
            assert_allclose(getattr(now, column), values, rtol=0, atol=accuracy * np.abs(values).max())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", release.SAVED_PLANTS)
def test_a_saved_gain_opens_as_its_plant_and_is_still_the_best(name):
    problem = release.SAVED_PLANTS[name]
    assert_same_problem(lf.load(RECORD / f"{name}.mat", output_feedback=problem.C is not None), problem)
    assert reference.relative(lf.optimum(problem).K, scipy.io.loadmat(RECORD / f"{name}.mat")["K"]) < 1e-10


def test_a_sweep_folder_resumes(tmp_path):
    folder = shutil.copytree(RECORD / "sweep", tmp_path / "sweep")
    table = release.sweep(folder)
    assert table.resumed == len(table) == 12
    with (RECORD / "sweep" / "sweep.csv").open(encoding="utf-8") as file:
        for then, now in zip(csv.DictReader(file), table, strict=True):
            assert then == {name: "" if now[name] is None else str(now[name]) for name in then}


def test_an_own_field_reads_the_covariance_of_the_outputs():
    class ByOutputs(lf.Field):
        def __call__(self, loop):
            return -loop.gradient / jnp.diag(loop.S)[None]

    problem = release.MEASURED
    steps = lf.iterate(problem, ByOutputs(), stepsize="armijo")
    assert steps.status == "converged"
    assert np.abs(reference.gradient(problem, steps.gain)).max() < 1e-4


def test_results_can_be_built_by_position():
    at = lf.evaluate(released.PROBLEM, np.zeros((2, 3)))
    best = lf.Optimum(at.K, at.cost, at.gradient, at.X, at.Y, at.H, "stalled", "In words.", True, 2, None)
    assert (best.status, best.message, best.is_local, best.minima, best.price) == (
        "stalled",
        "In words.",
        True,
        2,
        None,
    )
