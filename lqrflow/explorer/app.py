"""The explorer's controls, as a marimo app. `lqrflow explore` serves it."""

import marimo

app = marimo.App(width="full", app_title="lqrflow explorer")


@app.cell
def _():
    import marimo as mo

    from lqrflow.cache import use_compilation_cache
    from lqrflow.explorer.scene import STAGES, scene

    _ = use_compilation_cache()  # a cell shows its last expression
    return STAGES, mo, scene


@app.cell
def _(STAGES, mo):
    _sizes = [round(m * 10.0**e, 6) for e in range(-3, 0) for m in (1, 1.5, 2, 3, 4, 5, 6, 7, 8)] + [1, 1.5]
    plant = mo.ui.dropdown(list(STAGES), value=next(iter(STAGES)), label="plant")
    gamma = mo.ui.slider(0, 3, 0.1, value=1, label="γ", show_value=True, debounce=True)
    sigma = mo.ui.slider(steps=[0.1, 0.25, 0.5, 1, 2, 4, 10], value=1, label="σ", show_value=True, debounce=True)
    rule = mo.ui.radio(["constant", "paper", "armijo"], value="constant", label="rule", inline=True)
    eta = mo.ui.slider(steps=_sizes, value=0.01, label="stepsize η", show_value=True, debounce=True)
    return eta, gamma, plant, rule, sigma


@app.cell
def _(STAGES, mo, plant):
    _stage = STAGES[plant.value]
    field = mo.ui.dropdown(_stage.fields, value=_stage.fields[0], label="field")
    start = mo.ui.array(
        [
            mo.ui.slider(*_limits, 0.05, value=_value, label=f"start {_arrow}", show_value=True, debounce=True)
            for _limits, _value, _arrow in zip(_stage.limits, _stage.start, "↔↕", strict=False)
        ]
    )
    return field, start


@app.cell
def _(eta, field, gamma, mo, plant, rule, sigma, start):
    _rows = [
        [mo.md("**Flow against iteration**"), plant, field, *([gamma] if field.value == "natural" else []), sigma],
        [rule, *([eta] if rule.value == "constant" else []), *start],
    ]
    mo.vstack([mo.hstack(_row, justify="start", align="center", gap=2, wrap=True) for _row in _rows])
    return


@app.cell
def _(eta, field, gamma, mo, plant, rule, scene, sigma, start):
    import base64
    import html

    _stepsize = eta.value if rule.value == "constant" else rule.value
    _view = scene(plant.value, field.value, gamma.value, sigma.value, _stepsize, start.value)
    _tint = {"success": "#009E73", "warn": "#E69F00", "danger": "#D55E00"}[_view.kind]
    mo.Html(
        f'<p role="status" style="font-size: 1.2rem; min-height: 3.6rem; padding: 0 0.8rem; display: flex; '
        f'align-items: center; border-left: 6px solid {_tint}">{html.escape(_view.sentence)}</p>'
        f'<img alt="The landscape and the convergence plot" style="max-width: 100%; max-height: 66vh; margin: auto" '
        f'src="data:image/png;base64,{base64.b64encode(_view.png).decode()}">'
    )
    return


if __name__ == "__main__":
    app.run()
