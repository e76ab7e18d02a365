import contextlib
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from urllib.parse import urlsplit
from xml.etree import ElementTree

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from playwright.sync_api import expect, sync_playwright

import lqrflow as lf
from lqrflow.cli.main import main
from lqrflow.explorer.landscape import landscape
from lqrflow.explorer.page import page
from lqrflow.explorer.plane import SIZE
from lqrflow.explorer.plants import PLANTS, ExplorerPlant
from lqrflow.explorer.scene import ALL, FIELDS, Settings, scene

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
# The controls whose parts reach past their cell, or past the window.
OVERFLOWING = """[...document.querySelectorAll(".controls > div")]
    .filter((cell) => cell.scrollWidth > cell.clientWidth || cell.getBoundingClientRect().right > innerWidth)
    .map((cell) => cell.innerText)"""


@pytest.mark.parametrize("plant", PLANTS)
def test_every_plant_is_drawn_in_every_mode_with_no_compiling(plant, compilations):
    assert scene(Settings(plant, "quasi-newton", rule="armijo")).verdict.kind == "success"
    for settings in (
        Settings(plant),
        Settings(plant, ALL, gamma=0.5, q=3, r=0.1, sigma=4),
        Settings(plant, rollouts=5),
        Settings(plant, scheme="implicit", mass=0.1, eta=1),
    ):
        drawn = page(settings)
        assert (len(ElementTree.fromstring(drawn).findall(".//figure")), "nan" in drawn) == (4, False)
    assert not compilations


def test_the_weights_move_the_optimum_and_the_start_picks_the_valley():
    view = scene(Settings(q=10, r=0.1))
    assert_allclose(
        view.flows[0].gain, reference.optimal_gain(lf.examples.double_integrator().replace(Q=10, R=0.1)), 2e-3
    )
    ends = [scene(Settings("two valleys (output feedback)", start=start)).flows[0] for start in ((0, 1), (3, 1))]
    assert_allclose([flow.cost[-1] for flow in ends], [17.8249, 46.6049], rtol=1e-4)


def test_a_flow_that_newton_would_send_elsewhere_ends_where_it_arrives():
    view = scene(Settings("two valleys (output feedback)", ALL))
    flow = view.flows[0]
    exact = lf.integrate(view.problem, "gradient", flow.K[0], ts=[flow.t[-1] / 2, flow.t[-1], 1000]).K
    halfway, at_the_end = np.linalg.norm(exact[:2] - exact[2], axis=(1, 2)) / np.linalg.norm(exact[2])
    assert at_the_end < 2e-3 < halfway


def test_level_sets_are_to_scale_and_right_up_to_the_edge():
    view = scene(Settings("two valleys (output feedback)"))
    pixels, limits, _ = json.loads(ElementTree.fromstring(landscape(view)).find("svg").get("data-view")).values()
    assert_allclose(*np.ptp(pixels, axis=1) / np.ptp(limits, axis=1))
    inside = view.grid.excess < 0
    exact = [1 / reference.cost(view.problem, K) for K in view.plane.gain(view.grid.points[inside][::7])]
    assert_allclose(view.grid.inverse_cost[inside][::7], exact, atol=0.05 * max(exact))


def test_a_slice_holds_the_start_and_the_optimum():
    view = scene(Settings("cart-pole (a slice)", "natural"))
    assert_allclose(view.plane.gain(np.zeros(2)), reference.optimal_gain(view.problem), rtol=1e-9)
    assert_allclose(view.plane.projected(view.flows[0].K[[0, -1]]), [[1, 0], [0, 0]], atol=0.01)
    points, _, height = view.grid
    i = np.unravel_index(height.argmax(), height.shape)
    assert_allclose(1 / height[i], reference.cost(view.problem, view.plane.gain(points[i])), rtol=0.02)
    assert "A slice" in landscape(view)


@pytest.mark.parametrize(
    "problem",
    [
        lf.Problem(np.zeros((3, 3)), [0, 0, 1]),
        lf.Problem(-1, 1, dt=0),
        lf.Problem(1, 1, noise=[(0.5, 0.5)], states=["<b>"]),
    ],
    ids=["starts at the optimum", "unbounded", "noise and markup"],
)
def test_odd_plants(problem, monkeypatch):
    monkeypatch.setitem(PLANTS, repr(problem), ExplorerPlant(problem, ""))
    drawn = ElementTree.fromstring(page(Settings(repr(problem), "natural", rule="armijo")))
    assert "converged" in drawn.find("p").text and len(drawn.findall(".//b")) == 4


