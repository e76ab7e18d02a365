"""What import-linter cannot see. Its contracts are in pyproject.toml."""

import ast
import re

import pytest
from reference import ROOT

FOLDERS = [path.parent for name in ("flows", "discretize", "lqrflow") for path in (ROOT / name).rglob("__init__.py")]


def source_nodes():
    for path in (path for folder in FOLDERS for path in folder.glob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            yield path.relative_to(ROOT).as_posix(), node


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_folder_says_what_is_inside(folder):
    modules = [path.stem for path in folder.glob("*.py") if not path.stem.startswith("__")]
    summary = ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8")))
    assert modules
    assert [name for name in modules if not re.search(rf"\b{name}\b", summary)] == []


def test_no_module_imports_a_private_name():
    """ruff's SLF rule sees only attributes."""
    imports = (node for _, node in source_nodes() if isinstance(node, ast.ImportFrom))
    assert [alias.name for node in imports for alias in node.names if re.match("_[^_]", alias.name)] == []


def test_only_the_dynamics_and_the_problems_data_know_of_noise():
    """Elsewhere, code may sum over the terms of the dynamics' noise, but not ask whether there are any."""
    as_data = ("flows/problem.py", "flows/storage/", "lqrflow/loading/", "lqrflow/sweeps/identity.py")
    listing = ("lqrflow/cli/report.py", "lqrflow/plot/parts/labels.py")  # they list the problem's arguments
    conditions = [
        (path, ast.unparse(node.test))
        for path, node in source_nodes()
        if isinstance(node, ast.If | ast.IfExp) and not path.startswith(("flows/dynamics/", *as_data, *listing))
    ]
    assert [found for found in conditions if re.search(r"\.noise\b|Noisy", found[1])] == []
