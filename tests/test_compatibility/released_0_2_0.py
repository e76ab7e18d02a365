"""Programs written against release 0.2.0, with what it added to 0.1.0.

`python tests/test_compatibility/released_0_2_0.py FOLDER`, run on that release, records what it offers and saves.
Nothing here or in the recorded folder may change afterwards.
"""

import contextlib
import io
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import released
from released import MASK, PROBLEM, Jacobi

import lqrflow as lf
from lqrflow.cli.main import main

NAMES = {"states": ["height", "speed", "thrust"], "inputs": ["fuel", "flap"]}
CONTINUOUS = PROBLEM.replace(A=PROBLEM.A - 1.5 * np.eye(3), dt=0, discount=0.9, **NAMES)
MEASURED = PROBLEM.replace(dt=0.25, C=[[1, 0, 0.5], [0, 1, 0]], mask=[[1, 1], [0, 1]])
NOISY = PROBLEM.replace(noise=[(0.1 * np.eye(3), None), (0.05 * PROBLEM.A, 0.1 * PROBLEM.B)], discount=0.95, **NAMES)
ROLLOUTS = {"rollouts": 20, "horizon": 10, "radius": 0.02}

RUNS = {
    "continuous": lambda: lf.integrate(CONTINUOUS, "natural", ts=np.linspace(0, 2, 9)),
    "measured": lambda: lf.iterate(MEASURED, "newton", max_iterations=3),
    "noisy": lambda: lf.iterate(NOISY, lf.ProjectedGradient(MASK), stepsize="armijo", max_iterations=8),
    "rollouts": lambda: lf.iterate(PROBLEM, lf.ModelFree("gradient", **ROLLOUTS), stepsize=1e-4, max_iterations=5),
    "own_field": lambda: lf.integrate(CONTINUOUS, Jacobi(0.5), ts=[0, 0.5, 1], solver="stiff"),
}
COMMANDS = released.COMMANDS | {
    "continuous": "integrate cart-pole --continuous --discount 0.9 --flow newton",
    "rollouts": "compare scalar --rollouts 20 --horizon 10 --stepsize 0.02 --max-iterations 4",
    "optimum": "optimum cart-pole --sample-time 0.05 --R 0.1",
    "outputs": "optimum two-valleys --output-feedback --starts 4 --seed 1",
    "sparsify": "sparsify double-integrator --penalties 0 0.01",
}
SAVED_PLANTS = {"continuous": CONTINUOUS, "measured": MEASURED, "noisy": NOISY}


def sweep(out):
    return lf.sweep(SAVED_PLANTS, ["natural", "newton"], sigma=[0.5, 2], t_end=0.5, solver="stiff", out=out)


def interface():
    return released.interface() | {"examples.two_valleys": released.parameters(lf.examples.two_valleys)}


def _run(words):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        return main([*words, "--json"]), json.loads(printed.getvalue())


def outputs(command):
    """The exit status, JSON keys, files and CSV headings of one of COMMANDS."""
    with tempfile.TemporaryDirectory() as folder:
        status, printed = _run([*COMMANDS[command].split(), "--out", folder])
        tables = [path for path in sorted(Path(folder).glob("*.csv")) if not path.name.startswith("gain")]
        return {
            "exit": status,
            "keys": sorted(released._keys(printed)),
            "files": sorted(path.name for path in Path(folder).iterdir()),
            "headings": {path.name: path.read_text("utf-8").splitlines()[0].split(",") for path in tables},
        }


def _save_gain(problem, path):
    """As `lqrflow optimum --out` writes it."""
    from lqrflow.cli.outputs import write_gain

    with tempfile.TemporaryDirectory() as folder:
        write_gain(Path(folder), "gain", problem, lf.optimum(problem).K)
        shutil.copy(Path(folder, "gain.mat"), path)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name, run in RUNS.items():
        run().save(folder / f"{name}.npz")
    for name, problem in SAVED_PLANTS.items():
        _save_gain(problem, folder / f"{name}.mat")
    sweep(folder / "sweep")
    released._write(folder / "interface.json", interface())
    released._write(folder / "flags.json", released.flags())
    released._write(folder / "outputs.json", {command: outputs(command) for command in COMMANDS})
