"""What a notebook shows."""

from xml.etree import ElementTree

import nbformat
import numpy as np
import pytest
import reference
from nbclient import NotebookClient
from numpy.testing import assert_allclose

import lqrflow as lf


def tables(result):
    """Each as its caption and rows of text."""
    root = ElementTree.fromstring(f"<all>{result._repr_html_()}</all>")
    assert {element.tag for element in root.iter()} == {"all", "table", "caption", "tr", "th", "td"}
    return [(table[0].text, [[cell.text or "" for cell in row] for row in table[1:]]) for table in root]


def test_an_optimum_shows_its_gain_under_names_that_stay_text():
    names = ["<b>angle</b>", '$x$ & "y"']
    problem = lf.examples.double_integrator().replace(states=names, inputs="<script>")
    (_, facts), (caption, (headings, row)) = tables(lf.optimum(problem))
    assert dict(facts)["status"] == "converged"
    assert (caption, headings, row[0]) == ("K, 1×2: u = -Kx", ["", *names], "<script>")
    assert_allclose(np.array(row[1:], float), reference.optimal_gain(problem)[0], rtol=1e-5)


def test_an_evaluation_shows_its_cost_and_the_signals_of_a_controller():
    problem = lf.Problem(A=0.5, B=1, C=1, order=1, inputs="force")
    (title, facts), (caption, rows) = tables(lf.evaluate(problem, 0))
    assert (title, float(dict(facts)["cost"])) == ("Evaluation", pytest.approx(4 / 3))
    assert caption == "K, 2×2: [u; ξ+] = -K[y; ξ]"
    assert rows == [["", "y1", "ξ1"], ["force", "0", "0"], ["ξ1+", "0", "0"]]


@pytest.mark.parametrize("n", [10, 11, 60])
def test_a_large_gain_is_cut_short_and_each_entry_keeps_its_names(n):
    best = lf.optimum(lf.examples.paper(n))
    caption, (headings, *rows) = tables(best)[1]
    assert (len(headings), len(rows), headings[-1], f"{n}×{n}" in caption) == (11, 10, f"x{n}", True)
    assert ("…" in headings) == (n > 10)
    for name, *entries in rows:
        for heading, entry in zip(headings[1:], entries, strict=True):
            if "…" not in (name, heading):
                assert float(entry) == pytest.approx(best.K[int(name[1:]) - 1, int(heading[1:]) - 1], rel=1e-5)


def test_a_long_run_shows_a_bar_that_goes_away_and_a_short_one_shows_none():
    cells = [
        "import lqrflow as lf, lqrflow.progress as bars",
        "bars.DELAY = 1e9\nrun = lf.integrate(lf.Problem(1, 1), 'newton')",
        "bars.DELAY = bars.PAUSE = 0\nrun = lf.iterate(lf.examples.cart_pole(), 'gradient', stepsize='armijo')",
    ]
    notebook, sent = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells))), []

    class Client(NotebookClient):
        def process_message(self, message, cell, index):
            sent.append((index, message["content"].get("data", {}).get("text/html")))
            return super().process_message(message, cell, index)

    _, short, long = Client(notebook).execute().cells
    bars = [(index, html) for index, html in sent if html]
    assert len(bars) > 1 and all(index == 2 and html.startswith("iterate <progress") for index, html in bars)
    assert (short.outputs, [output.data for output in long.outputs]) == ([], [{"text/html": ""}])
