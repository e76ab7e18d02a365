"""The drivers as users call them: with a progress bar when standard error is a terminal."""

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import discretize.compare
import discretize.iterate
import flows.design.sparse.sparsity
import flows.integrate
from flows.runs.run import Progress

P = ParamSpec("P")
T = TypeVar("T")


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float, str], None] | None]:
    """Yields `show(fraction, note)`, or None off a terminal. The bar appears after a second, and leaves no trace."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}"
    with tqdm(desc=title, total=1.0, delay=1.0, leave=False, miniters=0, bar_format=layout) as bar:

        def show(fraction: float, note: str) -> None:
            bar.set_postfix_str(note, refresh=False)
            bar.update(min(fraction, 1.0) - bar.n)

        yield show


def _of_run(now: Progress) -> tuple[float, str]:
    return now.fraction, f"step {now.steps:,}, t = {now.t:.3g}, error {now.error:.1e}"


def _with_bar(driver: Callable[P, T], describe: Callable[[Any], tuple[float, str]] = _of_run) -> Callable[P, T]:
    @functools.wraps(driver, assigned=("__name__", "__qualname__", "__doc__", "__annotations__"))
    def wrapper(*args: Any, **kwargs: Any) -> T:
        if kwargs.get("progress") is not None:
            return driver(*args, **kwargs)
        with progress_bar(driver.__name__) as show:
            if show is not None:
                kwargs["progress"] = lambda now: show(*describe(now))
            return driver(*args, **kwargs)

    return wrapper


integrate = _with_bar(flows.integrate.integrate)
iterate = _with_bar(discretize.iterate.iterate)
compare = _with_bar(discretize.compare.compare)
sparsity_path = _with_bar(flows.design.sparse.sparsity.sparsity_path, lambda fraction: (fraction, ""))
