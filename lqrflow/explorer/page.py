"""The text around the explorer's pictures."""

import functools
import html

import numpy as np

from discretize.schemes.choice import SCHEMES
from flows.problem import dynamics_of
from flows.types import Floats
from flows.validation.errors import InputError
from flows.validation.text import shape_text
from lqrflow.explorer import panels
from lqrflow.explorer.landscape import landscape
from lqrflow.explorer.plants import PLANTS
from lqrflow.explorer.scene import Scene, Settings, scene
from lqrflow.explorer.sentences import Verdict, flow_name

LARGEST_SHOWN = 9  # entries of a matrix
REMEMBERED_PAGES = 64
HINTS = {
    "plant": "the cost f sums xᵀQx + uᵀRu over time, from a random initial state x",
    "q": "the price of the state x",
    "r": "the price of the input u",
    "sigma": "the variance of the initial state",
    "gradient": "steepest descent of the cost f",
    "natural": "the gradient over the covariance Y",
    "quasi-newton": "the gradient over Y and the price H",
    "all three": "the three flows, with no iteration",
    "gamma": "the natural field's power of Y",
    "constant": "every step has the size η",
    "paper": "the paper's step, or Armijo's if it has none",
    "armijo": "halve η until the cost falls enough",
    **{name: scheme.summary for name, scheme in SCHEMES.items()},
    "mass": "momentum; 0 is none",
    "eta": "the size of a constant step",
    "rollouts": "trials per gradient; 0 is exact",
}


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


@functools.lru_cache(maxsize=REMEMBERED_PAGES)
def page(settings: Settings) -> str:
    try:
        view = scene(settings)
        verdict, lines, pictures = view.verdict, [_plant_line(view, PLANTS[settings.plant].about)], [landscape(view)]
        if view.flows:
            lines.append(_gain_line(view))
            pictures += [panels.convergence(view), panels.poles(view), panels.response(view)]
    except InputError as error:
        verdict, lines, pictures = Verdict(str(error), "danger"), [], []
    return (
        f'<div class="explorer" data-plant="{html.escape(settings.plant)}">'
        f'<p role="status" class="{verdict.kind}">{html.escape(verdict.sentence)}</p>'
        f'<p>{"<br/>".join(map(html.escape, lines))}</p><div class="panels">{"".join(pictures)}</div></div>'
    )
