"""The processes that a sweep starts by itself, one for each core that it may use.

loky neither forks, which a running JAX does not survive, nor imports the user's script again.
"""

import os
import signal
from collections.abc import Generator
from concurrent.futures import as_completed

from flows.validation.errors import InputError
from lqrflow.sweeps.plan import Batch, is_worth_processes
from lqrflow.sweeps.work import Rows, Task, run_batch

CORE_LIMIT = "LOKY_MAX_CPU_COUNT"
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "MKL", "OMP", "BLIS")}
ONE_THREAD |= {"VECLIB_MAXIMUM_THREADS": "1"}
IDLE_SECONDS = 10  # after which a worker leaves, should this process have been killed
MOST_ENTRIES = 8 * 1000**2  # n² summed over the workers: a flow with a thousand states takes a gigabyte


def run_here(work: list[Batch], task: Task) -> Generator[Rows, None, None]:
    """The rows of each batch, as it finishes. Compiled batches stay here unless they are very many, to compile once."""
    for is_compiled in (False, True):
        left = [batch for batch in work if batch.is_compiled == is_compiled]
        if is_worth_processes(left) and (workers := _workers(left)) > 1:
            left = yield from _in_processes(left, task, workers)
        for batch in left:
            yield run_batch(batch, task)


def usable_cores() -> int:
    """As loky counts them. An empty LOKY_MAX_CPU_COUNT is none at all."""
    import loky

    limit = os.environ.get(CORE_LIMIT)
    if limit is not None and not limit.strip():
        del os.environ[CORE_LIMIT]
    try:
        return loky.cpu_count()
    except ValueError:
        raise InputError(f"{CORE_LIMIT} is {limit!r:.40}. Set it to a whole number of cores, or unset it.") from None
    finally:
        if limit is not None:
            os.environ[CORE_LIMIT] = limit


def _workers(work: list[Batch]) -> int:
    import multiprocessing

    if multiprocessing.current_process().daemon:  # it may have no children
        return 1
    largest = max(getattr(batch.cases[0].problem, "n", 1) for batch in work)
    return min(usable_cores(), len(work), MOST_ENTRIES // largest**2)


def _in_processes(work: list[Batch], task: Task, workers: int) -> Generator[Rows, None, list[Batch]]:
    """It returns the batches that no worker could do, as with a field that cannot be sent to one."""
    import loky

    pool = loky.ProcessPoolExecutor(workers, timeout=IDLE_SECONDS, initializer=_leave_ctrl_c_to_us, env=ONE_THREAD)
    waiting = {}
    try:
        for batch in work:
            waiting[pool.submit(run_batch, batch, task)] = batch
        for future in as_completed(list(waiting)):
            if future.exception() is None:
                del waiting[future]
                yield future.result()
    except loky.BrokenProcessPool:
        return work
    finally:
        pool.shutdown(kill_workers=True)
    return list(waiting.values())


def _leave_ctrl_c_to_us() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
