import csv
import json
import os
import select
import signal
import subprocess
import sys

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from reference import EXPECTED, SHARED, needs_shared, relative
from scipy.io import loadmat

import lqrflow as lf
from lqrflow.cli.main import main
from lqrflow.cli.outputs import write_gain
from lqrflow.cli.parser import PLANT_HELP


@pytest.fixture
def command(capsys):
    def run(*words):
        return main([str(word) for word in words]), *capsys.readouterr()

    return run


@needs_shared
def test_the_boeing(command):
    code, out, _ = command("integrate", SHARED / "plants/boeing747_longitudinal.json", "--flow", "natural", "--json")
    result = json.loads(out)
    assert (code, result["status"]) == (0, "converged")
    assert relative(np.array(result["gain"]), EXPECTED["boeing747_longitudinal"]["K"]) < 1e-6


def test_the_summary_says_what_was_read(command, tmp_path):
    (tmp_path / "plant.json").write_text('{"Af": [[-0.5, 1], [0, -0.5]], "b": [0, 1], "S": [0.1, 0]}')
    code, out, err = command("integrate", tmp_path / "plant.json", "--var", "A=Af", "--R", "2")
    assert code == 0
    for part in ("A = Af, B = b, N = S", "identity: Q, Sigma", "Taken as discrete", "shape of the cross term"):
        assert part in out
    assert "--sample-time" in err


@pytest.mark.parametrize("Q", ["3,5", "[3 5]", "[3 0; 0 5]", "diag([3 5])", "q.csv"])
def test_forms_of_a_value(command, Q, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "q.csv").write_text("3\n5\n")
    _, out, _ = command("iterate", "--flow", "quasi-newton", "double-integrator", "--Q", Q, "--N", "-0.1,0", "--json")
    problem = lf.examples.double_integrator().replace(Q=[3, 5], N=[-0.1, 0])
    assert_allclose(json.loads(out)["gain"], reference.optimal_gain(problem), rtol=2e-6)


def test_out_writes_what_can_be_read_back(command, tmp_path):
    code, out, _ = command(
        "compare", "double-integrator", "--flow", "natural", "quasi-newton", "--out", tmp_path, "--json"
    )
    natural, newton = json.loads(out)["runs"]
    assert (code, newton["field"]) == (0, "quasi-newton")
    assert_array_equal(np.loadtxt(tmp_path / "gain_natural.csv", delimiter=",", ndmin=2), natural["gain"])
    assert_array_equal(loadmat(tmp_path / "gain_natural.mat")["K"], natural["gain"])
    steps = lf.Trajectory.load(tmp_path / "trajectory_natural.npz")
    with (tmp_path / "curves.csv").open(encoding="utf-8") as file:
        costs = [float(row["cost"]) for row in csv.DictReader(file) if row["method"] == "NaturalStep()"]
    assert_array_equal(costs, steps.cost)
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")
    _, out, _ = command("iterate", "double-integrator", "--K0", tmp_path / "gain_natural.mat", "--json")
    assert json.loads(out)["stats"]["iterations"] == 0


def test_not_converging_is_exit_1(command):
    code, out, _ = command("iterate", "scalar", "--stepsize", "50", "--K0", "2")
    assert code == 1
    assert "Step 1 left the stabilizing set" in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("integrate nowhere.mat", "no file or folder"),
        ("integrate scalar --Q abc", "--Q, row 1, column 1"),
        ("integrate scalar --R -1", "R is not positive definite"),
        ("integrate scalar --K0 -1e-3", "K0 does not stabilize"),
        ("integrate scalar --gamma -1", "gamma is -1"),
        ("integrate scalar --flow gradient --gamma 2", "--gamma belongs"),
        ("integrate scalar --flow projected", "needs --mask"),
        ("integrate scalar --sample-time 0.1", "already discrete"),
        (f"integrate scalar --out {os.devnull}/x", "Cannot write"),
        ("sweep scalar --seeds 0:3", "belong to the example paper"),
        ("sweep scalar --sigma 1 0", "sigma is 0"),
    ],
)
def test_a_mistake_is_one_message_and_exit_2(command, words, message):
    code, out, err = command(*words.split())
    assert (code, out) == (2, "")
    assert message in err


