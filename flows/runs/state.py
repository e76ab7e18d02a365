"""For subclasses of `Scheme` that were written after the manual of release 0.3.0."""

from flows.equation.base import Equation


def state_of(equation: Equation) -> Equation:
    return equation
