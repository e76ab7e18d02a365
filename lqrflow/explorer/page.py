"""The text around the explorer's pictures."""

import functools
import html
from collections.abc import Callable
from typing import Any

import numpy as np

from discretize.schemes.choice import SCHEMES
from flows.problem import dynamics_of
from flows.types import Floats
from flows.validation.errors import InputError
from flows.validation.text import shape_text
from lqrflow.explorer import panels
from lqrflow.explorer.landscape import landscape
from lqrflow.explorer.plants import PLANTS
from lqrflow.explorer.scene import ALL, Scene, Settings, scene
from lqrflow.explorer.sentences import Verdict, cause_in, flow_name

LARGEST_SHOWN = 9  # entries of a matrix
REMEMBERED_PAGES = 64
HINTS = {
    "plant": "the cost f sums xᵀQx + uᵀRu over time",
    "q": "the price of the state x",
    "r": "the price of the input u",
    "sigma": "the variance of the initial state",
    "gradient": "steepest descent of the cost f",
    "natural": "the gradient over the covariance Y",
    "quasi-newton": "the gradient over Y and the price H",
    "all three": "the three flows, with no iteration",
    "gamma": "the power of the state covariance Y",
    "constant": "every step has the size η",
    "paper": "the paper's step, or else Armijo's",
    "armijo": "halve η until the cost falls enough",
    **{name: scheme.summary for name, scheme in SCHEMES.items()},
    "mass": "momentum; 0 is none",
    "eta": "the size of a constant step",
    "rollouts": "trials per gradient; 0 is exact",
    "temperature": "the temperature of noise in the steps",
}
CHOICES = ("field", "scheme", "rule")  # the hint of these is that of their value


def controls(elements: dict[str, Any]) -> str:
    """marimo's elements by their names in `Settings`, each with its hint. One that does nothing just now is dimmed."""
    field, rule = elements["field"].value, elements["rule"].value
    idle = {} if field in ("natural", ALL) else {"gamma": "only the natural field has a γ"}
    idle |= {} if rule == "constant" else {"eta": "not used: the rule chooses η"}
    if field == ALL:
        idle |= dict.fromkeys(("scheme", "rule", "eta", "rollouts", "temperature"), "not used: there is no iteration")
    cells = []
    for name, element in elements.items():
        hint = idle.get(name) or HINTS[element.value if name in CHOICES else name]
        cells.append(f'<div class="{"idle" if name in idle else ""}">{element}<small>{hint}</small></div>')
    return f'<div class="controls">{"".join(cells)}</div>'


def _matrix(name: str, Z: Floats) -> str:
    if Z.size > LARGEST_SHOWN:
        return f"{name} is a {shape_text(Z.shape)} matrix"
    rows = "; ".join("\N{EN SPACE}".join(f"{z + 0:.3g}" for z in row) for row in np.atleast_2d(Z))
    return f"{name} = [{rows}]".replace("-", "−")


def _plant_line(view: Scene, about: str) -> str:
    problem = view.problem
    equation = dynamics_of(problem).words.equation
    matrices = [_matrix(name, Z) for name in "ABC" if (Z := getattr(problem, name)) is not None]
    return f"{about} {equation} with u = −K{'x' if problem.C is None else 'Cx'}, where {', '.join(matrices)}."


def _gain_line(view: Scene) -> str:
    flow = view.flows[0]
    costs = [f"f = {flow.measure(K).cost:.5g}" for K in (flow.K[0], flow.gain)]
    if flow.gain.size > LARGEST_SHOWN:
        entries = f"K has {flow.gain.size} entries, too many to show."
        return f"{entries} The cost is {costs[0]} at the start, and {costs[1]} at the end of the {flow_name(flow)}."
    first, last = (f"{_matrix('K', K)} and the cost is {f}" for K, f in zip((flow.K[0], flow.gain), costs, strict=True))
    return f"At the start {first}. At the end of the {flow_name(flow)} {last}."


def _picture(draw: Callable[[Scene], str], view: Scene) -> str:
    """One that fails takes no other away."""
    try:
        return draw(view)
    except Exception as error:
        cause = "the closed loop is too near the edge of stability" if isinstance(error, InputError) else repr(error)
        return f'<figure class="failed">This picture cannot be drawn: {html.escape(cause)}.</figure>'


@functools.lru_cache(maxsize=REMEMBERED_PAGES)
def page(settings: Settings) -> str:
    try:
        view = scene(settings)
        verdict, lines = view.verdict, [_plant_line(view, PLANTS[settings.plant].about)]
        lines += [_gain_line(view)] if view.flows else []
        beside = (panels.convergence, panels.poles, panels.response) if view.flows else ()
        pictures = [_picture(draw, view) for draw in (landscape, *beside)]
    except InputError as error:
        verdict, lines, pictures = Verdict(cause_in(str(error)), "danger"), [], []
    return (
        f'<div class="explorer" data-plant="{html.escape(settings.plant)}">'
        f'<p role="status" class="{verdict.kind}">{html.escape(verdict.sentence)}</p>'
        f'<p>{"<br/>".join(map(html.escape, lines))}</p><div class="panels">{"".join(pictures)}</div></div>'
    )
