"""Every public name of `lqrflow`. Whatever is listed here stays for good."""

from discretize.compare import Comparison
from discretize.stepsizes import (
    Armijo,
    Constant,
    GradientStep,
    LipschitzStep,
    NaturalStep,
    Step,
    StepsizeRule,
)
from flows.cost import Evaluation, evaluate, hessian
from flows.course import Progress
from flows.errors import InputError, Interrupted
from flows.fields import Field, Gradient, NaturalGradient, ProjectedGradient, QuasiNewton
from flows.loop import ClosedLoop
from flows.masks import graph_mask
from flows.optimum import optimum
from flows.problem import Problem
from flows.rates import asymptotic_rate, fitted_rate, guaranteed_rate
from flows.stabilize import stabilize
from flows.trajectory import Status, Trajectory
from lqrflow.cache import use_compilation_cache
from lqrflow.csv_file import write_curves
from lqrflow.loading.plant import load
from lqrflow.progress import compare, integrate, iterate
from lqrflow.sweeps.run import sweep
from lqrflow.sweeps.table import SweepTable

__all__ = [
    "Armijo",
    "ClosedLoop",
    "Comparison",
    "Constant",
    "Evaluation",
    "Field",
    "Gradient",
    "GradientStep",
    "InputError",
    "Interrupted",
    "LipschitzStep",
    "NaturalGradient",
    "NaturalStep",
    "Problem",
    "Progress",
    "ProjectedGradient",
    "QuasiNewton",
    "Status",
    "Step",
    "StepsizeRule",
    "SweepTable",
    "Trajectory",
    "asymptotic_rate",
    "compare",
    "evaluate",
    "fitted_rate",
    "graph_mask",
    "guaranteed_rate",
    "hessian",
    "integrate",
    "iterate",
    "load",
    "optimum",
    "stabilize",
    "sweep",
    "use_compilation_cache",
    "write_curves",
]
