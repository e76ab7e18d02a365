"""What `help` and a type checker tell a user."""

import doctest
import inspect
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import ROOT

import lqrflow as lf

PUBLIC = {name: getattr(lf, name) for name in lf.__all__}
PUBLIC |= {f"plot.{name}": getattr(lf.plot, name) for name in lf.plot.__all__}
PUBLIC |= {f"jax.{name}": getattr(lf.jax, name) for name in lf.jax.__all__}
PUBLIC |= {f"examples.{f.__name__}": f for f in (*lf.examples.PLANTS.values(), *lf.examples.MASKS.values())}
PUBLIC |= {"Problem.from_continuous": lf.Problem.from_continuous, "Problem.from_system": lf.Problem.from_system}
every_name = pytest.mark.parametrize("name", PUBLIC)


@every_name
def test_the_example_runs_and_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"lf": lf, "np": np}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in ("Status", "InputError", "Interrupted")])
def test_the_signature_is_readable_and_its_arguments_are_explained(name):
    signature = inspect.signature(PUBLIC[name])
    assert "numpy" not in str(signature)
    explained = set(
        re.findall(r"\w+", " ".join(re.findall(r"^ +([\w, ]+):", inspect.getdoc(PUBLIC[name]), re.MULTILINE)))
    )
    assert set(signature.parameters) <= explained


@pytest.mark.slow
def test_a_type_checker_knows_the_names(tmp_path):
    script = tmp_path / "script.py"
    names = "lf.plot.convergence", "lf.examples.paper", "lf.jax.cost", "lf.integrate"
    script.write_text("\n".join(["import lqrflow as lf", *(f"reveal_type({name})" for name in names), "lf.integrat"]))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", script]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert report.count('Revealed type is "def (') == len(names), report
    assert 'has no attribute "integrat"' in report