def test_many_rollouts_on_a_larger_plant_compile_nothing(monkeypatch, compilations):
    monkeypatch.setitem(PLANTS, "masses", ExplorerPlant(lf.examples.mass_spring(3), ""))
    steps = scene(Settings("masses", "natural", rollouts=50, eta=0.001)).steps
    assert (steps.stats["rollouts"], steps.cost[-1] < steps.cost[0], compilations) == (101 * 100, True, [])


def test_what_does_not_apply_is_explained():
    assert "needs the model" in scene(Settings(rollouts=5, rule="armijo")).verdict.sentence


def drawn_settings(seed):
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    plant = pick(*PLANTS)
    low, high = scene(Settings(plant, start=(1e9, 1e9))).plane.limits.T
    starts = [None, tuple(rng.uniform(low, high)), tuple(rng.uniform(low, high))]
    choices = {"field": pick(*FIELDS, ALL), "gamma": pick(0, 0.3, 1, 2, 3), "sigma": pick(0.1, 1, 10)}
    choices |= {
        "q": pick(0.01, 1, 1, 100),
        "r": pick(0.01, 1, 1, 100),
        "rule": pick("constant", "constant", "paper", "armijo"),
    }
    choices |= {"eta": pick(0.001, 0.01, 0.2, 100), "scheme": pick("euler", "euler", "heun", "implicit")}
    choices |= {"mass": pick(0, 0, 0.1, 6, 30), "rollouts": pick(0, 0, 0, 2), "temperature": pick(0, 0, 0, 0.1, 3)}
    return Settings(plant, start=pick(*starts), **choices)


@pytest.mark.parametrize("seed", range(int(os.environ.get("LQRFLOW_SETTINGS", "16"))))
def test_drawn_settings_keep_every_picture_and_name_no_argument(seed):
    drawn = page(drawn_settings(seed))
    root = ElementTree.fromstring(drawn)
    assert "data-view" in drawn and "nan" not in drawn and 'class="failed"' not in drawn
    assert not re.search(r"--\w|\w_\w|\w\(|\b(r?tol|K0|Sigma|solver|Python)\b", root.find("p").text)


def test_a_mass_that_carries_the_flow_to_the_edge_is_named():
    drawn = page(Settings(field="natural", mass=6, start=(2, 1.5)))
    assert "its mass has carried it to the edge" in drawn and drawn.count("<svg role") == 4
    sentence = scene(Settings("two valleys (output feedback)", "natural", mass=6)).verdict.sentence
    assert "carried it to the edge" in sentence and "too large" not in sentence


def test_a_flow_that_only_passes_the_minimum_has_not_arrived():
    light, heavy = (scene(Settings("narrow valley", mass=mass, eta=0.4)).verdict.sentence for mass in (6, 30))
    assert "arrives at" in light and "overshoots the minimum" in heavy


def test_a_panel_that_fails_takes_no_other_away(monkeypatch):
    monkeypatch.setattr("lqrflow.explorer.panels.simulate", lambda *args, **options: 1 / 0)
    drawn = page(Settings(eta=0.0123))
    assert (drawn.count("<svg role"), "cannot be drawn" in drawn) == (3, True)


def test_flows_are_ranked_by_their_true_arrival():
    view = scene(Settings(field=ALL, gamma=0.2, start=(2.5, 1.6)))
    best, ts = reference.optimal_gain(view.problem), np.linspace(0.6, 0.7, 201)
    paths = (reference.flow(view.problem, field, np.array([[2.5, 1.6]]), ts) for field in view.fields[:2])
    true = [ts[np.argmax([reference.relative(K, best) <= 1e-3 for K in path])] for path in paths]
    assert_allclose(
        np.array(re.findall(r"arrives at t = (\d\.\d+)", view.verdict.sentence)[:2], float), true, atol=0.002
    )
    assert true[0] < true[1]


def test_paths_part_as_gamma_moves_and_keep_their_colour():
    views = [scene(Settings(field=ALL, gamma=gamma)) for gamma in (0, 2)]
    assert ["gradient and natural paths coincide" in view.verdict.sentence for view in views] == [True, False]
    assert "coincide" not in views[1].verdict.sentence
    assert len({frozenset(re.findall('stroke="(#.{6})"', landscape(view))) for view in views}) == 1


def test_a_far_minimum_is_said_to_be_off_view_and_its_curve_reaches_the_arrival():
    view = scene(Settings("two valleys (output feedback)", ALL, q=100, r=0.01, sigma=0.1))
    assert "minimum, off view" in landscape(view)
    arrivals = np.array(re.findall(r"arrives at t = ([\d.e+]*\d)", view.verdict.sentence), float)
    assert (np.array([flow.t[-1] for flow in view.flows]) > 0.995 * arrivals).all()


