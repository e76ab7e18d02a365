"""What every study starts with."""

import argparse
import itertools
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import lqrflow as lf

os.environ["MPLBACKEND"] = "agg"  # the studies draw to files, and Matplotlib fails to import if Jupyter's is named

Item = TypeVar("Item")
Result = TypeVar("Result")


def parser(description: str | None, out: bool = True) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    if out:
        options.add_argument("--out", type=Path, default=Path("figures"), help="folder for the figures")
    return options


def add_paper_plant(options: argparse.ArgumentParser) -> None:
    options.add_argument("--n", type=int, default=100, help="number of states")
    options.add_argument("--radius", type=float, default=0.5, help="spectral radius of A")
    options.add_argument("--seed", type=int, default=0, help="seed of A")


def drawing(what: str) -> None:
    print(f"Drawing {what}.", file=sys.stderr, flush=True)


def side_by_side(work: Callable[[Item], Result], items: Sequence[Item], is_long: bool) -> Iterator[Result]:
    """`map`, on all cores if the work is long enough to pay for the processes."""
    import loky
    import matplotlib

    from lqrflow.sweeps.pool import usable_cores  # not at the top: `benchmarks.release` runs on older releases too

    workers = min(usable_cores(), len(items))
    style: Any = {"font.size": matplotlib.rcParams["font.size"]}
    if not is_long or workers < 2:
        yield from map(work, items)
        return

    def in_style(item: Item) -> Result:
        with matplotlib.rc_context(style):
            return work(item)

    pool = loky.ProcessPoolExecutor(workers, env={"OPENBLAS_NUM_THREADS": "1"})
    try:
        yield from pool.map(in_style, items)
    finally:
        pool.shutdown(kill_workers=True)


def print_markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as it comes."""
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()


def run(
    study: Callable[[argparse.Namespace], None],
    options: argparse.ArgumentParser,
    font_size: int = 11,
    cache: bool = True,
) -> None:
    import matplotlib

    from lqrflow.console import spell_out_symbols  # not at the top: `benchmarks.release` runs on older releases too

    spell_out_symbols()
    args = options.parse_args()
    if cache:
        lf.use_compilation_cache()
    try:
        with matplotlib.rc_context({"font.size": font_size}):
            study(args)
    except lf.InputError as error:
        options.exit(2, f"{options.prog}: {error}\n")
    except KeyboardInterrupt:
        sys.exit(130)
