"""From the argument `stepsize` to a rule that applies to this problem and field."""

from discretize import stepsizes
from discretize.stepsizes import Armijo, Constant, FunctionRule, NaturalStep, RuleLike, Safeguarded, StepsizeRule
from flows.equation.objective import objective_of
from flows.fields import Field, Gradient, NaturalGradient, QuasiNewton
from flows.fields.base import is_estimate
from flows.fields.langevin import has_noise
from flows.problem import Problem
from flows.runtime.strategy import is_ours
from flows.trajectory import is_structured
from flows.validation.errors import InputError

HEWER_STEP = 0.5
NO_PAPER_STEP = "The paper has no stepsize for this case, so Armijo's rule chose the steps."


def paper_rule(problem: Problem, field: Field) -> StepsizeRule:
    """Armijo's rule where the paper has no step, and its step with a safeguard where that is not proven to descend."""
    structured = is_structured(problem, field)
    if problem.order or objective_of(field) is not None:
        return Armijo()
    match field:
        case Gradient() | NaturalGradient(gamma=0) if not stepsizes.why_no_gradient_bound(problem):
            return stepsizes.LipschitzStep() if structured else stepsizes.GradientStep()
        case NaturalGradient(gamma=1):
            return Safeguarded(NaturalStep()) if structured else NaturalStep()
        case QuasiNewton():
            return Safeguarded(Constant(HEWER_STEP)) if structured else Constant(HEWER_STEP)
    return Armijo()


def is_proven_stabilizing(rule: StepsizeRule, problem: Problem, field: Field) -> bool:
    """Whether this is Euler's step of Hewer's iteration, or the paper's natural step. Both lower X itself."""
    if is_structured(problem, field) or not (is_ours(field) and is_ours(rule)):
        return False
    if isinstance(field, QuasiNewton):
        return isinstance(rule, Constant) and rule.eta <= HEWER_STEP
    return isinstance(rule, NaturalStep) and getattr(field, "gamma", None) == 1


def needs_the_model(label: str) -> InputError:
    return InputError(
        f'The stepsize "{label}" would look at the model, which a field from rollouts does not have. Give a number.',
        "stepsize",
    )


def as_rule(stepsize: RuleLike, problem: Problem, field: Field, is_euler: bool = True) -> StepsizeRule:
    """The paper's steps are for forward Euler. Any other scheme gets Armijo's rule in their place."""
    reads_model = isinstance(stepsize, StepsizeRule) and is_ours(stepsize) and not isinstance(stepsize, Constant)
    if is_estimate(field) and (reads_model or str(stepsize).lower() in ("paper", "armijo")):
        raise needs_the_model(getattr(stepsize, "label", str(stepsize)))
    if isinstance(stepsize, type):
        raise InputError(f"stepsize is the class {stepsize.__name__}. Pass an instance of it.", "stepsize")
    if isinstance(stepsize, StepsizeRule):
        rule = stepsize
    elif callable(stepsize):
        rule = FunctionRule(stepsize)
    elif not isinstance(stepsize, str):
        rule = Constant(stepsize)
    elif stepsize.lower() in ("paper", "armijo"):
        rule = paper_rule(problem, field) if stepsize.lower() == "paper" and is_euler else Armijo()
    else:
        raise InputError(
            f'stepsize is {stepsize!r}. Give "paper", "armijo", a positive number, a rule object or a function.',
            "stepsize",
        )
    if has_noise(field) and isinstance(rule, Armijo | Safeguarded):
        raise InputError(
            "Langevin's flow does not descend, so neither the paper nor Armijo's rule has a stepsize for it. Give a "
            "number or a function.",
            "stepsize",
        )
    rule.check(problem, field)
    return rule
