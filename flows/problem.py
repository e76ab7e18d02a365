"""The validated LQR problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flows.dynamics.base import Dynamics, measure_of
from flows.dynamics.continuous import Continuous
from flows.dynamics.discrete import Discrete
from flows.dynamics.noisy import Noisy
from flows.lazy import remembered
from flows.notebook import facts_table
from flows.numerics.spectra import extreme_eigenvalues, is_definite
from flows.plant import Plant, with_controller
from flows.structure import structure_of
from flows.types import Floats, Mask
from flows.validation import arrays, controllers, masks, systems, weights
from flows.validation.errors import InputError
from flows.validation.noise import Terms, noise_terms
from flows.validation.text import counted, time_base_text

MATRIX_NAMES = ("A", "B", "Q", "R", "N", "Sigma")
KEYWORDS = ("dt", "discount", "states", "inputs")  # those that are no arrays
ARGUMENTS = (*MATRIX_NAMES, *KEYWORDS, "C", "mask", "noise", "sensor_noise", "order", "outputs")
FEW_STATES = 8  # up to this many states, skipping a product gains too little for a second compiled program


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Problem:
    """Minimize f(K) = Tr(XΣ) for the feedback u = −Kx, and the stage cost xᵀQx + uᵀRu + 2xᵀNu.

    The plant is x⁺ = Ax + Bu, or with `dt=0` it is ẋ = Ax + Bu, and the stage cost is integrated. A number or
    a vector given for Q, R or Sigma is a diagonal. Every argument is an attribute; the matrices are read-only copies.

    A matrix may be a list, an array of any real type, a sparse matrix, a data frame or a SymPy matrix of numbers.
    A weight need be symmetric and semidefinite only up to rounding: each entry may be off by 4e-11 times the diagonal
    entries in its row and column, or 2e-5 times in float32, plus the rounding of the largest entry.

    Args:
        A, B: the plant, n×n and n×m.
        Q, R: the weights of the state and the input. R must be positive definite.
        N: the cross term, n×m. Q − NR⁻¹Nᵀ must be positive semidefinite.
        Sigma: Σ, the covariance of the initial state. It must be positive semidefinite.
        dt: as in python-control, 0 is continuous time, and True or the period is discrete time.
        discount: β. The stage cost at time t counts βᵗ times, with t in steps or in the plant's unit of time.
        C: what is measured, p×n. The feedback is then u = −KCx, with K of shape m×p.
        mask: an array of K's shape, nonzero where K is free, or a networkx graph (see `graph_mask`).
        noise: pairs (Aᵢ, Bᵢ), either of which may be None. They add wᵢ(Aᵢx + Bᵢu) to x⁺, where the wᵢ are
            independent, with mean 0 and variance 1. Stable then means in mean square. For discrete time only.
        sensor_noise: V, the covariance of white noise v in y = Cx + v, given like Sigma. Σ is then that of a white
            disturbance, and f the mean stage cost. In continuous time it needs an order.
        order: q, the number of the controller's own states ξ. Then [u; ξ′] = −K[y; ξ], and K is (m + q)×(p + q).
        states, inputs, outputs: their names. The outputs are the p signals that are fed back.

    Example:
        >>> lf.Problem(A=[[0, 1], [0, 0]], B=[0, 1], Q=[10, 1], R=0.1, dt=0, states=["position", "speed"])
        Problem(n=2, m=1, continuous time)
    """

    A: Floats  # (n, n)
    B: Floats  # (n, m)
    Q: Floats  # (n, n)
    R: Floats  # (m, m)
    N: Floats  # (n, m)
    Sigma: Floats  # (n, n)
    dt: float | bool
    discount: float
    C: Floats | None  # (p, n)
    mask: Mask | None  # (m, p)
    noise: Terms | None  # ((n, n), (n, m)) for each term
    sensor_noise: Floats | None  # (p, p)
    order: int
    states: tuple[str, ...] | None
    inputs: tuple[str, ...] | None
    outputs: tuple[str, ...] | None

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None = None,  # needed; the default only lets Problem(sys) get a clear answer
        Q: ArrayLike = 1,
        R: ArrayLike = 1,
        N: ArrayLike | None = None,
        Sigma: ArrayLike = 1,
        *,
        dt: float | bool = True,
        discount: float = 1.0,
        C: ArrayLike | None = None,
        mask: Any = None,
        noise: Sequence[tuple[ArrayLike | None, ArrayLike | None]] | None = None,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        sensor_noise: ArrayLike | None = None,
        order: int = 0,
        outputs: Sequence[str] | None = None,
    ) -> None:
        A, B = systems.plant_matrices(A, B)
        n, m = B.shape
        matrices = A, B, *weights.checked_weights(Q, R, N, Sigma, n, m)
        for matrix in matrices:
            matrix.flags.writeable = False
        C = None if C is None else systems.output_matrix(C, n)
        p, order = n if C is None else len(C), controllers.controller_order(order, n)
        mask = None if mask is None else masks.shaped_mask(mask, (m + order, p + order))
        vars(self).update(
            zip(MATRIX_NAMES, matrices, strict=True),
            dt=systems.time_base(dt),
            discount=systems.discount_factor(discount),
            C=C,
            mask=mask,
            noise=noise_terms(noise, n, m, systems.time_base(dt)),
            states=systems.signal_names("states", states, n),
            inputs=systems.signal_names("inputs", inputs, m),
            outputs=systems.signal_names("outputs", outputs, p),
            sensor_noise=controllers.sensor_covariance(sensor_noise, p),
            order=order,
        )
        V = sensor_noise_of(self)
        if V is None:
            weights.check_excites(self.Sigma)
        if order or V is not None:
            controllers.check_supported("order" if order else "sensor_noise", bool(self.noise), self.discount)
        if V is not None and not self.dt:
            controllers.check_white_noise_is_filtered(V, mask, m, order)

    @classmethod
    def from_continuous(
        cls,
        A: ArrayLike,
        B: ArrayLike,
        Q: ArrayLike = 1,
        R: ArrayLike = 1,
        N: ArrayLike | None = None,
        Sigma: ArrayLike = 1,
        *,
        sample_time: float = 0.01,
        **keywords: Any,
    ) -> Problem:
        """Sample ẋ = Ax + Bu by zero-order hold. To keep a plant in continuous time, use `Problem(A, B, dt=0)`.

        Args:
            A, B: the plant in continuous time.
            Q, R, N, Sigma, keywords: as in `Problem`. Weights, noise and discount are per step, and stay as given.
            sample_time: the period, in the plant's unit of time.

        Example:
            >>> lf.Problem.from_continuous([[0, 1], [0, 0]], [0, 1], sample_time=0.1).A
            array([[1. , 0.1],
                   [0. , 1. ]])
        """
        _check_no_dt(keywords)
        return cls(*systems.zero_order_hold(A, B, sample_time), Q, R, N, Sigma, dt=float(sample_time), **keywords)

    @classmethod
    def from_system(
        cls,
        sys: Any,
        Q: ArrayLike = 1,
        R: ArrayLike = 1,
        N: ArrayLike | None = None,
        Sigma: ArrayLike = 1,
        *,
        sample_time: float | None = None,
        output_feedback: bool = False,
        **keywords: Any,
    ) -> Problem:
        """The problem for a state-space system of python-control or scipy.signal, with its time base and names.

        Args:
            sys: the system, or the tuple (A, B, C, D, dt) of `scipy.signal.cont2discrete`.
            Q, R, N, Sigma, keywords: as in `Problem`.
            sample_time: the period at which to sample a continuous system. Without it, that stays continuous.
            output_feedback: feed back only the system's outputs, y = Cx. Its D must be zero. `sensor_noise` or
                `order` implies it, unless you pass a C of your own, or C=None for all states.

        Example:
            >>> from scipy.signal import StateSpace
            >>> lf.Problem.from_system(StateSpace(-1, 1, 1, 0), R=2)
            Problem(n=1, m=1, continuous time)
        """
        _check_no_dt(keywords)
        has_sensors = keywords.get("sensor_noise") is not None or np.any(keywords.get("order"))
        A, B, dt, parts = systems.system_parts(sys, output_feedback or bool(has_sensors and "C" not in keywords))
        if "C" in keywords:
            parts.pop("outputs", None)
        if not dt and sample_time is not None:
            return cls.from_continuous(A, B, Q, R, N, Sigma, sample_time=sample_time, **parts | keywords)
        systems.check_not_resampled("sys", dt, sample_time)
        return cls(A, B, Q, R, N, Sigma, dt=dt, **parts | keywords)

    def replace(self, **changes: Any) -> Problem:
        """This problem with some arguments changed, as in `problem.replace(Sigma=2)`. A new `dt` does not resample."""
        kept = {name: getattr(self, name) for name in ARGUMENTS}
        if "C" in changes:  # the names were those of other signals
            del kept["outputs"]
        return Problem(**kept | changes)

    @property
    def n(self) -> int:
        """The number of states."""
        return self.B.shape[0]

    @property
    def m(self) -> int:
        """The number of inputs."""
        return self.B.shape[1]

    @property
    def p(self) -> int:
        """The number of signals that are fed back, which are the outputs or else the states."""
        return self.n if self.C is None else len(self.C)

    def __repr__(self) -> str:
        parts = [f"n={self.n}", f"m={self.m}"]
        parts += [] if self.C is None else [f"p={self.p}"]
        parts += [f"order={self.order}"] if self.order else []
        parts += [] if sensor_noise_of(self) is None else ["noisy sensors"]
        parts += [] if self.mask is None else [f"{self.mask.sum()} free entries"]
        parts += [counted(len(self.noise), "noise term")] if self.noise else []
        parts += ["with a cross term"] if self.N.any() else []
        parts += [] if self.dt is True else [f"dt={self.dt:g}" if self.dt else "continuous time"]
        parts += [f"discount={self.discount:g}"] if self.discount < 1 else []
        return f"Problem({', '.join(parts)})"

    def _repr_html_(self) -> str:
        dynamics = dynamics_of(self)
        rows = {"time base": time_base_text(self.dt)}
        rows |= {name: ", ".join(names) for name in ("states", "inputs", "outputs") if (names := getattr(self, name))}
        rows[f"open-loop {dynamics.words.measure_name}"] = f"{measure_of(dynamics, self.A):.6g}"
        for name in ("Q", "R", "Sigma"):
            values = np.linalg.eigvalsh(getattr(self, name))
            rows[f"eigenvalues of {name}"] = f"{values[0]:.3g} to {values[-1]:.3g}"
        return facts_table(repr(self), rows)


@remembered
def dynamics_of(problem: Problem) -> Dynamics:
    """With no discount."""
    terms = [(A, B) for A, B in problem.noise or () if A.any() or B.any()]
    return Noisy(*map(np.array, zip(*terms, strict=True))) if terms else dynamics_for(problem.dt)


@remembered
def plant_of(problem: Problem) -> Plant:
    def unless_identity(S: Floats) -> Floats | None:
        return None if problem.n > FEW_STATES and np.array_equal(S, np.eye(len(S))) else S

    check_problem(problem)
    N, C, mask = problem.N if problem.N.any() else None, problem.C, problem.mask
    plant = Plant(dynamics_of(problem), problem.A, problem.B, problem.Q, unless_identity(problem.R), N, problem.Sigma)
    if problem.discount < 1:
        plant = plant.relaxed(relaxation_of(problem))
    plant = plant._replace(B=unless_identity(plant.B))
    if has_controller(problem):
        return with_controller(plant, sensors_of(problem), mask, sensor_noise_of(problem), problem.order)
    is_free = C is None and (mask is None or mask.all())
    return plant if is_free else plant._replace(structure=structure_of(C, mask, (problem.m, problem.p)))


def relaxation_of(problem: Problem) -> Any:
    """The factor, or in continuous time the shift, that its discount applies to each pole."""
    return dynamics_of(problem).discounting.relaxation(np.float64(problem.discount))


def undiscounted_plant(problem: Problem) -> Plant:
    """The one whose state really moves."""
    plant = plant_of(problem)
    return plant if problem.discount == 1 else plant._replace(dynamics=dynamics_of(problem), A=problem.A, B=problem.B)


def unstructured(problem: Problem) -> Problem:
    is_free = problem.C is None and problem.mask is None and not has_controller(problem)
    return problem if is_free else _without_structure(problem)


@remembered
def _without_structure(problem: Problem) -> Problem:
    return _with_structure(problem, C=None, mask=None, sensor_noise=None, order=0, outputs=None)


@remembered
def copy_of(problem: Problem) -> Problem:
    """An equal problem for results to refer to. This one's optimum is remembered only as long as it lives."""
    return _with_structure(problem)


