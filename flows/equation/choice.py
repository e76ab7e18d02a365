"""The equation of a field."""

from flows.equation.base import Equation
from flows.equation.momentum import MomentumEquation
from flows.fields import Field
from flows.fields.derived import Momentum
from flows.types import Mask


def equation_of(field: Field, free: Mask) -> Equation:
    """`free` has the entries of the gain that both the problem and the field allow."""
    if not isinstance(field, Momentum):
        return Equation(field, free)
    return MomentumEquation(field, free) if field.has_mass else Equation(field.field, free)
