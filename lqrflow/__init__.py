"""Policy-gradient flows and their iterations for discrete-time LQR.

Names are imported on first use, so that `import lqrflow` and `lqrflow --help` do not load JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from lqrflow._public import *  # noqa: F403

_SUBMODULES = ("examples", "jax", "plot")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"lqrflow.{name}")
    if not name.startswith("_") or name == "__all__":
        public = import_module("lqrflow._public")
        if name in (*public.__all__, "__all__"):
            return globals().setdefault(name, getattr(public, name))
    raise AttributeError(f"module 'lqrflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__getattr__("__all__"), *_SUBMODULES, "__version__"])
