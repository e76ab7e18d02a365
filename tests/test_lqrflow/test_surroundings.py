"""The command and the library among closed pipes, legacy terminals, threads, caches and clusters."""

import ast
import functools
import os
import subprocess
import sys
import threading
import warnings
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from reference import ROOT
from scipy import io
from threadpoolctl import threadpool_info

import lqrflow as lf
from flows.validation.spelling import spelled_for
from lqrflow import cache
from lqrflow.cli.main import main
from lqrflow.sweeps.pool import usable_cores

LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "protocol": "tcp"}


def run(*words, **variables):
    return subprocess.run([sys.executable, *map(str, words)], env=os.environ | variables, capture_output=True)


def test_a_closed_pipe_loses_neither_the_files_nor_the_exit_status(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    words = ["iterate", "scalar", "--stepsize", "1e-9", "--max-iterations", "3", "--json", "--out", tmp_path]
    done = subprocess.run([sys.executable, "-m", "lqrflow", *words], stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 1
    assert {"gain.csv", "trajectory.npz", "convergence.png"} <= {path.name for path in tmp_path.iterdir()}


def test_pictures_need_neither_the_users_backend_nor_their_settings(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nbackend: module://nothing\n")
    variables = {"MPLBACKEND": "module://matplotlib_inline.backend_inline", "MATPLOTLIBRC": str(tmp_path)}
    done = run("-m", "lqrflow", "integrate", "scalar", "--out", tmp_path, **variables)
    assert (done.returncode, (tmp_path / "convergence.png").exists()) == (0, True), done.stderr


def test_a_picture_that_fails_costs_only_itself(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(lf.plot, "convergence", lambda *_, **__: 1 / 0)
    assert main(["integrate", "scalar", "--out", str(tmp_path)]) == 0
    assert "could not be drawn (ZeroDivisionError" in capsys.readouterr().err
    assert (tmp_path / "curves.csv").exists()


def test_a_legacy_code_page_gets_words_for_symbols(tmp_path):
    assert b"pass -K0" in run("-m", "lqrflow", "integrate", "scalar", "--K0", "-1", PYTHONIOENCODING="cp1252").stderr
    header, row = run("-m", "lqrflow", "integrate", "scalar", PYTHONIOENCODING="cp1252").stdout.split(b"\n")[3:5]
    assert (row.startswith(b"natural, gamma = 1"), row.index(b"converged")) == (True, header.index(b"status"))
    done = run(ROOT / "experiments" / "check_claims.py", "--trials", 1, PYTHONIOENCODING="cp1252", MPLBACKEND="nothing")
    assert (done.returncode, b"Sigma = 2I" in done.stdout) == (0, True)


def test_every_symbol_in_our_texts_has_a_spelling():
    symbols = set()
    for path in (
        path for name in ("flows", "discretize", "lqrflow", "experiments") for path in (ROOT / name).rglob("*.py")
    ):
        if "explorer" in path.parts or "formats" in path.parts:  # a web page, and patterns that match users' text
            continue
        tree = ast.parse(path.read_text("utf-8"))
        docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        texts = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and id(node) not in docstrings]
        symbols |= {symbol for text in texts if isinstance(text, str) for symbol in text if not symbol.isascii()}
    assert {"γ", "−"} < symbols
    assert [symbol for symbol in symbols if {"\\", "?"} & set(spelled_for("ascii", symbol))] == []


def test_threads_leave_the_process_as_it_was(tmp_path):
    io.savemat(tmp_path / "plant.mat", {"A": 0.5, "B": 1, "dt": 1})
    stiff = {seed: lf.examples.paper(9, seed=seed).replace(Sigma=np.geomspace(1, 1e4, 9)) for seed in range(4)}
    work = [functools.partial(lf.sweep, stiff, "gradient"), *[functools.partial(lf.load, tmp_path / "plant.mat")] * 50]
    work += [functools.partial(lf.integrate, lf.examples.paper(64), "natural", t_end=0.01)] * 4

    def state():
        return list(warnings.filters), warnings.showwarning, np.geterr(), threadpool_info()

    for job in (work[0], work[1], work[-1]):  # a library may add filters of its own when it is imported
        job()
    before = state()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda job: job(), work))
    assert state() == before


@pytest.mark.slow
def test_a_truncated_program_in_the_cache_heals(tmp_path):
    words = "-m", "lqrflow", "integrate", "scalar", "--solver", "explicit"
    run(*words, LQRFLOW_CACHE=str(tmp_path))
    sizes = {path: path.stat().st_size for path in tmp_path.glob("*-cache")}
    largest = max(sizes, key=sizes.get)
    largest.write_bytes(largest.read_bytes()[:100])
    assert b"persistent compilation cache" not in run(*words, LQRFLOW_CACHE=str(tmp_path)).stderr
    assert largest.stat().st_size > sizes[largest] / 2


def test_the_cache_drops_the_oldest_programs_and_nothing_else(tmp_path):
    entry = zlib.compress(os.urandom(1000))
    ours = [f"jit_lqrflow_{name}-{64 * 'a'}-cache" for name in ("new", "middle", "old")]
    others = ["results-cache", f"jit_theirs-{64 * 'a'}-cache", "thesis.tex", "checked.json"]
    for age, name in enumerate(ours + others):
        (tmp_path / name).write_bytes(entry if name in ours else b"not compressed")
        os.utime(tmp_path / name, (1e9 - age, 1e9 - age))
    cache._tidy(tmp_path, 2500)
    assert {path.name for path in tmp_path.iterdir()} == {*ours[:2], *others, "lqrflow-checked.json"}
    assert (tmp_path / "checked.json").read_bytes() == b"not compressed"


def test_an_entry_that_this_environment_cannot_unpack_is_kept(monkeypatch):
    for name in ("compression.zstd", "zstandard"):
        monkeypatch.setitem(sys.modules, name, None)
    assert cache._is_whole(b"\x28\xb5\x2f\xfd and more")


def test_a_cluster_with_no_workers_says_so_and_waits_for_one():
    with LocalCluster(n_workers=0, **LOCAL) as cluster, Client(cluster) as client:
        timer = threading.Timer(1, cluster.scale, [1])
        timer.start()
        with pytest.warns(UserWarning, match="no workers.*dask worker tcp://127.0.0.1"):
            assert lf.sweep(lf.Problem(0.5, 1), "natural", executor=client)["status"].item() == "converged"
        timer.join()


@pytest.mark.filterwarnings("ignore:The Dask scheduler has no workers")
def test_a_scheduler_that_closes_is_one_message(capsys):
    with LocalCluster(n_workers=0, **LOCAL) as cluster:
        timer = threading.Timer(1, cluster.close)
        timer.start()
        assert main(["sweep", "scalar", "--scheduler", cluster.scheduler_address, "--json"]) == 2
        timer.join()
    assert "connection to the Dask scheduler is closed" in capsys.readouterr().err
    with LocalCluster(n_workers=0, **LOCAL) as cluster:
        (client := Client(cluster)).close()
        with pytest.raises(lf.InputError, match="scheduler is closed"):
            lf.sweep(lf.Problem(0.5, 1), executor=client)


def test_results_and_messages_print_in_a_legacy_code_page():
    script = """if True:
        import lqrflow as lf
        problem = lf.Problem(2, 1, discount=0.1)
        both = lf.compare(problem, "natural", stepsize=50)
        print(both, [both.flow], both.steps.message, f"{both.steps.message}", lf.optimum(problem), sep="|")
        assert "\\u03b7" in both.steps.message
    """
    done = run("-c", script, PYTHONIOENCODING="cp1252")
    assert done.returncode == 0
    assert (done.stdout.count(b"natural, gamma = 1"), done.stdout.count(b"eta = 50")) == (2, 2)


def test_a_limit_on_the_cores_may_be_empty_but_not_wrong(monkeypatch):
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT", raising=False)
    cores = usable_cores()
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "")
    assert (usable_cores(), os.environ["LOKY_MAX_CPU_COUNT"]) == (cores, "")
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "two")
    with pytest.raises(lf.InputError, match="LOKY_MAX_CPU_COUNT is 'two'. Set it to a whole number"):
        usable_cores()


def test_matlab_gets_counts_as_doubles(tmp_path):
    assert main(["sparsify", "double-integrator", "--out", str(tmp_path)]) == 0
    assert io.loadmat(tmp_path / "gains.mat")["nonzeros"].dtype == float
