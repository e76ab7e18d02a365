"""Each part of the benchmark runs, at a small size. No time is asserted."""

import subprocess
import sys

import pytest
from benchmarks import release
from reference import ROOT, SHARED, needs_shared

pytestmark = pytest.mark.slow


def benchmark(words):
    command = [sys.executable, ROOT / "experiments" / "benchmark.py", "--seconds", "0", "--collection", SHARED]
    done = subprocess.run([*command, *words.split()], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_benchmark_on_the_papers_plants():
    parts = "--only flows functions optimum batch iteration scale stiff"
    printed = benchmark(f"{parts} --sizes 4 --optimum-sizes 4 --large 20 --count 1 --stiff-size 4")
    assert (printed.count("×**"), printed.count("| converged |")) == (16, 2)


@needs_shared
def test_the_benchmark_on_real_plants():
    assert benchmark("--only processes first --small-plants darex_1_06 --plants darex_1_06").count("×**") == 3


@needs_shared
def test_the_benchmark_of_output_feedback():
    assert benchmark("--only outputs --output-plants AC15").count("| 1 of 1 |") == 2


def test_the_benchmark_of_noise():
    assert benchmark("--only noise --rollouts 400 --noisy-size 4").count("×**") == 6


def test_the_benchmark_of_ensembles():
    assert benchmark("--only ensembles langevin --runs 3 --noisy-rtols 1e-2").count("×**") == 3


def test_the_comparison_runs_on_the_last_release():
    if subprocess.run(["git", "cat-file", "-e", "d838f87"], cwd=ROOT, capture_output=True).returncode:
        pytest.skip("this copy lacks the history")
    with release.both_sides("d838f87") as servers:
        assert release.row(servers, "flow", "flow(4, 1, 'auto')", turns=1)[-1].endswith("×**")
