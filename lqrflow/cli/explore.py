"""`lqrflow explore`: hand the process over to marimo."""

import importlib.util
import os
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

from flows.validation.errors import InputError

APP = Path(__file__).parents[1] / "explorer" / "app.py"


def run(args: Namespace) -> bool:
    if importlib.util.find_spec("marimo") is None:
        raise InputError(
            'The explorer needs marimo. Run: pip install marimo (or, in the lqrflow checkout, pip install ".[explore]")'
        )
    if args.port is not None and not 0 < args.port < 65536:
        raise InputError(f"--port is {args.port}. Give a number from 1 to 65535.")
    command = [sys.executable, "-m", "marimo", "run", str(APP), "--host", "127.0.0.1"]
    command += [] if args.port is None else ["--port", str(args.port)]
    command += ["--headless"] if args.headless else []
    environment = os.environ | {"MARIMO_SERVER_SKIP_UPDATE_CHECK": "1"}
    if os.name == "posix":
        os.execve(sys.executable, command, environment)  # so that a signal reaches the server itself
    return subprocess.run(command, env=environment, check=False).returncode == 0
