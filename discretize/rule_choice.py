"""From the argument `stepsize` to a rule that applies to this problem and field."""

from discretize.stepsizes import Armijo, Constant, GradientStep, LipschitzStep, NaturalStep, StepsizeRule
from flows.fields import (
    DerivedField,
    Field,
    Gradient,
    NaturalGradient,
    Newton,
    ProjectedGradient,
    QuasiNewton,
    is_estimate,
)
from flows.problem import Problem, plant_of
from flows.runtime.strategy import is_built_in
from flows.validation.errors import InputError


def paper_rule(problem: Problem, field: Field) -> StepsizeRule:
    if plant_of(problem).turns is not None:
        return Armijo()  # none of the paper's steps is safe for a controller with states
    match field:
        case ProjectedGradient():
            return LipschitzStep()
        case Gradient() | NaturalGradient(gamma=0):
            return GradientStep() if plant_of(problem).structure is None else LipschitzStep()
        case NaturalGradient(gamma=1):
            return NaturalStep()
        case QuasiNewton():
            return Constant(0.5)
        case Newton() | DerivedField():
            return Armijo()  # the paper has none. This takes the full step wherever that is safe
    raise InputError(
        f'The paper has no stepsize for the field "{field.label}". Use the stepsize "armijo", or a number.',
        "stepsize",
    )


def needs_the_model(label: str) -> InputError:
    return InputError(
        f'The stepsize "{label}" would look at the model, which a field from rollouts does not have. Give a number.',
        "stepsize",
    )


def as_rule(
    stepsize: str | float | StepsizeRule, problem: Problem, field: Field, scheme: str = "euler"
) -> StepsizeRule:
    """The paper's steps are for forward Euler. Any other scheme gets Armijo's rule in their place."""
    is_ours = isinstance(stepsize, StepsizeRule) and is_built_in(stepsize) and not isinstance(stepsize, Constant)
    if is_estimate(field) and (is_ours or str(stepsize).lower() in ("paper", "armijo")):
        raise needs_the_model(getattr(stepsize, "label", str(stepsize)))
    if isinstance(stepsize, StepsizeRule):
        rule = stepsize
    elif not isinstance(stepsize, str):
        rule = Constant(stepsize)
    elif stepsize.lower() in ("paper", "armijo"):
        rule = paper_rule(problem, field) if (stepsize.lower(), scheme) == ("paper", "euler") else Armijo()
    else:
        raise InputError(
            f'stepsize is {stepsize!r}. Give "paper", "armijo", a positive number or a rule object.', "stepsize"
        )
    rule.check(problem, field)
    return rule
