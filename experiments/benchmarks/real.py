"""First calls and whole processes on real plants, and large stiff flows."""

import json
import os
import re
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import common
import numpy as np

import lqrflow as lf
from benchmarks.timing import best, in_new_process, peak_memory, ratio, show, timed

SCRIPT = Path(__file__).with_name("lsoda_script.py")
README = Path(__file__).parents[2] / "README.md"


def plant_file(args: Namespace, name: str) -> tuple[Path, float | None]:
    """The path in the collection, and the sample time if the plant needs one."""
    if not (args.collection / "expected.json").is_file():
        raise lf.InputError(f"{args.collection} has no expected.json. Name the real plants' folder with --collection.")
    entry = json.loads((args.collection / "expected.json").read_text())[name]
    return (args.collection / "plants" / f"{name}.json").resolve(), entry.get("sample_time")


def matrices(problem: lf.Problem) -> dict[str, Any]:
    """What the script is given. Our time includes finding the start, and the script's does not."""
    return {name: getattr(problem, name) for name in ("A", "B", "Q", "R", "N", "Sigma")} | {"K0": lf.stabilize(problem)}


def process(folder: str, *words: Any, **variables: str) -> Callable[[], Any]:
    """A whole Python process, with no compilation cache."""
    command, environment = [sys.executable, *map(str, words)], os.environ | {"LQRFLOW_CACHE": ""} | variables
    return lambda: subprocess.run(command, env=environment, cwd=folder, check=True, capture_output=True)


def process_row(args: Namespace, name: str, folder: str) -> list[str]:
    path, sample_time = plant_file(args, name)
    np.savez(Path(folder, "problem.npz"), **matrices(lf.load(path, sample_time)))
    sampling = [] if sample_time is None else ["--sample-time", sample_time]
    command = process(folder, "-m", "lqrflow", "integrate", path, "--flow", "gradient", *sampling)
    script = process(folder, SCRIPT, "problem.npz", OMP_NUM_THREADS="1")
    (ours, _), (theirs, _) = best(command, script, seconds=3 * args.seconds)
    return [
        f"`lqrflow integrate --flow gradient` on {name}",
        show(ours),
        f"the script, {show(theirs)}",
        ratio(theirs, ours),
    ]


def readme_row(args: Namespace, folder: str) -> list[str]:
    example = re.findall(r"```python\n(.*?)```", README.read_text("utf-8"), re.DOTALL)[0]
    works = process(folder, "-c", example), process(folder, "-c", "import scipy.integrate, matplotlib.pyplot")
    (ours, _), (imports, _) = best(*works, seconds=4 * args.seconds)
    return [
        "The README's example",
        show(ours),
        f"importing scipy.integrate and pyplot, {show(imports)}",
        ratio(imports, ours),
    ]


def processes(args: Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = [process_row(args, name, folder) for name in args.small_plants] + [readme_row(args, folder)]
    common.print_markdown(("Whole process", "Time", "Against", "Ratio"), rows)


def first_call(problem: lf.Problem, rtol: float) -> tuple[float, np.ndarray, np.ndarray]:
    seconds, flow = timed(lambda: lf.integrate(problem, lf.Gradient(), rtol=rtol))
    assert flow.status == "converged"
    return seconds, flow.t, flow.K


def first_call_row(args: Namespace, name: str) -> list[str]:
    from benchmarks.lsoda_script import gradient_flow

    problem = lf.load(*plant_file(args, name))

    def path_error(t: np.ndarray, K: np.ndarray) -> float:
        exact = lf.integrate(problem, lf.Gradient(), ts=t, rtol=1e-11).K
        return float((np.linalg.norm(K - exact, axis=(1, 2)) / np.linalg.norm(exact, axis=(1, 2)).max()).max())

    data = matrices(problem)
    theirs, path = timed(lambda: gradient_flow(data), threads=1)
    their_error = path_error(*path)
    for rtol in (1e-8, 3e-9, 1e-9, 3e-10):  # the default, unless the script's path is the more accurate
        ours, *path = in_new_process(first_call, problem, rtol)
        if (our_error := path_error(*path)) <= their_error:
            break
    errors = f"{our_error:.0e}, {their_error:.0e}"
    return [name, f"{problem.m}×{problem.n}", show(ours), show(theirs), ratio(theirs, ours), f"{rtol:.0e}", errors]


def first(args: Namespace) -> None:
    header = "First gradient flow", "m×n", "Time", "Script", "Ratio", "Our rtol", "Path error: ours, script's"
    common.print_markdown(header, (first_call_row(args, name) for name in args.plants))


def stiff_row(name: str, problem: lf.Problem) -> list[str]:
    seconds, flow = timed(lambda: lf.integrate(problem, lf.Gradient()))
    work = f"{flow.stats['steps']:,}", flow.stats["method"]
    return [name, f"{problem.m}×{problem.n}", str(flow.status), *work, show(seconds), peak_memory()]


def repeated_row(runs: int) -> list[str]:
    problem, peaks = lf.examples.paper(20).replace(Sigma=np.geomspace(1, 1e6, 20)), []
    for count in (runs // 10, runs - runs // 10):
        for _ in range(count):
            lf.integrate(problem, lf.Gradient(), solver="stiff", max_steps=30)
        peaks.append(peak_memory())
    return peaks


def stiff(args: Namespace) -> None:
    n = args.stiff_size
    masses, paper = lf.examples.mass_spring(n // 4), lf.examples.paper(n)
    problems = {
        f"{masses.m} masses; R and Σ over four decades": masses.replace(
            R=np.geomspace(1e-2, 1e2, masses.m), Sigma=np.geomspace(1e-2, 1e2, masses.n)
        ),
        "The paper's plant; R over four decades, Σ over six": paper.replace(
            R=np.geomspace(1e-2, 1e2, n), Sigma=np.geomspace(1e-3, 1e3, n)
        ),
    }
    header: tuple[str, ...] = "Large stiff gradient flow", "m×n", "Status", "Steps", "Method", "Time", "Peak memory"
    common.print_markdown(header, (in_new_process(stiff_row, *item) for item in problems.items()))
    header = f"Peak memory after {n // 10} stiff runs at 400 entries", f"After {n}"
    common.print_markdown(header, [in_new_process(repeated_row, n)])
