"""`lqrflow explore`."""

import importlib.util
import os
import socket
from argparse import Namespace
from pathlib import Path

from flows.problem import has_controller
from flows.validation.errors import InputError
from lqrflow.cli import inputs, report
from lqrflow.explorer import plants

NEEDED = ("marimo", "anywidget")
MOST_STATES = 50  # beyond, a picture takes too long to be called live
LAST_PORT = 65535


def run(args: Namespace) -> bool:
    if not all(map(importlib.util.find_spec, NEEDED)):
        raise InputError(
            f"The explorer needs {' and '.join(NEEDED)}. Run: pip install {' '.join(NEEDED)} "
            '(or, in the lqrflow checkout, pip install ".[explore]")'
        )
    if args.port is not None and not 1 <= args.port <= LAST_PORT:
        raise InputError(f"--port is {args.port}. Give a number from 1 to {LAST_PORT}.")
    if args.port is not None:
        _check_is_free(args.port)
    if args.plant is not None:
        _add_own_plant(args)

    from lqrflow.explorer.server import serve  # only now, since it needs those packages

    serve(args.port, args.headless)
    return True


def _check_is_free(port: int) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise InputError(f"Port {port} cannot be used: {cause}. Give another, or leave out --port.") from None


def _add_own_plant(args: Namespace) -> None:
    source = inputs.with_mask(args, inputs.read_plant(args.plant, args))
    K0 = inputs.from_option_or_file(args, source, "K0")
    report.print_heading(args.plant, source)
    if source.problem.n > MOST_STATES:
        raise InputError(f"The explorer is for up to {MOST_STATES} states. Use lqrflow integrate with --out.")
    if has_controller(source.problem):
        raise InputError(
            "The explorer does not support sensor noise or an order. Use lqrflow integrate with --out, or leave them "
            "out with --var sensor_noise= --var order=."
        )
    plants.put_first(Path(args.plant).resolve().name, source.problem, K0)
