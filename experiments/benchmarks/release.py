"""This checkout against an earlier release, each in processes of its own that take turns."""

import contextlib
import copy
import functools
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import common

import lqrflow as lf
from benchmarks.paper import ACCURACY, FIELDS, plant
from benchmarks.real import plant_file
from benchmarks.timing import ratio, show, timed

ROOT = Path(__file__).parents[2]
TURNS = 15  # of each warm piece of work, each for a fraction of a second


def flow(n: int, field: int, solver: str) -> Callable[[], Any]:
    problem = plant(n)
    return lambda: lf.integrate(copy.copy(problem), FIELDS[field], solver=solver, **ACCURACY)


def default_call(function: str, *arguments: str) -> Callable[[], Any]:
    problem = plant(4)
    return lambda: getattr(lf, function)(copy.copy(problem), *arguments)


def sweep(count: int) -> Callable[[], Any]:
    problems = [plant(4, seed) for seed in range(count)]
    return lambda: lf.sweep(list(map(copy.copy, problems)), "gradient", **ACCURACY)


def iteration(count: int) -> Callable[[], Any]:
    problem, field = lf.examples.lollipop(), lf.ProjectedGradient(lf.examples.lollipop_mask())
    return functools.partial(lf.iterate, problem, field, max_iterations=count)


def gradient_flow(path: str, sample_time: float | None) -> Callable[[], Any]:
    return functools.partial(lf.integrate, lf.load(path, sample_time), lf.Gradient())


def serve() -> None:
    """Answer each line, a call of one of the functions above, with the seconds that its work takes."""
    for line in sys.stdin:
        work = eval(line)
        times = [timed(work)[0]]
        while sum(times) < 0.1:
            times.append(timed(work)[0])
        print(min(times), flush=True)


def start(source: Path | str) -> Any:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(source), str(ROOT / "experiments")])}
    command = [sys.executable, "-P", "-c", "from benchmarks.release import serve; serve()"]
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def row(servers: list[Any], label: str, call: str, turns: int) -> list[str]:
    def ask(server: Any) -> float:
        print(call, file=server.stdin, flush=True)
        return float(server.stdout.readline())

    then, now = map(min, zip(*([ask(server) for server in servers] for _ in range(turns)), strict=True))
    return [label, show(then), show(now), ratio(then, now)]


@contextlib.contextmanager
def both_sides(commit: str) -> Iterator[list[Any]]:
    """A process for that commit, and one for this checkout."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        with start(folder) as then, start(ROOT) as now:
            yield [then, now]


def release(args: Namespace) -> None:
    calls = [("optimum",), ("integrate", "gradient"), ("iterate", "natural")]
    work = [(f"Default {' '.join(call)}, n = 4", f"default_call{call}", TURNS) for call in calls]
    work += [
        (f'Warm {field.name} flow, n = {n}, `solver="{solver}"`', f"flow({n}, {i}, {solver!r})", TURNS)
        for solver in ("auto", "explicit")
        for n in (4, 20)
        for i, field in enumerate(FIELDS)
    ]
    work += [(f"Warm sweep of {args.count} flows", f"sweep({args.count})", TURNS)]
    work += [(f"{40 * args.count:,} warm iterations on the lollipop", f"iteration({40 * args.count})", TURNS)]
    for name in args.large_plants:
        path, sample_time = plant_file(args, name)
        work += [(f"First gradient flow on {name}", f"gradient_flow({str(path)!r}, {sample_time})", 1)]
    with both_sides(args.commit) as servers:
        rows = (row(servers, *piece) for piece in work)
        common.print_markdown(("Work", f"Commit {args.commit}", "Now", "Ratio"), rows)
