import os
import shutil
import socket
import subprocess
import sys
import time

import pytest
from playwright.sync_api import expect, sync_playwright

from lqrflow.explorer.scene import STAGES, scene

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@pytest.mark.parametrize("plant", STAGES)
def test_every_plant_starts_inside_its_stabilizing_set(plant):
    view = scene(plant, STAGES[plant].fields[0], 1, 1, "armijo", STAGES[plant].start)
    assert view.kind == "success", view.sentence


def test_sliders_do_not_recompile_and_leave_no_trace(compilations):
    first = scene("double integrator", "natural", 0.5, 1, 0.01, [0.9, 1.45])
    compilations.clear()
    for gamma, sigma, eta, start in [(0.5, 10, 1, [0.05, 1.95]), (1, 0.1, 0.05, [2, 1.2]), (0.5, 1, 0.01, [-1, 0])]:
        assert scene("double integrator", "natural", gamma, sigma, eta, start).png != first.png
    assert not compilations
    assert scene("double integrator", "natural", 0.5, 1, 0.01, [0.9, 1.45]) == first


def test_a_rule_that_does_not_apply_is_explained():
    assert "no stepsize" in scene("double integrator", "natural", 2, 1, "paper", [0.9, 1.45]).sentence


@pytest.fixture
def address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with subprocess.Popen([sys.executable, "-m", "lqrflow", "explore", "--headless", "--port", str(port)]) as server:
        try:
            for _ in range(600):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0 or server.poll() is not None:
                        break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()


@pytest.mark.skipif(CHROMIUM is None and not os.environ.get("CI"), reason="no Chromium on the PATH")
def test_in_a_browser(address):
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=quiet).new_page()
        page.route("**/*", lambda route: route.continue_() if route.request.url.startswith(address) else route.abort())
        page.goto(address)
        picture, sentence = page.get_by_alt_text("The landscape"), page.locator("p[role=status]")
        _, stepsize, start, _ = (page.get_by_role("slider").nth(i) for i in range(4))
        expect(sentence).to_contain_text("The iteration converged", timeout=120_000)
        before = picture.get_attribute("src")

        stepsize.press("End")
        expect(sentence).to_contain_text("Step 1 left the stabilizing set", timeout=60_000)
        assert picture.get_attribute("src") != before

        start.press("Home")
        expect(sentence).to_contain_text("The start lies outside the stabilizing set", timeout=60_000)
