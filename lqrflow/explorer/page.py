"""The text and the layout around the explorer's pictures."""

import html

import numpy as np

from flows.numerics.types import Floats
from flows.validation.errors import InputError
from flows.validation.text import shape_text
from lqrflow.explorer import panels
from lqrflow.explorer.plants import PLANTS
from lqrflow.explorer.scene import Scene, Settings, scene

LARGEST_SHOWN = 9  # entries of a matrix
TINTS = {"success": "#009E73", "warn": "#E69F00", "danger": "#D55E00"}
HINTS = {
    "gradient": "steepest descent of the cost f",
    "natural": "the gradient, divided by the state covariance Y",
    "quasi-newton": "also divided by the input's price H",
    "all three": "the three flows, with no iteration",
    "gamma": "the power of Y in the natural field",
    "q": "the price of the state",
    "r": "the price of the input",
    "sigma": "the variance of the initial state",
    "constant": "every step has the size η",
    "paper": "the step that the paper proves safe",
    "armijo": "halve the step until the cost falls enough",
    "eta": "the size of a constant step",
    "rollouts": "per estimate of the gradient; 0 is exact",
}
STYLE = """
.explorer { background: white; color: black; font: 14px/1.3 sans-serif }
.explorer p { margin: 0 0 4px }
.explorer [role=status] { font-size: 17px; min-height: 26px; padding: 2px 10px }
.explorer .panels { display: grid; grid-template: auto auto / 2fr 1fr 1fr; gap: 0 12px }
.explorer figure { margin: 0; min-width: 0; text-align: center }
.explorer figure > svg { width: 100%; display: block }
.explorer figure:nth-child(1) { grid-row: span 2 }
.explorer figure:nth-child(2) { grid-column: span 2 }
.explorer [data-view] { cursor: crosshair }
.explorer figcaption span { display: inline-flex; align-items: center; gap: 3px; margin: 0 5px; font-size: 13px }
.explorer figcaption svg { width: 22px; height: 20px }
"""


def hint(name: str) -> str:
    return f'<div style="font: 12px/1.1 sans-serif; opacity: 0.7">{HINTS[name]}</div>'


def _matrix(name: str, Z: Floats) -> str:
    if Z.size > LARGEST_SHOWN:
        return f"{name} is {shape_text(Z.shape)}"
    rows = "; ".join("\N{EN SPACE}".join(f"{z + 0:.3g}" for z in row) for row in np.atleast_2d(Z))
    return f"{name} = [{rows}]".replace("-", "−")


def _facts(view: Scene, about: str) -> list[str]:
    problem = view.problem
    equation = ("x⁺" if problem.dt else "ẋ") + " = Ax + Bu" + " + noise" * bool(problem.noise)
    matrices = [_matrix(name, Z) for name in "ABC" if (Z := getattr(problem, name)) is not None]
    lines = [f"{about} {equation} with u = −K{'x' if problem.C is None else 'Cx'}, where {', '.join(matrices)}."]
    if view.flows:
        flow = view.flows[0]
        ends = [f"{_matrix('K', K)} and the cost is f = {flow.measure(K).cost:.5g}" for K in (flow.K[0], flow.gain)]
        lines.append("At the start {}. At the flow's end {}.".format(*ends))
    return lines


def page(settings: Settings) -> str:
    try:
        view = scene(settings)
        drawn = [panels.landscape, panels.convergence, panels.poles, panels.response][: 4 if view.flows else 1]
        pictures, facts = "".join(panel(view) for panel in drawn), _facts(view, PLANTS[settings.plant].about)
        sentence, kind = view.sentence, view.kind
    except InputError as error:
        pictures, facts, sentence, kind = "", [], str(error), "danger"
    return (
        f'<div class="explorer" data-plant="{html.escape(settings.plant)}"><style>{STYLE}</style>'
        f'<p role="status" style="border-left: 6px solid {TINTS[kind]}">{html.escape(sentence)}</p>'
        f'<p>{"<br/>".join(map(html.escape, facts))}</p><div class="panels">{pictures}</div></div>'
    )
