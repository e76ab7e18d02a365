"""Programs written against release 0.3.0, with what it added to 0.2.0.

`python tests/test_compatibility/released_0_3_0.py FOLDER`, run on that release, records what it offers and saves.
Nothing here or in the recorded folder may change afterwards.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import released
import released_0_2_0
from released import MASK, PROBLEM, Jacobi, ModelStep
from released_0_2_0 import CONTINUOUS, NAMES, NOISY, ROLLOUTS

import lqrflow as lf

SENSORS = [[1, 0, 0.5], [0, 1, 0]]
NOISY_SENSORS = PROBLEM.replace(C=SENSORS, sensor_noise=[0.1, 0.2], dt=0.25)
CONTROLLER = NOISY_SENSORS.replace(order=1, **NAMES)
FILTERED = CONTINUOUS.replace(discount=1, C=SENSORS, sensor_noise=0.1, order=3)
TS = np.linspace(0, 2, 9)

RUNS = {
    "sensor_noise": lambda: lf.integrate(NOISY_SENSORS, "natural", ts=TS),
    "controller": lambda: lf.iterate(CONTROLLER, "quasi-newton", max_iterations=5),
    "momentum": lambda: lf.integrate(PROBLEM, lf.Momentum("natural"), ts=TS),
    "stiff_momentum": lambda: lf.integrate(CONTINUOUS, lf.Momentum("gradient", 0.3), ts=TS, solver="stiff"),
    "heavy_ball": lambda: lf.iterate(PROBLEM, lf.Momentum("gradient", 0.01), max_iterations=20),
    "modified": lambda: lf.integrate(NOISY, lf.Modified(lf.NaturalGradient(2), 0.01), ts=TS),
    "heun": lambda: lf.iterate(PROBLEM, lf.ProjectedGradient(MASK), scheme="heun", max_iterations=8),
    "implicit": lambda: lf.iterate(
        CONTINUOUS, lf.Momentum("natural", 0.2), stepsize=0.1, scheme="implicit", max_iterations=6
    ),
    "rollouts": lambda: lf.iterate(
        PROBLEM, lf.Momentum(lf.ModelFree("gradient", **ROLLOUTS), 1e-4), stepsize=1e-4, max_iterations=5
    ),
    "own_field": lambda: lf.iterate(
        PROBLEM, lf.Momentum(Jacobi(), 0.1), stepsize=ModelStep(0.5), scheme="heun", max_iterations=3
    ),
}
COMMANDS = {
    "optimum": released_0_2_0.COMMANDS["optimum"],
    "momentum": "compare double-integrator --flow gradient --momentum --scheme heun --max-iterations 400",
    "modified": "integrate double-integrator --modified 0.01",
    "implicit": "iterate cart-pole --flow gradient --scheme implicit",
    "order": "optimum two-valleys --order 1 --sensor-noise 0.1",
}
SAVED_PLANTS = {"sensor_noise": NOISY_SENSORS, "controller": CONTROLLER, "filtered": FILTERED}


def sweep(out):
    fields = ["natural", lf.Momentum("gradient", 0.1), lf.Modified("natural", 0.01), lf.Momentum(Jacobi(0.5), 0.1)]
    plants = {"plain": PROBLEM, "sensor_noise": PROBLEM.replace(sensor_noise=0.1)}
    return lf.sweep(plants, fields, sigma=[0.5, 2], t_end=0.5, solver="stiff", out=out)


def outputs(command):
    """The exit status, JSON keys, files and CSV headings of one of COMMANDS."""
    with tempfile.TemporaryDirectory() as folder:
        status, printed = released_0_2_0._run([*COMMANDS[command].split(), "--out", folder])
        tables = [path for path in sorted(Path(folder).glob("*.csv")) if not path.name.startswith("gain")]
        return {
            "exit": status,
            "keys": sorted(released._keys(printed)),
            "files": sorted(path.name for path in Path(folder).iterdir()),
            "headings": {path.name: path.read_text("utf-8").splitlines()[0].split(",") for path in tables},
        }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name, run in RUNS.items():
        run().save(folder / f"{name}.npz")
    for name, problem in SAVED_PLANTS.items():
        released_0_2_0._save_gain(problem, folder / f"{name}.mat")
    sweep(folder / "sweep")
    released._write(folder / "interface.json", released_0_2_0.interface())
    released._write(folder / "flags.json", released.flags())
    released._write(folder / "outputs.json", {command: outputs(command) for command in COMMANDS})