def test_a_missing_extra_says_what_to_install(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "anywidget", None)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[explore]" in command("explore")[2]
    assert "[dask]" in command("sweep", "scalar", "--scheduler", "tcp://127.0.0.1:1")[2]


@pytest.mark.parametrize(("words", "shown"), [(["integrate", "--help"], "examples:"), (["--version"], lf.__version__)])
def test_help_does_not_import_jax(words, shown):
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "lqrflow", *words], capture_output=True, text=True)
    assert shown in done.stdout
    assert "argparse" in done.stderr
    assert "jax" not in done.stderr


def test_help_names_every_example():
    assert PLANT_HELP.split("\n")[1].split(", ") == list(lf.examples.PLANTS)


@pytest.mark.slow
def test_a_terminal_shows_progress_and_ctrl_c_keeps_the_part_computed(tmp_path):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    # A background job inherits "ignore" for Ctrl-C.
    start = "import runpy, signal; signal.signal(2, signal.default_int_handler); runpy.run_module('lqrflow')"
    words = f"iterate scalar --stepsize 1e-12 --max-iterations 1e12 --json --out {tmp_path}".split()
    with subprocess.Popen(
        [sys.executable, "-c", start, *words],
        stdout=subprocess.PIPE,
        stderr=terminal,
    ) as process:
        try:
            shown = b""
            while b", error" not in shown:
                assert select.select([reader], [], [], 120)[0], shown
                shown += os.read(reader, 1000)
            process.send_signal(signal.SIGINT)
            out, _ = process.communicate(timeout=120)
        finally:
            process.kill()
            os.close(reader)
            os.close(terminal)
    assert (process.returncode, json.loads(out)["status"]) == (130, "interrupted")
    assert lf.Trajectory.load(tmp_path / "trajectory.npz").iteration[-1] > 0


@pytest.mark.parametrize("folder", ["", f"{os.devnull}/cache"])
def test_the_command_runs_where_the_cache_is_off_or_cannot_be_written(command, folder, monkeypatch):
    monkeypatch.setenv("LQRFLOW_CACHE", folder)
    assert lf.use_compilation_cache() is None
    assert command("integrate", "scalar", "--solver", "explicit")[0] == 0


def test_write_curves_takes_a_run_a_comparison_or_several(tmp_path):
    both, path = lf.compare(lf.examples.scalar(), "natural"), tmp_path / "curves.csv"
    for runs, count in ((both.flow, 1), (both, 2), ([both, both.steps], 3)):
        lf.write_curves(path, runs)
        assert len(path.read_text("utf-8").splitlines()) == 1 + count * len(both.steps)
    with pytest.raises(lf.InputError, match="A run is a Problem"):
        lf.write_curves(path, both.flow.problem)


@pytest.mark.parametrize(
    "problem",
    [
        lf.examples.cart_pole(sample_time=0.02),
        reference.continuous_problem().replace(discount=0.9, C=[[1, 0, 2], [0, 1, 1]], mask=[[1, 1], [0, 1]]),
        reference.noisy_problem(),
    ],
    ids=["period", "structure", "noise"],
)
def test_gain_mat_holds_the_plant(problem, tmp_path):
    best = lf.optimum(problem)
    write_gain(tmp_path, "gain", problem, best.gain)
    again = lf.load(tmp_path / "gain.mat", output_feedback=problem.C is not None)
    assert (again.dt, again.states, again.inputs) == (problem.dt, problem.states, problem.inputs)
    assert lf.evaluate(again, best.gain).cost == lf.evaluate(problem, best.gain).cost


def test_the_command_checks_its_gain(tmp_path, capsys):
    assert main(["optimum", "double-integrator", "--continuous", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "Slowest pole: -0.866025" in printed.replace("−", "-") and f"{np.log(50) / 0.75**0.5:.3g} in" in printed
    assert {"response.png", "response.pdf", "gain.mat"} <= {path.name for path in tmp_path.iterdir()}
    assert main(["integrate", str(tmp_path / "gain.mat"), "--K0", str(tmp_path / "gain.mat")]) == 0
    assert "continuous time" in capsys.readouterr().out
