import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from xml.etree import ElementTree

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from playwright.sync_api import expect, sync_playwright

import lqrflow as lf
from lqrflow.explorer.landscape import landscape
from lqrflow.explorer.page import page
from lqrflow.explorer.plane import SIZE
from lqrflow.explorer.plants import PLANTS, ExplorerPlant
from lqrflow.explorer.scene import ALL, Settings, scene

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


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


@contextlib.contextmanager
def serving(*words):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "lqrflow", "explore", *map(str, words), "--headless", "--port", str(port)]
    with subprocess.Popen(command) as server:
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


@pytest.mark.skipif(CHROMIUM is None and not os.environ.get("CI"), reason="no Chromium on the PATH")
def test_in_a_browser(tmp_path):
    plant = {"A": [[1, 1], [0, 1]], "B": [[0.5], [1]], "dt": 1, "K0": [[0.9, 1.45]], "states": ["height", "climb"]}
    (tmp_path / "mine.json").write_text(json.dumps(plant))
    with serving(tmp_path / "mine.json") as address, sync_playwright() as playwright:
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
        assert 700 < (box := explorer.bounding_box())["y"] + box["height"] <= 768
        click([3, 0.5])
        expect(sentence).to_contain_text("The start lies outside the stabilizing set", timeout=60_000)
        click([1.55, 1.55])
        expect(explorer).to_contain_text("At the start K = [1.5", timeout=60_000)
        tab.keyboard.press("ArrowLeft")
        expect(explorer).to_contain_text("At the start K = [1.4", timeout=60_000)

        tab.get_by_role("combobox").last.select_option("constant")
        expect(tab.locator(".controls")).to_contain_text("every step has the size", timeout=60_000)
        tab.get_by_role("slider").nth(4).press("End")
        expect(sentence).to_contain_text("Step 1 left the stabilizing set", timeout=60_000)
        tab.get_by_role("combobox").first.select_option("mass on a spring")
        expect(explorer).to_contain_text("damped spring", timeout=60_000)
        expect(sentence).to_contain_text("left the stabilizing set")  # the stepsize was kept
        tab.get_by_role("combobox").first.select_option("narrow valley")
        tab.get_by_role("combobox").nth(2).select_option("implicit")
        expect(sentence).to_contain_text("The iteration converged", timeout=60_000)
        tab.get_by_role("slider").nth(5).press("End")
        expect(explorer).to_contain_text("flow with momentum", timeout=60_000)
        tab.screenshot(path=tmp_path / "explorer.png")
