"""`lqrflow explore`: serve the explorer with marimo, in this process."""

import importlib.util
import os
import runpy
import sys
from argparse import Namespace
from pathlib import Path

from flows.validation.errors import InputError
from lqrflow.cli import inputs, report

APP = Path(__file__).parents[1] / "explorer" / "app.py"
NEEDED = ("marimo", "anywidget")
LARGEST = 50  # states; beyond, a picture takes too long to be called live


def run(args: Namespace) -> bool:
    if not all(map(importlib.util.find_spec, NEEDED)):
        raise InputError(
            f"The explorer needs {' and '.join(NEEDED)}. Run: pip install {' '.join(NEEDED)} "
            '(or, in the lqrflow checkout, pip install ".[explore]")'
        )
    if args.port is not None and not 0 < args.port < 65536:
        raise InputError(f"--port is {args.port}. Give a number from 1 to 65535.")
    _prepare(args)
    sys.argv = ["marimo", "run", str(APP), "--host", "127.0.0.1"]
    sys.argv += [] if args.port is None else ["--port", str(args.port)]
    sys.argv += ["--headless"] if args.headless else []
    os.environ["MARIMO_SERVER_SKIP_UPDATE_CHECK"] = "1"
    runpy.run_module("marimo", run_name="__main__")
    return True


def _prepare(args: Namespace) -> None:
    """Work out the first picture before the page can be loaded, and refuse a bad plant here in the terminal."""
    from lqrflow.explorer import clicks, page, plants, scene  # noqa: F401

    if args.plant is not None:
        source = inputs.with_mask(args, inputs.read_plant(args.plant, args))
        K0 = inputs.from_option_or_file(args, source, "K0")
        report.print_heading(args.plant, source)
        if source.problem.n > LARGEST:
            raise InputError(f"The explorer is for up to {LARGEST} states. Use lqrflow integrate with --out.")
        plants.put_first(Path(args.plant).resolve().name, plants.ExplorerPlant(source.problem, "Your plant.", K0=K0))
    first = scene.Settings(next(iter(plants.PLANTS)))
    scene.scene(first._replace(field=scene.ALL))
    page.page(first)
