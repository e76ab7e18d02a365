"""The manual's code runs, its links lead somewhere, and its reference is complete."""

import re
import shlex

import conf
import jax
import matplotlib.pyplot as plt
import pytest
from reference import ROOT

import lqrflow as lf
from lqrflow.cli.main import main
from lqrflow.cli.parser import EXAMPLES, parse

PAGES = [*(ROOT / f"{name}.md" for name in ("README", "CHANGELOG", "CONTRIBUTING")), *sorted(ROOT.glob("docs/*.md"))]


def pages_with(text):
    return pytest.mark.parametrize("page", [p for p in PAGES if text in p.read_text("utf-8")], ids=lambda p: p.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pages_with("```python")
def test_python_blocks_run_and_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        with jax.numpy_dtype_promotion("standard" if "optax" in block else "strict"):  # optax mixes types
            exec(block, names)
        assert capsys.readouterr().out.splitlines() == re.findall(r"^ *print\(.*\)  # (.*)$", block, re.MULTILINE)
    plt.close("all")


@pages_with("\nlqrflow ")
def test_commands_parse_and_those_on_small_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "motor.mat" in page.read_text("utf-8"):
        exec(blocks(ROOT / "docs" / "tutorial.md", "python")[0], {})
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("lqrflow "):
            words = shlex.split(line, comments=True)[1:]
            assert parse(words).command == words[0]
            if (
                words[1:2] in (["cart-pole"], ["double-integrator"], ["lollipop"], ["motor.mat"])
                and words[0] != "explore"
            ):
                assert main(words) == 0


def test_the_examples_in_help_parse():
    for command, lines in EXAMPLES.items():
        assert all(parse(shlex.split(line)).command == command for line in lines)


@pages_with("](")
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_reference_has_every_public_name():
    indexed = [name for names in conf.sections_of_the_index().values() for name in names]
    examples = [f.__name__ for f in (*lf.examples.PLANTS.values(), *lf.examples.MASKS.values())]
    modules = {"": lf.__all__, "plot.": lf.plot.__all__, "jax.": lf.jax.__all__, "examples.": examples}
    assert sorted(indexed) == sorted(prefix + name for prefix, names in modules.items() for name in names)
