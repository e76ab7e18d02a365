"""Hand a sweep's batches to an executor, and say so if a Dask cluster has no workers or has gone."""

import sys
import warnings
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any

from flows.validation.errors import InputError
from lqrflow.sweeps.plan import Batch
from lqrflow.sweeps.plants import describe
from lqrflow.sweeps.pool import run_here
from lqrflow.sweeps.work import Rows, Task, run_batch

PATIENCE = 2.0  # seconds without a result, after which the cluster is looked at


class _Cluster:
    """Watches a Dask client. For any other executor it does nothing."""

    def __init__(self, executor: Any) -> None:
        self.client = executor if hasattr(executor, "get_executor") else None
        self.has_warned = False

    def check(self) -> None:
        if self.client is None:
            return
        try:
            workers = self.client.nthreads() if self.client.status == "running" else None
        except Exception:  # Dask has many ways to say that the connection is gone
            workers = None
        if workers is None:
            raise InputError(
                "The connection to the Dask scheduler is closed. Start the scheduler and connect again; with "
                "--out (out= in Python), the finished cases are kept and the sweep resumes.",
                "executor",
            )
        if not workers and not self.has_warned:
            self.has_warned = True
            address = self.client.scheduler.address
            warnings.warn(
                f"The Dask scheduler has no workers. Waiting for one: run `dask worker {address}`.", stacklevel=2
            )


def check_executor(executor: Any) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor is {executor!r:.60}. Pass a Dask Client or a futures Executor.", "executor")


def run_on(executor: Any, work: list[Batch], task: Task) -> Generator[Rows, None, None]:
    """The rows of each batch, as it finishes. A fork of a running JAX hangs, so such workers get only NumPy's work."""
    context = getattr(executor, "_mp_context", None)
    if "jax" in sys.modules and context is not None and context.get_start_method() == "fork":
        yield from _submitted(executor, [batch for batch in work if not batch.needs_jax], task)
        yield from run_here([batch for batch in work if batch.needs_jax], task)
    else:
        yield from _submitted(executor, work, task)


def _submitted(executor: Any, work: list[Batch], task: Task) -> Generator[Rows, None, None]:
    cluster = _Cluster(executor)
    waiting: dict[Any, Batch] = {}
    try:
        if cluster.client is not None and work:
            cluster.check()
            executor = executor.get_executor(pure=False)  # Dask gives the work of a lost worker to another
        for batch in work:
            waiting[executor.submit(run_batch, batch, task)] = batch
        while waiting:
            finished, _ = wait(waiting, PATIENCE, FIRST_COMPLETED)
            for future in sorted(finished, key=_has_failed):  # results are saved before a lost cluster is reported
                batch = waiting.pop(future)
                if _has_failed(future):
                    cluster.check()
                yield _rows(future, batch, task)
            if not finished:
                cluster.check()
    except InputError:
        raise
    except Exception:
        cluster.check()
        raise
    finally:
        for future in waiting:
            future.cancel()


def _has_failed(future: Any) -> bool:
    return future.cancelled() or future.exception() is not None


def _rows(future: Any, batch: Batch, task: Task) -> Rows:
    try:
        return future.result()
    except Exception as error:
        return {case.key: task.failure(case, describe(error)) for case in batch.cases}
