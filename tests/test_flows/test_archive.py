import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import MASK, ROOT, random_problem

import lqrflow as lf
from flows.storage.archive import COLUMNS

FIXTURE = ROOT / "tests" / "data" / "trajectory_v1.npz"


class Halved(lf.Gradient):
    def __call__(self, loop):
        return -loop.gradient / 2


@pytest.mark.parametrize(
    "run",
    [
        lambda p: lf.integrate(p, lf.NaturalGradient(2.7), ts=[0, 1]),
        lambda p: lf.iterate(p, lf.ProjectedGradient(MASK), stepsize="armijo"),
        lambda p: lf.iterate(p, Halved(), stepsize=100),
        lambda p: lf.iterate(
            p.replace(dt=0, discount=0.5, states=["α", "=b", ""], inputs=["u", "v"]), lf.QuasiNewton()
        ),
        lambda p: lf.iterate(p.replace(dt=1, Sigma=[1, 0, 0]), lf.QuasiNewton()),
        lambda p: lf.iterate(p.replace(C=np.eye(2, 3), mask=[[1, 1], [0, 1]]), lf.Newton()),
    ],
)
def test_a_saved_trajectory_comes_back_whole(run, tmp_path):
    saved = run(random_problem())
    saved.save(tmp_path / "run.npz")
    loaded = lf.Trajectory.load(tmp_path / "run.npz")
    for name in COLUMNS:
        assert_array_equal(getattr(loaded, name), getattr(saved, name))
    for name in ("status", "message", "stats", "settings"):
        assert getattr(loaded, name) == getattr(saved, name)
    for name in ("A", "B", "Q", "R", "N", "Sigma", "C", "mask"):
        assert_array_equal(getattr(loaded.problem, name), getattr(saved.problem, name))
    for name in ("dt", "discount", "states", "inputs"):
        assert repr(getattr(loaded.problem, name)) == repr(getattr(saved.problem, name))
    assert loaded.field.label == saved.field.label
    assert_array_equal(loaded.field.mask, saved.field.mask)


def test_version_1_opens():
    """The file holds lf.iterate(lf.Problem(1, 1), lf.QuasiNewton(), 1), whose gains are Fibonacci ratios."""
    steps = lf.Trajectory.load(FIXTURE)
    assert (steps.status, steps.field.name, steps.settings["tol"]) == ("converged", "quasi-newton", 1e-6)
    assert_allclose(steps.K.ravel(), [1, 2 / 3, 13 / 21, 610 / 987])
    assert_array_equal(steps.t, steps.iteration / 2)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, steps = tmp_path / "run.npz", lf.Trajectory.load(FIXTURE)
    path.write_text("old")

    def fill_the_disk(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(lf.InputError, match="No space left"):
        steps.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"format_version": 5}, "Upgrade"), ({"t": [0.0]}, "not a whole"), ({"K": np.array([{}])}, "not a whole")],
)
def test_a_newer_or_damaged_file(changes, message, tmp_path):
    with np.load(FIXTURE) as arrays:
        np.savez(tmp_path / "run.npz", **dict(arrays) | changes)
    with pytest.raises(lf.InputError, match=message):
        lf.Trajectory.load(tmp_path / "run.npz")


def test_a_truncated_file(tmp_path):
    (tmp_path / "run.npz").write_bytes(FIXTURE.read_bytes()[:900])
    with pytest.raises(lf.InputError, match="not a whole saved trajectory"):
        lf.Trajectory.load(tmp_path / "run.npz")


def test_a_saved_field_of_ones_own_cannot_be_run_again(tmp_path):
    lf.iterate(random_problem(), Halved(), stepsize=100).save(tmp_path / "run.npz")
    loaded = lf.Trajectory.load(tmp_path / "run.npz")
    with pytest.raises(lf.InputError, match="Pass the field itself"):
        lf.integrate(loaded.problem, loaded.field)
