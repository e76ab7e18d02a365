"""Files that are damaged at random give a plant or a clear error, and nothing else."""

import random
import warnings

import pytest
from numpy.testing import assert_allclose

import lqrflow as lf

pytestmark = pytest.mark.filterwarnings("error")


OCTAVE = """# name: A\n# type: sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n1 1 0.9\n2 2 0.7
# name: B\n# type: permutation matrix\n# size: 2\n# orient: r\n2\n1
# name: Q\n# type: double_range\n# base, limit, increment\n1 2 1
# name: states\n# type: cell\n# rows: 2\n# columns: 1
# name: <cell-element>\n# type: string\n# elements: 1\n# length: 1\nx
# name: <cell-element>\n# type: string\n# elements: 1\n# length: 1\ny
"""


SAMPLES = {
    "p.m": "% plant\nA = [0.9 0.2; ...\n 0 0.7]; B = [0.5 1]';\n"
    "if x, y(1) = 2; end\nQ = 2*diag([1 2]); states = {'a', 'b'};",
    "p.txt": OCTAVE,
    "p.json": '{"A": [[0.9, "0.2"], [0, 0.7]], "B": [0.5, 1], "Ad": [[1, 0], [0, 1]], "Bd": [1, 1], '
    '"Ts": 0.1, "s": {"Q": 2}}',
    "A.csv": "Title\n,x1,x2\nx1,0.9,0.2\nx2,0,7e-1\n",
    "A.mtx": "%%MatrixMarket matrix coordinate real symmetric\n% a comment\n2 2 2\n1 1 0.9\n2 1 0.2\n",
}


PIECES = [
    *(bytes([byte]) for byte in b"[](){},;'\"%#=*.-e\n\\ \0\xff09"),
    b"1e999",
    b"99999999",
    b"...",
    b"nan",
    b"end",
]


def load_quietly(path):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(taken as discrete|has not seen that function)")
        return lf.load(path)


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(data) + 1)
        copied = data[rng.randrange(len(data) + 1) :][: rng.randint(0, 20)]
        data[start : start + rng.choice([0, 1, 1, 5])] = rng.choice([rng.choice(PIECES), b"", copied, rng.randbytes(1)])
    return bytes(data)


@pytest.mark.parametrize("name", SAMPLES)
def test_any_bytes_give_a_plant_or_an_input_error(name, tmp_path):
    rng, path, outcomes = random.Random(0), tmp_path / name, set()
    (tmp_path / "B.csv").write_text("0.5\n1\n")
    target = tmp_path if name[0] == "A" else path
    path.write_text(SAMPLES[name])
    assert_allclose(load_quietly(target).A[0, 0], 0.9)
    for trial in range(600):
        path.write_bytes(damaged(SAMPLES[name].encode(), rng) if trial % 20 else rng.randbytes(rng.randint(0, 300)))
        try:
            outcomes.add(type(load_quietly(target)))
        except lf.InputError as error:
            outcomes.add(type(error))
    assert outcomes == {lf.Problem, lf.InputError}
