"""The explorer's controls, as a marimo app. `lqrflow explore` serves it."""

import marimo

app = marimo.App(width="full", app_title="lqrflow explorer", html_head_file="head.html")


@app.cell
def _():
    import marimo as mo

    from discretize.schemes.choice import SCHEMES
    from lqrflow.explorer.page import controls, page
    from lqrflow.explorer.plants import PLANTS
    from lqrflow.explorer.scene import ALL, FIELDS, Settings, opening_settings
    from lqrflow.explorer.starts import Starts

    return ALL, FIELDS, PLANTS, SCHEMES, Settings, Starts, controls, mo, opening_settings, page


@app.cell
def _(ALL, FIELDS, PLANTS, SCHEMES, mo, opening_settings):
    # No control depends on another, so all keep their values when the plant changes.
    def _slider(label, steps, value):
        return mo.ui.slider(steps=steps, value=value, label=label, show_value=True, debounce=True)

    _first = opening_settings()
    _factors = [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100]
    _stepsizes = [round(m * 10.0**e, 6) for e in range(-3, 0) for m in (1, 1.5, 2, 3, 4, 5, 6, 7, 8)] + [
        1,
        1.5,
        10,
        100,
    ]

    plant = mo.ui.dropdown(list(PLANTS), value=_first.plant, label="plant")
    q = _slider("Q ×", _factors, _first.q)
    r = _slider("R ×", _factors, _first.r)
    sigma = _slider("σ", _factors[2:-2], _first.sigma)
    field = mo.ui.dropdown([*FIELDS, ALL], value=_first.field, label="field")
    gamma = _slider("γ", [tenths / 10 for tenths in range(31)], _first.gamma)
    scheme = mo.ui.dropdown(list(SCHEMES), value=_first.scheme, label="scheme")
    rule = mo.ui.dropdown(["constant", "paper", "armijo"], value=_first.rule, label="rule")
    eta = _slider("η", _stepsizes, _first.eta)
    mass = _slider("mass", [0, 0.01, 0.03, 0.1, 0.3, 1, 3, 6, 10, 30], _first.mass)
    rollouts = _slider("rollouts", [0, 1, 2, 5, 10, 20, 50], _first.rollouts)
    temperature = _slider("T", [0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3], _first.temperature)
    return eta, field, gamma, mass, plant, q, r, rollouts, rule, scheme, sigma, temperature


@app.cell
def _(controls, eta, field, gamma, mass, mo, plant, q, r, rollouts, rule, scheme, sigma, temperature):
    elements = {"plant": plant, "q": q, "r": r, "sigma": sigma, "field": field, "gamma": gamma, "mass": mass}
    elements |= {"rollouts": rollouts, "scheme": scheme, "rule": rule, "eta": eta, "temperature": temperature}
    mo.Html(controls(elements))
    return (elements,)


@app.cell
def _(Settings, elements, mo, page, starts):
    _values = {name: element.value for name, element in elements.items()}
    _point = starts.value["points"].get(_values["plant"])
    mo.Html(page(Settings(**_values, start=None if _point is None else tuple(_point))))
    return


@app.cell
def _(Starts, mo):
    starts = mo.ui.anywidget(Starts())
    mo.output.replace(starts)
    return (starts,)


if __name__ == "__main__":
    app.run()
