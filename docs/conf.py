"""Sphinx's settings. The source is the whole repository, so that the pages' links work as they do in plain files.

The README's table of pages gives the menu, and the index in reference.md the pages of docstrings.
"""

import inspect
import re
import shutil
import sys
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from sphinx.application import Sphinx

import lqrflow as lf

sys.path.insert(0, str(Path(__file__).parent))
from notebooks import PAGES, ROOT, notebook_of

GENERATED = ROOT / "docs" / "generated"
# Of each class, what the site shows beside its docstring. Whatever else it has is not public.
MEMBERS = {
    "Problem": "from_continuous from_system replace n m p",
    "Evaluation": "copy",
    "Trajectory": "gain optimum cost gap error gradient_norm spectral_radius spectral_abscissa mean_square_radius "
    "measure to_dataframe save load from_samples",
    "Ensemble": "quantiles save load",
    "VectorField": "__call__ jacobian start gain",
    "StatefulField": "start gain slope",
    "Step": "iteration",
    "Status": " ".join(lf.Status),
    "SweepTable": "to_csv",
    "Field": "__call__ objective rate label",
    "StepsizeRule": "__call__",
}

project, release = "lqrflow", lf.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
root_doc, include_patterns = "README", ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**"]
highlight_language = "none"  # an indented block is a formula
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only: an argument such as "auto" keeps its plain quotes

default_role = "py:obj"  # a name in backticks is a link, if it is a public one
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_param = False  # so that "A, B: the plant" stays one entry
napoleon_custom_sections = [("Attributes", "params_style"), ("Result", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"lqrflow {release}"
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # a browser cannot fetch those from plain files
copybutton_prompt_text, copybutton_prompt_is_regexp = r">>> |\.\.\. ", True


def sections_of_the_index() -> dict[str, list[str]]:
    """The names under each heading."""
    sections = (ROOT / "docs" / "reference.md").read_text("utf-8").split("\n## ")[1:]
    first_cells = {section.split("\n")[0]: re.findall(r"^\| (`.*?) \|", section, re.MULTILINE) for section in sections}
    return {title: re.findall(r"`(.+?)`", " ".join(cells)) for title, cells in first_cells.items()}


def page_of(title: str) -> str:
    return title.lower().replace(" ", "-")


def directive(name: str) -> str:
    kind = "class" if inspect.isclass(getattr(lf, name, None)) else "function"
    members = f"   :members: {', '.join(MEMBERS[name].split())}\n" if name in MEMBERS else ""
    return f".. auto{kind}:: lqrflow.{name}\n{members}\n"


def generate(app: Sphinx) -> None:
    shutil.rmtree(GENERATED, ignore_errors=True)
    GENERATED.mkdir()
    for title, names in sections_of_the_index().items():
        text = f"{title}\n{'=' * len(title)}\n\n.. currentmodule:: lqrflow\n\n" + "".join(map(directive, names))
        (GENERATED / f"{page_of(title)}.rst").write_text(text, "utf-8")
    for page in PAGES:
        nbformat.write(notebook_of(page), GENERATED / f"{page}.ipynb")


def menu(pages: list[str], caption: str = "") -> str:
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def extend_page(app: Sphinx, name: str, source: list[str]) -> None:
    """Add what a plain file has no use for."""
    page = name.removeprefix("docs/")
    if name == root_doc:
        for group, cell in re.findall(r"^\| (\w[\w ]*) \| (\[.*) \|$", source[0].split("## Manual")[1], re.MULTILINE):
            links = re.findall(r"\[(.+?)\]\((\S+?)\.md\)", cell)
            source[0] += menu([f"{title[0].upper()}{title[1:]} <{path}>" for title, path in links], group)
    elif page == "reference":
        sections = sections_of_the_index()
        for public in (public for names in sections.values() for public in names):
            source[0] = re.sub(rf"(?<=[|,] )`{public}`(?=,| \|)", f"{{py:obj}}`{public} <lqrflow.{public}>`", source[0])
        source[0] += menu([f"generated/{page_of(title)}" for title in sections])
    elif page in PAGES:
        link = f"{{download}}`This page as a Jupyter notebook <generated/{page}.ipynb>`"
        source[0] = source[0].replace("\n\n", f"\n\n{link}\n\n", 1)


def escape_formulas(app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """In a docstring, K* and |L| are mathematics and no markup. Code, which is in backticks or an example, stays."""
    end = lines.index("Example:") if "Example:" in lines else len(lines)
    lines[:end] = [re.sub(r"(`.*?`)|([*|])", lambda found: found[1] or f"\\{found[2]}", line) for line in lines[:end]]


def name_the_result(app: Sphinx, what: str, name: str, thing: Any, options: Any, signature: str, _: str) -> Any:
    """Of all annotations only this one, since the others are aliases that say less than the docstring."""
    result = getattr(thing, "__annotations__", {}).get("return")
    result = getattr(result, "__name__", result)
    return signature, f"~lqrflow.{result}" if inspect.isclass(getattr(lf, str(result), None)) else None


def link_pictures(app: Sphinx, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Each opens at its full size."""
    if "body" in context:
        context["body"] = re.sub(
            r'<img [^>]*src="([^"]+)"[^>]*>', r'<a class="picture" href="\1">\g<0></a>', context["body"]
        )


def keep_formulas_whole(app: Sphinx, tree: nodes.document, page: str) -> None:
    """A line of prose does not break at an operator."""
    for text in list(tree.findall(nodes.Text)):
        if not isinstance(text.parent, nodes.FixedTextElement | nodes.literal):
            text.parent.replace(text, nodes.Text(re.sub(r" ([=+−←≤≥<>]) ", "\xa0\\1\xa0", text)))


def add_front_door(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", generate)
    app.connect("source-read", extend_page)
    app.connect("autodoc-process-docstring", escape_formulas, priority=100)  # before Napoleon adds markup
    app.connect("autodoc-process-signature", name_the_result)
    app.connect("doctree-resolved", keep_formulas_whole)
    app.connect("html-page-context", link_pictures)
    app.connect("build-finished", add_front_door)
