import csv
import functools
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import reference
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import lqrflow as lf
from flows.solvers.batch import advance_together
from flows.solvers.flow import Flow
from flows.solvers.settings import Settings
from lqrflow.cli.main import main

SMALL = functools.partial(lf.examples.paper, 4)
GRID = {"plants": {"paper": SMALL}, "fields": "gradient", "sigma": [0.5, 2], "seeds": range(160)}
WORDS = ["sweep", "paper", "--n", "4", "--flow", "gradient", "--sigma", "0.5", "2", "--seeds", "0:160"]


def saved_keys(folder):
    return [key for path in folder.glob("cases/*.json") for key in json.loads(path.read_text())["rows"]]


def wait_for_cases(folder):
    deadline = time.monotonic() + 120
    while not saved_keys(folder):
        assert time.monotonic() < deadline
        time.sleep(0.005)


@functools.cache
def expected():
    return lf.sweep(**GRID).rows


def test_a_batch_gives_what_single_flows_give():
    table = lf.sweep(SMALL, ["gradient", "natural"], sigma=[0.5, 2], seeds=range(3), t_end=0.3)
    assert len(table) == 12
    for row in table:
        problem = SMALL(seed=row["seed"]).replace(Sigma=row["sigma"])
        field = lf.Gradient() if row["field"] == "gradient" else lf.NaturalGradient()
        K = reference.flow(problem, field, np.zeros((4, 4)), [0, 0.3])[-1]
        assert_allclose(row["cost"], reference.cost(problem, K), rtol=1e-8)


def test_small_flows_really_finish_in_one_batch():
    # A sweep falls back to single flows if the batch fails, so its table cannot show this.
    flows = [Flow(SMALL(seed=seed), lf.Gradient(), None, Settings.checked(), in_sweep=True) for seed in range(3)]
    advance_together(flows)
    for flow in flows:
        assert flow.status == "converged"
        assert reference.relative(flow.gain, reference.optimal_gain(flow.problem)) < 1e-6


def test_large_and_stiff_cases():
    plants = [lf.examples.paper(48), lf.examples.cart_pole()]
    table = lf.sweep(plants, "gradient")
    assert list(table["solver"]) == ["explicit", "stiff"]
    assert_allclose(table["cost"], [reference.cost(p, reference.optimal_gain(p)) for p in plants], rtol=1e-9)


def test_a_failing_case_is_a_row_and_names_stay_text(tmp_path):
    plants = {"=1+1": SMALL(), "stuck": lf.Problem(2, 0), "broken": lambda: 1 / 0, "lost": tmp_path / "none.mat"}
    table = lf.sweep(plants, "gradient", out=tmp_path)
    assert list(table["status"]) == ["converged", "error", "error", "error"]
    assert "not stabilizable" in table["message"][1]
    with (tmp_path / "sweep.csv").open(encoding="utf-8") as file:
        assert [row["plant"] for row in csv.DictReader(file)] == ["'=1+1", "stuck", "broken", "lost"]


@pytest.mark.slow
def test_a_killed_sweep_resumes(tmp_path, capsys):
    with subprocess.Popen([sys.executable, "-m", "lqrflow", *WORDS, "--out", tmp_path]) as process:
        try:
            wait_for_cases(tmp_path)
        finally:
            process.kill()
    kept = len(saved_keys(tmp_path))
    assert 0 < kept < 320
    assert main([*WORDS, "--out", str(tmp_path), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["resumed"] == kept
    assert result["rows"] == expected()
    assert len(saved_keys(tmp_path)) == len(set(saved_keys(tmp_path))) == 320


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it kills a worker by a signal")
def test_dask_gives_the_same_numbers_although_a_worker_is_killed(tmp_path, capsys):
    rows = expected()
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        client.run(lf.use_compilation_cache)
        victim, done_at_kill = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for_cases(tmp_path)
            os.kill(victim, signal.SIGKILL)
            done_at_kill.append(len(saved_keys(tmp_path)))

        killer = threading.Thread(target=kill)
        killer.start()
        table = lf.sweep(**GRID, out=tmp_path, executor=client)
        killer.join()
        assert main([*WORDS[:-1], "0:2", "--scheduler", cluster.scheduler_address, "--json"]) == 0
    assert 0 < done_at_kill[0] < 320
    assert table.rows == rows
    assert len(saved_keys(tmp_path)) == len(set(saved_keys(tmp_path))) == 320
    assert json.loads(capsys.readouterr().out)["rows"] == lf.sweep(**GRID | {"seeds": range(2)}).rows


@pytest.mark.parametrize(("text", "message"), [("{", "is damaged"), ('{"format_version": 99}', "newer lqrflow")])
def test_a_damaged_or_newer_file_of_cases_is_named(text, message, tmp_path):
    (tmp_path / "cases").mkdir()
    (tmp_path / "cases" / "odd.json").write_text(text)
    with pytest.raises(lf.InputError, match=f"odd.json.*{message}"):
        lf.sweep(SMALL(), "gradient", out=tmp_path)


def test_an_executor_that_fails_gives_rows_of_errors_that_are_not_saved(tmp_path):
    class Broken(ThreadPoolExecutor):
        def submit(self, *work):
            return super().submit(lambda: 1 / 0)

    with Broken() as executor:
        table = lf.sweep(SMALL(), "gradient", out=tmp_path, executor=executor)
    assert (table["status"].item(), saved_keys(tmp_path)) == ("error", [])
    assert "ZeroDivisionError" in table["message"].item()


def test_the_commands_summary_has_a_line_per_plant_field_and_sigma(capsys):
    assert main(["sweep", "paper", "--n", "4", "--seeds", "0,1,2", "--sigma", "1", "--flow", "quasi-newton"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split() == ["paper", "quasi-newton", "1", "3", "converged", "2"]


@pytest.mark.parametrize("through", ["command", "library"])
def test_each_file_brings_its_own_mask_and_start(through, tmp_path, capsys):
    islands, off_diagonal = lf.examples.two_islands(), [[0, 1], [1, 0]]
    files = {
        "left": {"mask": off_diagonal, "K0": [[0, -2.4], [0.5, 0]]},
        "right": {"mask": off_diagonal, "K0": [[0, 0.8], [-2.4, 0]]},
        "full": {"mask": [[1, 1], [1, 1]]},
        "none": {},
    }
    paths = [str(tmp_path / f"{name}.json") for name in files]
    for path, extra in zip(paths, files.values(), strict=True):
        Path(path).write_text(json.dumps({"A": islands.A.tolist(), "B": islands.B.tolist(), "dt": True} | extra))
    if through == "command":
        assert main(["sweep", *paths, "--flow", "projected", "--json"]) == 1
    rows = json.loads(capsys.readouterr().out)["rows"] if through == "command" else lf.sweep(paths, "projected").rows
    best = reference.cost(islands, reference.optimal_gain(islands))
    assert_allclose([row["cost"] for row in rows[:3]], [13.13, 21.53, best], atol=0.005)
    assert "no mask" in rows[3]["message"]
