import ast

import pytest
from reference import ROOT

OUTSIDE_THE_CORE = {"lqrflow", "matplotlib", "tqdm", "h5py", "argparse"}


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("flows", {"discretize", *OUTSIDE_THE_CORE}),
        ("discretize", OUTSIDE_THE_CORE),
        ("lqrflow", {"experiments", "common", "control", "networkx"}),
        ("experiments", {"flows", "discretize"}),
    ],
)
def test_imports_run_one_way(package, forbidden):
    imported = set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    assert "numpy" in imported
    assert not imported & forbidden
