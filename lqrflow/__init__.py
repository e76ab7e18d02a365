"""Policy-gradient flows and their iterations for LQR. This package is the front door.

    _public    every public name; most come from the packages `flows` and `discretize`
    examples   plants to try
    loading/   plants from files
    plot/      pictures
    sweeps/    grids of flows
    ensembles/ one field from many starts
    cli/       the `lqrflow` command
    explorer/  the live explorer
    jax        differentiable pieces for JAX programs
    console, progress   printing, and the progress bar
    cache, csv_file     the compilation cache, and CSV output
    export     a plant for python-control and MATLAB

Names are imported on first use, so that `import lqrflow` and `lqrflow --help` are instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.4.0"

_SUBMODULES = ("examples", "jax", "plot")

if TYPE_CHECKING:  # with a `__getattr__` in sight, a type checker would accept any name
    from lqrflow import examples as examples
    from lqrflow import jax as jax
    from lqrflow import plot as plot
    from lqrflow._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return import_module(f"lqrflow.{name}")
        if not name.startswith("_") or name == "__all__":
            public = import_module("lqrflow._public")
            if name in (*public.__all__, "__all__"):
                return globals().setdefault(name, getattr(public, name))
        raise AttributeError(f"module 'lqrflow' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted([*__getattr__("__all__"), *_SUBMODULES, "__version__"])
