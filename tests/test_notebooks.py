"""The notebooks hold all of their pages. `make notebooks` runs them."""

import re

import nbformat
import notebooks
import pytest
from nbformat.v4 import new_code_cell, new_notebook
from reference import ROOT


@pytest.mark.parametrize("page", notebooks.PAGES)
def test_a_notebook_has_all_the_code_prose_and_figures_of_its_page(page):
    text, notebook = (ROOT / "docs" / f"{page}.md").read_text("utf-8"), notebooks.notebook_of(page)
    nbformat.validate(notebook)
    code, prose = ("\n".join(c.source for c in notebook.cells if c.cell_type == kind) for kind in ("code", "markdown"))
    blocks = re.findall(r"```python\n(.*?)\n```", text, re.DOTALL)
    assert sorted(places := [code.index(block) for block in blocks]) == places
    lines = re.sub(r"```python.*?```", "", text, flags=re.DOTALL).splitlines()
    assert [line for line in lines if "](" not in line and line not in prose] == []
    assert sum("figure" in cell.metadata.get("tags", []) for cell in notebook.cells) == text.count("![") > 0
    assert set(re.findall(r"\]\(([^)]*)\)", prose)) <= {f"{other}.ipynb" for other in notebooks.PAGES}


def test_a_figure_shows_without_pyplot_and_a_cell_that_shows_none_fails():
    sources = "import lqrflow as lf\nlf.plot.figure()[0]", "'no picture'"
    notebook = new_notebook(cells=[new_code_cell(source, metadata={"tags": ["figure"]}) for source in sources])
    with pytest.raises(RuntimeError, match="shows no figure:\n'no picture'"):
        notebooks.run(notebook)