def _with_structure(problem: Problem, **structure: Any) -> Problem:
    """`replace`, without checking the matrices again."""
    other = object.__new__(Problem)
    vars(other).update({name: getattr(problem, name) for name in ARGUMENTS}, **structure)
    return other


def with_mask(problem: Problem, mask: Mask | None) -> Problem:
    """The problem with only those of its entries free that this mask frees too."""
    if mask is None:
        return problem
    masks.check_mask(mask, gain_shape(problem))
    return _with_structure(problem, mask=mask if problem.mask is None else masks.as_mask(mask & problem.mask))


def with_order(problem: Problem, order: int) -> Problem:
    """For a problem with no mask."""
    return problem if order == problem.order else _with_structure(problem, order=order)


def sensors_of(problem: Problem) -> Floats:
    return np.eye(problem.n) if problem.C is None else problem.C


def state_names(problem: Problem) -> list[str]:
    """The plant's, and then the controller's."""
    own = problem.states or [f"x{i + 1}" for i in range(problem.n)]
    return [*own, *(f"ξ{i + 1}" for i in range(problem.order))]


def input_names(problem: Problem) -> list[str]:
    return list(problem.inputs or (f"u{i + 1}" for i in range(problem.m)))


def gain_names(problem: Problem) -> tuple[str, list[str], list[str]]:
    """How the gain acts, and the names of its rows and its columns."""
    signal, prime = "x" if problem.C is None else "y", "+" if problem.dt else "'"
    states, own = state_names(problem)[: problem.n], state_names(problem)[problem.n :]
    measured = states if problem.C is None else problem.outputs or [f"y{i + 1}" for i in range(problem.p)]
    law = f"[u; ξ{prime}] = -K[{signal}; ξ]" if own else f"u = -K{signal}"
    return law, [*input_names(problem), *(name + prime for name in own)], [*measured, *own]


