"""Every public name of `lqrflow`. Whatever is listed here stays for good."""

from discretize.compare import Comparison
from discretize.model_free import ModelFree
from discretize.rollouts import estimate_gradient
from discretize.stepsizes import Armijo, Constant, GradientStep, LipschitzStep, NaturalStep, Step, StepsizeRule
from flows.analysis.evaluate import Evaluation, evaluate, hessian
from flows.analysis.margins import margins
from flows.analysis.response import Response, simulate
from flows.analysis.stability import mean_square_radius
from flows.arrival import arrival_time
from flows.closed_loop import ClosedLoop
from flows.design.optimum import Optimum, optimum
from flows.design.random_gains import random_gains
from flows.design.sparse.sparsity import SparsityPath
from flows.design.stabilize import stabilize
from flows.equation.vector_field import VectorField
from flows.fields import Field, Gradient, NaturalGradient, Newton, ProjectedGradient, QuasiNewton
from flows.fields.base import StatefulField
from flows.fields.derived import Modified, Momentum
from flows.fields.langevin import Langevin
from flows.problem import Problem
from flows.rates import asymptotic_rate, fitted_rate, guaranteed_rate
from flows.runs.run import Progress
from flows.trajectory import Status, Trajectory
from flows.validation.errors import InputError, Interrupted
from flows.validation.masks import graph_mask
from flows.vector_field import vector_field
from lqrflow.cache import use_compilation_cache
from lqrflow.csv_file import write_curves
from lqrflow.ensembles.ensemble import Ensemble
from lqrflow.ensembles.run import ensemble
from lqrflow.export import to_control
from lqrflow.loading.plant import load
from lqrflow.progress import compare, integrate, iterate, sparsity_path
from lqrflow.sweeps.run import sweep
from lqrflow.sweeps.table import SweepTable

__all__ = [
    "Armijo",
    "ClosedLoop",
    "Comparison",
    "Constant",
    "Ensemble",
    "Evaluation",
    "Field",
    "Gradient",
    "GradientStep",
    "InputError",
    "Interrupted",
    "Langevin",
    "LipschitzStep",
    "ModelFree",
    "Modified",
    "Momentum",
    "NaturalGradient",
    "NaturalStep",
    "Newton",
    "Optimum",
    "Problem",
    "Progress",
    "ProjectedGradient",
    "QuasiNewton",
    "Response",
    "SparsityPath",
    "StatefulField",
    "Status",
    "Step",
    "StepsizeRule",
    "SweepTable",
    "Trajectory",
    "VectorField",
    "arrival_time",
    "asymptotic_rate",
    "compare",
    "ensemble",
    "estimate_gradient",
    "evaluate",
    "fitted_rate",
    "graph_mask",
    "guaranteed_rate",
    "hessian",
    "integrate",
    "iterate",
    "load",
    "margins",
    "mean_square_radius",
    "optimum",
    "random_gains",
    "simulate",
    "sparsity_path",
    "stabilize",
    "sweep",
    "to_control",
    "use_compilation_cache",
    "vector_field",
    "write_curves",
]
