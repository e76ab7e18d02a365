"""Scripts from a grammar give Octave's numbers or a refusal, and damaged ones do no harm."""

import json
import os
import random
import re

import numpy as np
import pytest
from drawn_scripts import Grammar, ask_octave, need_octave, octave, write_files
from scipy.io import loadmat

import lqrflow as lf
from lqrflow.cli.main import main
from lqrflow.loading.readers import read_file

COUNT = int(os.environ.get("LQRFLOW_SCRIPTS", "300"))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def is_same(ours, theirs):
    return ours.shape == theirs.shape and np.allclose(
        ours, theirs, rtol=1e-7, atol=1e-9 * np.abs(theirs).max(initial=1)
    )


def differences(path, theirs):
    """None for a refusal of a plant that Octave has as numbers."""
    variables, seen = read_file(path), theirs["seen"][0, 0]
    known = {name: variables[name]() for name in seen.dtype.names if not hasattr(variables[name], "kind")}
    wrong = [name for name, value in known.items() if not is_same(value, seen[name])]
    try:
        problem = lf.load(path)
    except lf.InputError:
        return wrong or (None if np.isfinite(theirs["A"]).all() else [])
    wrong += [name for name in "ABQRN" if not is_same(getattr(problem, name), theirs[name])]
    period = theirs["Ts"].item()
    return wrong + ["dt"] * (bool(problem.dt) != bool(period) or 0 < period != problem.dt)


@pytest.mark.slow
def test_drawn_scripts_give_octaves_numbers_or_a_refusal(tmp_path):
    need_octave()
    write_files(tmp_path)
    for seed in range(COUNT):
        (tmp_path / f"s{seed}.m").write_text(Grammar(seed).script())
    ask_octave(tmp_path)
    results = {path.stem: differences(path.with_suffix(""), loadmat(path)) for path in tmp_path.glob("*.m.mat")}
    assert {name: wrong for name, wrong in results.items() if wrong} == {}
    assert len(results) > 0.8 * COUNT
    is_plain = {name: not re.search("rand|eval|try", (tmp_path / name).read_text()) for name in results}
    assert sum(is_plain.values()) > 0.3 * COUNT
    assert [name for name, wrong in results.items() if wrong is None and is_plain[name]] == []


def test_octave_reads_the_names_in_gain_mat_whole(tmp_path):
    need_octave()
    problem = {"A": [[0.5, 1], [0, 0]], "B": [0, 1], "dt": 0.1, "states": ["Höhe", "θ"], "noise": [[None, [0, 0.1]]]}
    (tmp_path / "plant.json").write_text(json.dumps(problem))
    assert main(["optimum", str(tmp_path / "plant.json"), "--out", str(tmp_path)]) == 0
    assert octave("load gain.mat; printf('%s,', states{:}, num2str(size(K)))", tmp_path).stdout == "Höhe,θ,1  2,"
    again = lf.load(tmp_path / "gain.mat")
    assert (again.states, again.dt, len(again.noise)) == (("Höhe", "θ"), 0.1, 1)
    assert loadmat(tmp_path / "gain.mat")["states"][0, 1].item() == "θ"


def test_damaged_text_is_read_or_refused(tmp_path):
    pieces = [
        *"'\"()[]{}%;,=:.@\\\n~^-+!#\0é",
        "...",
        " end ",
        " if ",
        "function ",
        "1e999",
        "%{\n",
        "for ",
        "(:)",
        "[]",
    ]
    refused = 0
    write_files(tmp_path)
    for seed in range(COUNT):
        rng, text = random.Random(seed), Grammar(seed).script()
        for _ in range(rng.choice([1, 1, 2, 8])):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice([*pieces, ""]) + text[at + rng.choice([0, 0, 1, 5]) :]
        (tmp_path / "damaged.m").write_text(text, "utf-8")
        try:
            lf.load(tmp_path / "damaged.m")
        except lf.InputError as error:
            refused += 1
            assert error.__cause__ is None, text  # a reader's own crash is reported as damage, with a cause
    assert 0.3 * COUNT < refused < COUNT
