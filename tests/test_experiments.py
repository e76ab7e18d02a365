"""Each script at a small size."""

import runpy
import subprocess
import sys

import pytest
from PIL import Image
from reference import ROOT, SHARED, needs_shared


@pytest.fixture
def script(monkeypatch, capsys):
    def run(name, *words):
        monkeypatch.setattr(sys, "argv", [name, *map(str, words)])
        runpy.run_path(str(ROOT / "experiments" / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("name", "words", "pictures", "printed"),
    [
        ("sigma_study", "--n 4 --gamma 1 --sigma 2", 3, "guaranteed"),
        ("iteration_study", "--n 4", 7, "Quasi-Newton: Converged"),
        ("structured_study", "--iterations 100", 3, "Armijo: cost 22.186148335"),
        ("flow_vs_iteration", "--frames 2", 5, "largest stable step 0.073"),
    ],
)
def test_studies_draw_the_committed_figures(script, name, words, pictures, printed, tmp_path):
    assert printed in script(name, *words.split(), "--out", tmp_path)
    drawn = [path for path in tmp_path.iterdir() if path.suffix in (".png", ".gif")]
    assert len(drawn) == pictures
    for path in drawn:
        with Image.open(path) as new, Image.open(ROOT / "figures" / path.name) as committed:
            assert new.size == committed.size


def test_no_corrected_claim_fails(script):
    rows = [line for line in script("check_claims", "--trials", 30).splitlines() if "corrected" in line]
    assert len(rows) == 8
    assert all(row.endswith("| 0 |") for row in rows)


def test_tuning_finds_the_weights(script):
    assert "diag([4.0" in script("tune_weights")


@needs_shared
def test_real_plants(script):
    table = script("real_plants", SHARED, "--only", "darex_1_01", "darex_2_01")
    assert "refused: R is not positive definite" in table
    assert table.count(" s") == 3
    assert "**" not in table


def test_the_benchmark_prints_a_ratio_for_each_part():
    words = "--sizes 4 --optimum-sizes 4 --large 20 --count 1 --plant scalar --seconds 0"
    done = subprocess.run(
        [sys.executable, ROOT / "experiments" / "benchmark.py", *words.split()], capture_output=True, text=True
    )
    assert done.stdout.count("×**") == 11, done.stderr