def test_heuns_trial_point_is_drawn():
    view = scene(Settings(scheme="heun", eta=0.2, start=(0.9, 1.45)))
    start = np.array([[0.9, 1.45]])
    assert_allclose(view.trial, start - 0.2 * reference.gradient(view.problem, start))
    assert "trial point" in landscape(view) and "trial point" in view.verdict.sentence


def test_a_busy_port_is_one_message(capsys):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert main(["explore", "--port", str(busy.getsockname()[1])]) == 2
    printed = capsys.readouterr()
    assert (printed.out, "already in use" in printed.err) == ("", True)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
def test_the_command_opens_a_browser(tmp_path):
    (browser := tmp_path / "xdg-open").write_text(f'#!/bin/sh\necho "$1" > {tmp_path}/opened\n')
    browser.chmod(0o755)
    with serving(env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "BROWSER": str(browser)}) as address:
        for _ in range(300):
            if (tmp_path / "opened").exists() and (opened := (tmp_path / "opened").read_text()):
                break
            time.sleep(0.1)
    assert urlsplit(opened.strip()).port == urlsplit(address).port


@contextlib.contextmanager
def serving(*words, env=None):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "lqrflow", "explore", *map(str, words), "--port", str(port)]
    with subprocess.Popen(command, env=env) as server:
        try:
            for _ in range(600):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0 or server.poll() is not None:
                        break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                server.wait(30)
            server.kill()


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None and not os.environ.get("CI"), reason="no Chromium on the PATH")
def test_in_a_browser(tmp_path):
    plant = {"A": [[1, 1], [0, 1]], "B": [[0.5], [1]], "dt": 1, "K0": [[0.9, 1.45]], "states": ["height", "climb"]}
    (tmp_path / "mine.json").write_text(json.dumps(plant))
    with contextlib.ExitStack() as server, sync_playwright() as playwright:
        address = server.enter_context(serving(tmp_path / "mine.json", "--headless"))
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=quiet)
        tab = browser.new_page(viewport={"width": 1366, "height": 768})
        tab.route("**/*", lambda route: route.continue_() if route.request.url.startswith(address) else route.abort())
        assert "The iteration converged" in tab.request.get(address).text()  # before any script has run
        tab.goto(address, wait_until="commit")
        explorer, sentence = tab.locator("#root .explorer"), tab.locator("#root p[role=status]")

        def click(point):
            picture = tab.locator("[data-view]").first
            pixels, limits, _ = json.loads(picture.get_attribute("data-view")).values()
            x, y = (np.interp(z, limit, edge) for z, limit, edge in zip(point, limits, pixels, strict=True))
            scale = picture.bounding_box()["width"] / SIZE[0]
            picture.click(position={"x": x * scale, "y": y * scale})

        click([0.75, 0.75])  # long before the controls have loaded
        expect(explorer).to_contain_text("At the start K = [0.7", timeout=60_000)
        expect(explorer).to_contain_text("climb")
        expect(tab.locator("#preview")).to_have_count(0)
        for width in (1024, 1280, 1366):
            tab.set_viewport_size({"width": width, "height": 768})
            assert 600 < (box := explorer.bounding_box())["y"] + box["height"] <= 768
            assert tab.evaluate(OVERFLOWING) == []
        expect(tab.locator(".controls .idle")).to_contain_text("the rule chooses η")
        click([3, 0.5])
        expect(sentence).to_contain_text("The start lies outside the stabilizing set", timeout=60_000)
        click([1.55, 1.55])
        expect(explorer).to_contain_text("At the start K = [1.5", timeout=60_000)
        tab.keyboard.press("ArrowLeft")
        expect(explorer).to_contain_text("At the start K = [1.4", timeout=60_000)

        tab.get_by_role("combobox").last.select_option("constant")
        expect(tab.locator(".controls")).to_contain_text("every step has the size", timeout=60_000)
        tab.get_by_role("slider").nth(6).press("End")
        expect(sentence).to_contain_text("Step 1 left the stabilizing set", timeout=60_000)
        tab.get_by_role("combobox").first.select_option("mass on a spring")
        expect(explorer).to_contain_text("damped spring", timeout=60_000)
        expect(sentence).to_contain_text("left the stabilizing set")  # the stepsize was kept
        tab.get_by_role("combobox").first.select_option("narrow valley")
        tab.get_by_role("combobox").nth(2).select_option("implicit")
        expect(sentence).to_contain_text("The iteration converged", timeout=60_000)
        tab.get_by_role("slider").nth(4).press("End")
        expect(explorer).to_contain_text("flow with momentum", timeout=60_000)
        tab.screenshot(path=tmp_path / "explorer.png")
        server.close()
        expect(tab.locator("#stopped")).to_contain_text("has stopped", timeout=20_000)
