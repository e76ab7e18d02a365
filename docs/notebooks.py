"""Turn the tutorial and the lessons into Jupyter notebooks, and run them."""

import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

ROOT = Path(__file__).parents[1]
PAGES = ("tutorial", "lesson", "beyond-euler", "chance", "own-method")
SCRIPTS = ROOT / "experiments" / "lessons"
FOLDER = ROOT / "build" / "notebooks"
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
FONT = 'import matplotlib\n\nmatplotlib.rc("font", size=14)  # for the wide figures below'
FOLDED = {"jupyter": {"source_hidden": True, "outputs_hidden": True}}
PIECE = re.compile(
    r"^(?:```python\n(?P<code>.*?)\n```|!\[[^\]]*\]\([^)]*/(?P<picture>\w+)\.png\)"
    r"|(?P<answer><details>.*?</details>))$",
    re.DOTALL | re.MULTILINE,
)


def notebook_of(page: str) -> NotebookNode:
    cells = list(_cells((ROOT / "docs" / f"{page}.md").read_text("utf-8")))
    if any(cell.source.endswith("\ndraw()") for cell in cells):
        cells.insert(1, new_code_cell(FONT))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"  # not random, so that an unchanged page gives the same file
    return new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def _cells(text: str) -> Iterator[NotebookNode]:
    position = 0
    for piece in PIECE.finditer(text):
        yield from _prose(text[position : piece.start()])
        position = piece.end()
        if piece["code"]:
            yield _code(piece["code"])
        elif piece["picture"]:
            yield from _drawing(SCRIPTS / f"{piece['picture']}.py")
        else:
            yield from _answer(piece["answer"])
    yield from _prose(text[position:])


def _prose(text: str) -> Iterator[NotebookNode]:
    if text.strip():
        yield new_markdown_cell(re.sub(r"\[([^\]]+)\]\(([\w-]+)\.md[^)]*\)", _link, text.strip("\n")))


def _link(link: re.Match[str]) -> str:
    """A notebook is handed out without the manual, so it links only to the other notebooks."""
    words, page = link.groups()
    return f"[{words}]({page}.ipynb)" if page in PAGES else f"{words} (see lqrflow's manual)"


def _answer(text: str) -> Iterator[NotebookNode]:
    """An empty cell for the student's own try, and then the answer, folded away."""
    code = re.compile(r"```python\n(.*?)\n```\n", re.DOTALL)
    yield new_code_cell("# Your turn.")
    yield from _prose(code.sub("", text))
    yield from (new_code_cell(f"# The answer in code.\n{block}", metadata=FOLDED) for block in code.findall(text))


def _code(code: str) -> NotebookNode:
    """A block that makes a `figure` shows it."""
    if re.search("^figure, ", code, re.MULTILINE):
        return new_code_cell(f"{code}\nfigure", metadata={"tags": ["figure"]})
    return new_code_cell(code)


def _drawing(script: Path) -> Iterator[NotebookNode]:
    """Folded, so that the lesson reads as the page does. A picture with no script comes from the page's own code."""
    if script.exists():
        _, summary, code = script.read_text("utf-8").split('"""', 2)
        source = f"# Figure: {summary}\n{code.strip()}\n\n\ndraw()"
        yield new_code_cell(source, metadata={"tags": ["figure"], "jupyter": {"source_hidden": True}})


def run(notebook: NotebookNode) -> None:
    """In an empty folder, as a student would. Raises if a cell fails, warns, or does not show its figure."""
    from nbclient import NotebookClient

    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, record_timing=False, extra_arguments=["--log-level=ERROR"]).execute(cwd=folder)
    for cell in notebook.cells:
        outputs = cell.get("outputs", [])
        if warnings := [output.text for output in outputs if output.get("name") == "stderr"]:
            raise RuntimeError(f"This cell warns:\n{cell.source}\n{warnings}")
        has_picture = any("image/png" in output.get("data", {}) for output in outputs)
        if "figure" in cell.metadata.get("tags", []) and not has_picture:
            raise RuntimeError(f"This cell shows no figure:\n{cell.source}")


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    for page in PAGES:
        print(f"Running build/notebooks/{page}.ipynb.", file=sys.stderr)
        notebook = notebook_of(page)
        run(notebook)
        nbformat.write(notebook, FOLDER / f"{page}.ipynb")
