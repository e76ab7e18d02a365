"""The drivers as users call them: with a progress bar in a terminal or a notebook."""

import functools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from html import escape
from typing import Any, ParamSpec, TypeVar

import discretize.compare
import discretize.iterate
import flows.design.sparse.sparsity
import flows.integrate
from flows.runs.run import Progress

P = ParamSpec("P")
T = TypeVar("T")
Show = Callable[[float, str], None]  # takes the share that is done, and a note

DELAY, PAUSE = 1.0, 0.2  # seconds before a bar appears, and between its updates


def progress_bar(title: str) -> AbstractContextManager[Show | None]:
    """Yields None where nobody is watching. The bar leaves no trace."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _notebook_bar(title)
    return _terminal_bar(title) if sys.stderr is not None and sys.stderr.isatty() else nullcontext()


@contextmanager
def _notebook_bar(title: str) -> Iterator[Show]:
    """tqdm's own would need ipywidgets, in the kernel and in the browser."""
    from IPython.display import DisplayHandle

    handle, due, is_shown = DisplayHandle(), time.monotonic() + DELAY, False

    def show(fraction: float, note: str) -> None:
        nonlocal due, is_shown
        if time.monotonic() >= due:
            bar = f'{title} <progress value="{fraction:.3f}"></progress> {escape(note)}'
            (handle.update if is_shown else handle.display)({"text/html": bar}, raw=True)
            due, is_shown = time.monotonic() + PAUSE, True

    try:
        yield show
    finally:
        if is_shown:
            handle.update({"text/html": ""}, raw=True)


@contextmanager
def _terminal_bar(title: str) -> Iterator[Show]:
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}"
    with tqdm(desc=title, total=1.0, delay=DELAY, leave=False, miniters=0, bar_format=layout) as bar:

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
