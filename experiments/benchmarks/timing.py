"""How times are taken and shown."""

import copy
import multiprocessing
import os
import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import lqrflow as lf

THREADS = sorted({1, os.cpu_count() or 1})
MOST_TURNS = 200


def copies(problem: lf.Problem) -> Iterator[lf.Problem]:
    """A problem remembers its optimum, so each timed call gets one that has never been used."""
    while True:
        yield copy.copy(problem)


def timed(work: Callable[[], Any], threads: int | None = None) -> tuple[float, Any]:
    """The seconds and the result. `threads` limits BLAS meanwhile."""
    if threads is not None:
        with threadpool_limits(threads):
            return timed(work)
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def best(*works: Callable[[], Any], seconds: float, threads: list[int | None] | None = None) -> list[tuple[float, Any]]:
    """The best time of each, taken in turns so that a change in the machine's speed hits all alike."""
    turns: list[list[tuple[float, Any]]] = []
    while not turns or (sum(t for turn in turns for t, _ in turn) < seconds and len(turns) < MOST_TURNS):
        turns.append([timed(*pair) for pair in zip(works, threads or [None] * len(works), strict=True)])
    return [min(runs, key=lambda run: run[0]) for runs in zip(*turns, strict=True)]


def in_new_process(work: Callable[..., Any], *args: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *args).result()


def peak_memory() -> str:
    """Of this process. On Linux, `getrusage` would include that of the process which started it."""
    if (status := Path("/proc/self/status")).exists():
        return f"{int(status.read_text().split('VmHWM:')[1].split()[0]) / 1e3:,.0f} MB"
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:,.0f} MB"


def show(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def ratio(theirs: float, ours: float) -> str:
    return f"**{theirs / ours:.{2 if theirs < 2 * ours else 1}f}×**"
