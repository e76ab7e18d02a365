"""The explorer's controls, as a marimo app. `lqrflow explore` serves it."""

import marimo

app = marimo.App(width="full", app_title="lqrflow explorer")


@app.cell
def _():
    import marimo as mo

    from lqrflow.explorer.clicks import Clicks
    from lqrflow.explorer.page import hint, page
    from lqrflow.explorer.plants import PLANTS
    from lqrflow.explorer.scene import ALL, FIELDS, Settings

    return ALL, Clicks, FIELDS, PLANTS, Settings, hint, mo, page


@app.cell
def _(ALL, FIELDS, PLANTS, mo):
    # No control depends on another, so all keep their values when the plant changes.
    def _slider(label, steps, value):
        return mo.ui.slider(steps=steps, value=value, label=label, show_value=True, debounce=True)

    _factors = [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100]
    _sizes = [round(m * 10.0**e, 6) for e in range(-3, 0) for m in (1, 1.5, 2, 3, 4, 5, 6, 7, 8)] + [1, 1.5]
    plant = mo.ui.dropdown(list(PLANTS), value=next(iter(PLANTS)), label="plant")
    q, r, sigma = _slider("Q ×", _factors, 1), _slider("R ×", _factors, 1), _slider("σ", _factors[2:-2], 1)
    field = mo.ui.dropdown([*FIELDS, ALL], value=FIELDS[0], label="field")
    gamma = _slider("γ", [tenths / 10 for tenths in range(31)], 1)
    rule = mo.ui.dropdown(["constant", "paper", "armijo"], value="constant", label="rule")
    eta, rollouts = _slider("η", _sizes, 0.01), _slider("rollouts", [0, 1, 2, 5, 10, 20, 50], 0)
    return eta, field, gamma, plant, q, r, rollouts, rule, sigma


@app.cell
def _(eta, field, gamma, hint, mo, plant, q, r, rollouts, rule, sigma):
    _hinted = [(q, "q"), (r, "r"), (sigma, "sigma"), (field, field.value), (gamma, "gamma")]
    _hinted += [(rule, rule.value), (eta, "eta"), (rollouts, "rollouts")]
    _cells = "".join(f"<div>{control}{hint(name)}</div>" for control, name in _hinted)
    _grid = "display: grid; grid-template-columns: repeat(5, 1fr); gap: 2px 12px; white-space: nowrap"
    mo.Html(f'<div style="{_grid}"><div style="grid-column: span 2">{plant}</div>{_cells}</div>')
    return


@app.cell
def _(Settings, clicks, eta, field, gamma, mo, page, plant, q, r, rollouts, rule, sigma):
    _start = clicks.value["starts"].get(plant.value)
    _stepsize = eta.value if rule.value == "constant" else rule.value
    _weights = sigma.value, q.value, r.value
    mo.Html(page(Settings(plant.value, field.value, gamma.value, *_weights, _stepsize, rollouts.value, _start)))
    return


@app.cell
def _(Clicks, mo):
    clicks = mo.ui.anywidget(Clicks())
    mo.output.replace(clicks)
    return (clicks,)


if __name__ == "__main__":
    app.run()
