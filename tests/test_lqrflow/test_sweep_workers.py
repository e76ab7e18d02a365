"""Where a sweep runs: on NumPy or compiled, here or in processes."""

import os
import signal
import subprocess
import sys
import textwrap

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import lqrflow as lf
from lqrflow.sweeps import pool

PLANTS = [lf.examples.paper(64, seed=seed) for seed in range(10)]


def script(tmp_path, text):
    (tmp_path / "user.py").write_text("import lqrflow as lf\n" + textwrap.dedent(text))
    return [sys.executable, tmp_path / "user.py"]


def test_a_few_small_cases_do_not_even_import_jax(tmp_path):
    text = """
        import sys
        plant = lf.Problem([[0.5, 1], [0, 0.5]], [0, 1], C=[[1, 0]], noise=[(None, [0, 0.1])])
        print(*lf.sweep(plant)["status"], "jax" in sys.modules)"""
    assert subprocess.check_output(script(tmp_path, text), text=True).split() == [*["converged"] * 3, "False"]


def test_the_rows_do_not_depend_on_the_workers(monkeypatch):
    tables, ran_here, run_batch = [], [], pool.run_batch
    for workers in (2, 1):
        monkeypatch.setattr(pool, "_workers", lambda work, workers=workers: workers)
        monkeypatch.setattr(pool, "run_batch", lambda *args: ran_here.append(1) or run_batch(*args))
        tables.append(lf.sweep(PLANTS, "natural").rows)
        assert len(ran_here) == (10 if workers == 1 else 0)
    assert tables[0] == tables[1]
    assert_allclose(tables[0][3]["cost"], reference.cost(PLANTS[3], reference.optimal_gain(PLANTS[3])))


@pytest.mark.slow
def test_a_script_with_no_guard_and_a_field_of_its_own(tmp_path):
    text = """
        print("started")
        class Mine(lf.Field):
            needs_Y = False
            def __call__(self, loop):
                return -2 * loop.M
        print(set(lf.sweep([lf.examples.paper(64, seed=seed) for seed in range(10)], Mine())["status"].tolist()))"""
    assert subprocess.check_output(script(tmp_path, text), text=True).split() == ["started", "{'converged'}"]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_ctrl_c_leaves_no_worker(tmp_path):
    text = """
        import multiprocessing, threading, time
        def report():
            while len(multiprocessing.active_children()) < 2:
                time.sleep(0.05)
            print(*(child.pid for child in multiprocessing.active_children()), flush=True)
        import lqrflow.sweeps.pool
        lqrflow.sweeps.pool._workers = lambda work: 2
        threading.Thread(target=report, daemon=True).start()
        lf.sweep([lf.examples.paper(100, seed=seed) for seed in range(40)])"""
    with subprocess.Popen(script(tmp_path, text), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        workers = process.stdout.readline().split()
        process.send_signal(signal.SIGINT)
    assert (len(workers), process.returncode != 0) == (2, True)
    assert [pid for pid in workers if os.path.exists(b"/proc/" + pid)] == []  # noqa: PTH110


@pytest.mark.slow
def test_a_forking_executor_works_after_jax_has_started(tmp_path):
    text = """
        from concurrent.futures import ProcessPoolExecutor
        if __name__ == "__main__":
            lf.sweep(lf.examples.scalar(), "natural", solver="explicit")
            with ProcessPoolExecutor(1) as executor:
                for solver in ("explicit", "auto"):
                    print(*lf.sweep(lf.examples.scalar(), "natural", solver=solver, executor=executor)["status"])"""
    assert subprocess.check_output(script(tmp_path, text), text=True, timeout=120).split() == ["converged"] * 2


def test_saved_cases_that_match_nothing_are_counted(tmp_path):
    problem = lf.examples.paper(3)
    lf.sweep({"mine": problem}, out=tmp_path)
    with pytest.warns(UserWarning, match="3 of the 3 cases saved .* last bit"):
        assert lf.sweep({"mine": problem.replace(A=np.nextafter(problem.A, 1))}, out=tmp_path).resumed == 0
