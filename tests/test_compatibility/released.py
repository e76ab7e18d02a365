"""Programs written against release 0.1.0, and the description of an interface that the tests compare.

`python tests/test_compatibility/released.py FOLDER`, run on a release, records what that release offers and saves.
Nothing here or in a recorded folder may change afterwards: a later release gets a folder of its own.
"""

import argparse
import contextlib
import dataclasses
import enum
import inspect
import io
import json
import sys
import tempfile
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax import lax

import lqrflow as lf
from lqrflow.cli.main import main
from lqrflow.cli.parser import build_parser

PROBLEM = lf.Problem(
    A=[[0.9, 0.3, 0], [0, 0.7, 0.2], [0.1, 0, 0.5]],
    B=[[1, 0], [0, 0.5], [0.3, 1]],
    Q=[1, 2, 3],
    R=[[1, 0.2], [0.2, 2]],
    N=[[0.1, 0], [0, 0.1], [0, 0]],
    Sigma=[0.5, 1, 2],
)
MASK = [[1, 0, 1], [0, 1, 0]]
EXAMPLES = ("paper", "lollipop", "scalar", "double_integrator", "cart_pole", "mass_spring", "two_islands")
EXAMPLES += ("lollipop_mask", "two_islands_mask")


class Jacobi(lf.Field):
    """Uses what only JAX arrays can do."""

    needs_Y = False

    def __init__(self, speed=1.0):
        self.speed = speed

    def __call__(self, loop):
        diagonal = jnp.diag(loop.H)

        def divide_row(i, V):
            return V.at[i].divide(diagonal[i])

        return -2 * self.speed * lax.fori_loop(0, len(diagonal), divide_row, loop.M.at[0].add(0.0))


class ModelStep(lf.StepsizeRule):
    needs_Y = True

    def __init__(self, caution=1.0):
        self.caution = float(caution)

    def __call__(self, step):
        loop, V = step.loop, step.direction.at[0].add(0.0)
        eta = -self.caution * jnp.sum(loop.gradient * V) / (2 * jnp.sum(loop.H @ V @ loop.Y * V))
        return lax.cond(step.previous > 0, lambda: eta, lambda: eta / 2)


RUNS = {
    "flow": lambda: lf.integrate(PROBLEM, lf.NaturalGradient(2.5), ts=np.linspace(0, 2, 9)),
    "unstable": lambda: lf.iterate(lf.examples.double_integrator(), lf.Gradient(), [0.9, 1.45], stepsize=0.08),
    "masked": lambda: lf.iterate(PROBLEM, lf.ProjectedGradient(MASK), stepsize="armijo", max_iterations=12),
    "own_field": lambda: lf.iterate(PROBLEM, Jacobi(), stepsize=ModelStep(0.9), max_iterations=6),
}
COMMANDS = {
    "integrate": "integrate double-integrator --flow gradient natural --gamma 1 2",
    "iterate": "iterate two-islands --flow projected --stepsize armijo",
    "compare": "compare scalar --flow quasi-newton",
    "sweep": "sweep paper --n 3 --seeds 0:2 --sigma 0.5 2 --flow natural",
}


def sweep(out):
    fields = ["gradient", "natural", "quasi-newton", lf.ProjectedGradient(MASK), Jacobi(0.5)]
    return lf.sweep({"mine": PROBLEM}, fields, sigma=[0.5, 2], gamma=[1, 2.5], out=out)


def parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for p in inspect.signature(function).parameters.values()
    ]


def _describe(name, value):
    """The parameters of a function, or of a class and its methods. Other members are listed with None."""
    if not callable(value):
        return {name: None}
    if not inspect.isclass(value):
        return {name: parameters(value)}
    is_plain = not issubclass(value, enum.Enum)
    described = {name: parameters(value) if is_plain else None}
    members = {member for base in value.__mro__ if base.__module__ not in ("builtins", "enum") for member in vars(base)}
    fields = {field.name for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
    for member in sorted(members | fields):
        if not member.startswith("_"):
            inner = getattr(value, member, None)
            described[f"{name}.{member}"] = parameters(inner) if inspect.isroutine(inner) and callable(inner) else None
    return described


def interface():
    modules = {"": lf.__all__, "plot.": lf.plot.__all__, "jax.": lf.jax.__all__, "examples.": EXAMPLES}
    described = {}
    for prefix, names in modules.items():
        module = getattr(lf, prefix[:-1]) if prefix else lf
        for name in names:
            described |= _describe(prefix + name, getattr(module, name))
    return described


def flags():
    """For each command and flag: the default, and the choices."""
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        f"{name} {flag}": {"default": action.default, "choices": list(action.choices or [])}
        for name, command in commands.choices.items()
        for action in command._actions
        for flag in action.option_strings
    }


def _keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, prefix)}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in {prefix + name, *_keys(item, f"{prefix}{name}.")}}
    return set()


def outputs(command):
    """The exit status, JSON keys, files and CSV headings of one of COMMANDS."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as printed:
        status = main([*COMMANDS[command].split(), "--json", "--out", folder])
        table = Path(folder, "sweep.csv" if command == "sweep" else "curves.csv")
        return {
            "exit": status,
            "keys": sorted(_keys(json.loads(printed.getvalue()))),
            "files": sorted(path.name for path in Path(folder).iterdir()),
            "headings": table.read_text("utf-8").splitlines()[0].split(","),
        }


def _write(path, entries):
    lines = (f" {json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name, run in RUNS.items():
        run().save(folder / f"{name}.npz")
    sweep(folder / "sweep")
    _write(folder / "interface.json", interface())
    _write(folder / "flags.json", flags())
    _write(folder / "outputs.json", {command: outputs(command) for command in COMMANDS})