def sensor_noise_or_zero(problem: Problem) -> Floats:
    return np.zeros((problem.p, problem.p)) if problem.sensor_noise is None else problem.sensor_noise


def sensor_noise_of(problem: Problem) -> Floats | None:
    """V, unless it is zero."""
    V = problem.sensor_noise
    return V if V is not None and V.any() else None


def has_controller(problem: Problem) -> bool:
    """Whether the feedback is more than a gain on exact signals."""
    return problem.order > 0 or sensor_noise_of(problem) is not None


def gain_shape(problem: Problem) -> tuple[int, int]:
    return problem.m + problem.order, problem.p + problem.order


def full_state_gain(problem: Problem, K: Floats) -> Floats | None:
    """The gain on the plant's state that acts as K does. A controller with states of its own has none."""
    return None if problem.order else plant_of(problem).state_gain(K)


def dynamics_for(dt: float | bool) -> Dynamics:
    return Discrete() if dt else Continuous()


def _check_no_dt(keywords: dict[str, Any]) -> None:
    if "dt" in keywords:
        raise InputError("dt follows from the other arguments here. Leave it out, or use Problem.", "dt")


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem is a {type(problem).__name__}. Build one with Problem(A, B), Problem.from_system or load.",
            "problem",
        )


def as_gain(problem: Problem, name: str, value: ArrayLike) -> Floats:
    """A gain of the problem's structure."""
    meaning = "inputs × states" if problem.C is None else "inputs × outputs"
    K = arrays.gain(name, value, gain_shape(problem), f"{meaning}, each plus the order" if problem.order else meaning)
    if problem.mask is not None:
        masks.check_on_mask(name, K, problem.mask)
    if problem.sensor_noise is not None and (stray := np.argwhere((K != 0) & ~plant_of(problem).free)).size:
        i, j = stray[0]
        raise InputError(
            f"{name}[{i}, {j}] = {K[i, j]:g} feeds a noisy sensor directly to an input, which in continuous time "
            "costs without bound. Set such entries to zero.",
            name,
        )
    return K


def state_weight_floor(problem: Problem) -> float:
    """q = λ₁(Q − NR⁻¹Nᵀ), and exactly 0 where that matrix is singular to rounding."""
    Q, R, N = problem.Q, problem.R, problem.N
    if not N.any():
        return extreme_eigenvalues(Q)[0] if is_definite(Q) else 0.0
    if not is_definite(np.block([[Q, N], [N.T, R]])):
        return 0.0
    return extreme_eigenvalues(Q - N @ np.linalg.solve(R, N.T))[0]


def excitation_floor(problem: Problem) -> float:
    """s = λ₁(Σ), and exactly 0 where Σ is singular to rounding. It is so on a controller's states."""
    Sigma = plant_of(problem).Sigma
    return extreme_eigenvalues(Sigma)[0] if is_definite(Sigma) else 0.0
