"""All that release 0.1.0 (commit 8393c1e) offered and saved still works. Additions are allowed."""

import csv
import importlib
import json
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
import released
from numpy.testing import assert_allclose, assert_array_equal
from released import PROBLEM, Jacobi, ModelStep

import lqrflow as lf

RECORD = Path(__file__).parent / "0.1.0"
COLUMNS = ("t", "K", "cost", "gap", "gradient_norm", "error", "spectral_radius", "iteration", "stepsize")


def recorded(name):
    return json.loads((RECORD / f"{name}.json").read_text())


def broken_calls(old, new):
    """How a call that suits the old parameters can fail with the new ones."""
    by_name = {parameter["name"]: parameter for parameter in new}
    for position, before in enumerate(old):
        now = by_name.pop(before["name"], None)
        if before["kind"].startswith("VAR"):  # no call can name *args or **options
            if before["kind"] not in [parameter["kind"] for parameter in new]:
                yield f"{before['name']} is gone"
        elif now is None:
            yield f"{before['name']} is gone"
        elif before["kind"] != "KEYWORD_ONLY" and (now["kind"], new.index(now)) != (before["kind"], position):
            yield f"{before['name']} has moved"
        elif before["default"] not in (None, now["default"]):
            yield f"{before['name']} has another default"
    for added in by_name.values():
        if added["default"] is None and not added["kind"].startswith("VAR"):
            yield f"{added['name']} is new and required"


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: None, False),
        (lambda a=0, b=1, c=2: None, False),
        (lambda a, d=0, b=1, *, c=2: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, b=5, *, c=2: None, True),
        (lambda a, b=1: None, True),
        (lambda a, b=1, *, c=2, d: None, True),
    ],
)
def test_the_comparison_allows_additions_and_nothing_else(changed, breaks):
    old = released.parameters(lambda a, b=1, *, c=2: None)
    assert any(broken_calls(old, released.parameters(changed))) == breaks


def test_every_name_and_argument():
    then, now = recorded("interface"), released.interface()
    assert then.keys() - now.keys() == set()
    assert [(name, fault) for name, old in then.items() if old for fault in broken_calls(old, now[name])] == []


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("flows.problem", "Problem"),
        ("flows.fields", "Field Gradient NaturalGradient QuasiNewton ProjectedGradient"),
        ("flows.integrate", "integrate"),
        ("flows.trajectory", "Trajectory Status"),
        ("flows.rates", "asymptotic_rate guaranteed_rate fitted_rate"),
        ("discretize.compare", "compare Comparison"),
        ("discretize.iterate", "iterate"),
        ("discretize.euler", "advance"),
        ("discretize.stepsizes", "StepsizeRule Step Constant Armijo GradientStep NaturalStep LipschitzStep"),
    ],
)
def test_modules_stay_where_they_were(module, names):
    assert set(names.split()) <= set(dir(importlib.import_module(module)))


def test_every_flag():
    now = released.flags()
    for flag, then in recorded("flags").items():
        assert now[flag]["default"] == then["default"], flag
        assert set(then["choices"]) <= set(now[flag]["choices"]), flag


@pytest.mark.parametrize("command", released.COMMANDS)
def test_json_keys_and_output_files(command):
    then, now = recorded("outputs")[command], released.outputs(command)
    assert now["exit"] == then["exit"]
    assert set(then["keys"]) <= set(now["keys"])
    assert set(then["files"]) <= set(now["files"])
    assert now["headings"][: len(then["headings"])] == then["headings"]


@pytest.mark.parametrize("solver", ["auto", "explicit", "stiff"])
def test_an_own_field_and_rule_written_in_jax(solver):
    both = lf.compare(PROBLEM, Jacobi(), stepsize=ModelStep(0.9), solver=solver)
    assert (both.steps.status, both.flow.status) == ("converged", "reached_end")
    assert reference.relative(both.steps.gain, reference.optimal_gain(PROBLEM)) < 1e-6


def test_own_code_gets_jax_arrays_beside_a_built_in_field_or_rule():
    seen = []

    class Watched(lf.Gradient):
        def __call__(self, loop):
            seen.extend(getattr(loop, name) for name in ("K", "F", "X", "Y", "H", "M", "cost", "gradient"))
            return super().__call__(loop).at[0].multiply(2.0)

    class Timid(lf.Armijo):
        def __call__(self, step):
            seen.extend([step.loop.K, step.direction, step.previous])
            return jnp.minimum(super().__call__(step), 0.01)

    assert lf.integrate(PROBLEM, Watched()).status == "converged"
    assert lf.iterate(PROBLEM, Watched(), stepsize="armijo").status == "converged"
    assert lf.iterate(PROBLEM, lf.QuasiNewton(), stepsize=Timid(), max_iterations=3).stepsize.max() == 0.01
    assert all(isinstance(array, jax.Array) for array in seen)


def test_an_own_rate_gives_an_asymptotic_rate():
    class Brisk(lf.Field):
        def __call__(self, loop):
            return -3 * jnp.linalg.solve(loop.H, loop.M)

        def rate(self, h, y):
            return 3.0

    assert lf.asymptotic_rate(PROBLEM, Brisk()) == 3
    assert_allclose(lf.fitted_rate(lf.integrate(PROBLEM, Brisk())), 3, rtol=0.01)


@pytest.mark.parametrize("name", released.RUNS)
def test_a_saved_trajectory_opens_whole_and_can_be_saved_again(name, tmp_path):
    opened = lf.Trajectory.load(RECORD / f"{name}.npz")
    opened.save(tmp_path / "again.npz")
    with np.load(RECORD / f"{name}.npz") as file:
        arrays = dict(file)
    notes = json.loads(str(arrays["notes"]))
    for run in (opened, lf.Trajectory.load(tmp_path / "again.npz")):
        for column in COLUMNS:
            assert_array_equal(getattr(run, column), arrays.get(column))
        for matrix in ("A", "B", "Q", "R", "N", "Sigma"):
            assert_array_equal(getattr(run.problem, matrix), arrays[matrix])
        for note in ("status", "message", "stats", "settings"):
            assert getattr(run, note) == notes[note]
        assert (run.field.name, run.field.label) == (notes["field"]["name"], notes["field"]["label"])
        assert_array_equal(run.field.mask, arrays.get("mask"))


@pytest.mark.parametrize("name", released.RUNS)
def test_the_same_program_gives_the_same_run(name):
    then, now = lf.Trajectory.load(RECORD / f"{name}.npz"), released.RUNS[name]()
    assert now.status == then.status
    assert then.stats.keys() <= now.stats.keys()
    assert then.settings.items() <= now.settings.items()
    accuracy = 1e-6 if then.iteration is None else 1e-10  # a flow is only as good as its solver's tolerance
    for column in COLUMNS:
        if (values := getattr(then, column)) is not None:
            assert_allclose(getattr(now, column), values, rtol=0, atol=accuracy * np.abs(values).max())


def test_a_sweep_folder_resumes(tmp_path):
    folder = shutil.copytree(RECORD / "sweep", tmp_path / "sweep")
    table = released.sweep(folder)
    assert table.resumed == len(table) == 12
    with (RECORD / "sweep" / "sweep.csv").open(encoding="utf-8") as file:
        for then, now in zip(csv.DictReader(file), table, strict=True):
            assert then == {name: "" if now[name] is None else str(now[name]) for name in then}
