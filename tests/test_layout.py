"""What import-linter cannot see. Its contracts are in pyproject.toml."""

import ast
import re

import pytest
from reference import ROOT

FOLDERS = [path.parent for name in ("flows", "discretize", "lqrflow") for path in (ROOT / name).rglob("__init__.py")]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_folder_says_what_is_inside(folder):
    modules = [path.stem for path in folder.glob("*.py") if not path.stem.startswith("__")]
    summary = ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8")))
    assert modules
    assert [name for name in modules if not re.search(rf"\b{name}\b", summary)] == []
