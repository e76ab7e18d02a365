"""From the argument `solver` to one of our three choices, or to a method of SciPy or diffrax."""

import inspect
import sys
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from flows.runtime.backend import Backend
from flows.validation.errors import InputError

OUR_NAMES = ("auto", "explicit", "stiff")
SCIPY_NAMES = ("RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")
DIFFRAX_NAMES = (
    *("Heun", "Midpoint", "Ralston", "Bosh3", "Tsit5", "Dopri5", "Dopri8"),
    *("ImplicitEuler", "Kvaerno3", "Kvaerno4", "Kvaerno5", "KenCarp3", "KenCarp4", "KenCarp5", "Sil3"),
)
SOLVER_NAMES = (*OUR_NAMES, *SCIPY_NAMES, *DIFFRAX_NAMES)
MOST_DENSE_ROWS = 2500  # of a Jacobian: 50 MB, and a second for each factorization


@dataclass(frozen=True)
class Method:
    """Another library's solver. It runs from start to end, with no other taking over."""

    name: str
    solver: Any  # a class of SciPy, or an instance of diffrax
    backend: Backend
    is_implicit: bool
    options: str = ""  # in words, unless the name says all

    def __str__(self) -> str:
        return self.name

    def check_fits(self, unknowns: int) -> None:
        if self.is_implicit and unknowns > MOST_DENSE_ROWS:
            raise InputError(
                f"The solver {self.name} forms a dense Jacobian, which here has {unknowns:,} rows and columns. The "
                f'limit is {MOST_DENSE_ROWS:,}. Use the solver "stiff", which does without, or an explicit one.',
                "solver",
            )


def as_solver(solver: Any) -> str | Method:
    if isinstance(solver, str):
        name = next((name for name in SOLVER_NAMES if name.lower() == solver.lower()), None)
        if name is None:
            fixed = "Steps of a fixed size, such as Euler's, are an iteration: use iterate."
            raise InputError(f"solver is {solver!r}. Choose among {', '.join(SOLVER_NAMES)}. {fixed}", "solver")
        if name in OUR_NAMES:
            return name
        solver = getattr(import_module("scipy.integrate" if name in SCIPY_NAMES else "diffrax"), name)
    kind = solver if isinstance(solver, type) else type(solver)
    if isinstance(solver, type) and _derives_from(kind, "scipy.integrate", "OdeSolver"):
        return Method(kind.__name__, kind, Backend.numpy, _takes_a_jacobian(kind))
    if _derives_from(kind, "diffrax", "AbstractSolver"):
        return _of_diffrax(_instance(kind) if solver is kind else solver)
    raise InputError(
        f'solver is {solver!r:.60}. Give a name such as "Radau", a solver class of scipy.integrate, or a solver of '
        "diffrax such as diffrax.Tsit5().",
        "solver",
    )


def _derives_from(kind: type, module: str, base: str) -> bool:
    return module in sys.modules and issubclass(kind, getattr(sys.modules[module], base))


def _takes_a_jacobian(kind: type) -> bool:
    return any("jac" in inspect.signature(base).parameters for base in kind.__mro__[:-1])


def _instance(kind: type) -> Any:
    try:
        return kind()
    except TypeError as error:
        raise InputError(f"The solver {kind.__name__} needs arguments. Pass an instance of it.", "solver") from error


def _of_diffrax(solver: Any) -> Method:
    import diffrax

    name = type(solver).__name__
    if isinstance(solver, diffrax.AbstractWrappedSolver):
        name = f"{name}({type(solver.solver).__name__})"
    if not isinstance(solver, diffrax.AbstractAdaptiveSolver):
        raise InputError(
            f"The solver {name} has no error estimate, so it cannot adapt its steps. Use an adaptive one such as "
            "Tsit5, or wrap it in diffrax.HalfSolver. For fixed steps, use iterate with a scheme.",
            "solver",
        )
    if solver.term_structure not in (diffrax.AbstractTerm, diffrax.ODETerm) and not is_implicit_explicit(solver):
        raise InputError(
            f"The solver {name} is for an equation with noise or with several parts, and a flow is a plain ODE. "
            "Use one such as Tsit5 or Kvaerno5. For Langevin's flow, leave out the solver.",
            "solver",
        )
    options = "" if name in DIFFRAX_NAMES and repr(type(solver)()) == repr(solver) else " ".join(repr(solver).split())
    is_implicit = isinstance(solver, diffrax.AbstractImplicitSolver)
    return Method(name, _with_chord_iteration(solver), Backend.jax, is_implicit, options)


def is_implicit_explicit(solver: Any) -> bool:
    """Whether this solver of diffrax takes two terms, of which it treats the second implicitly."""
    import diffrax

    return isinstance(getattr(getattr(solver, "solver", solver), "tableau", None), diffrax.MultiButcherTableau)


def _with_chord_iteration(solver: Any) -> Any:
    """In place of the default root finder, which gives up after two iterations, and so rejects every other step."""
    import diffrax
    import jax
    import optimistix

    default, chord = diffrax.Kvaerno3().root_finder, diffrax.with_stepsize_controller_tols(optimistix.Chord)()

    def is_default(part: Any) -> bool:
        return isinstance(part, diffrax.VeryChord) and repr(part) == repr(default)

    return jax.tree.map(lambda part: chord if is_default(part) else part, solver, is_leaf=is_default)
