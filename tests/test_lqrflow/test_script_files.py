"""Scripts with texts, Riccati equations and files in other folders are read rightly, or refused."""

import numpy as np
import pytest
from drawn_scripts import write_files
from numpy.testing import assert_allclose
from scipy import io, linalg

import lqrflow as lf
from lqrflow.cli.main import main
from lqrflow.loading.formats.variables import Undecoded, ready

pytestmark = pytest.mark.filterwarnings("error")
A, B = np.array([[0, 1], [-2, -3.0]]), np.array([[0], [1.0]])
PLANT = "A = [0 1; -2 -3]; B = [0; 1]; Q = eye(2); R = 1;\n"
DESIGN = "\nK = lqr(A, B, Q, R);"
TUNE = "function tune(r)\nassignin('base', 'R', r);\nend"


@pytest.fixture
def load(tmp_path):
    def written(text, files=None, **options):
        write_files(tmp_path / "project", {"main.m": text} | (files or {}))
        return lf.load(tmp_path / "project" / "main.m", **options)

    return written


@pytest.mark.parametrize(
    ("text", "R"),
    [
        ('mode = "case1"; if ~(mode == "case2"), R = 100; end', 100),
        ("""mode = lower("A"); R = 1 + numel(mode == 'abc');""", 2),
        ("R = 1 + sum('case1' == 'case2');", 5),
        ("R = size(['pos'; 'vel'], 2) + 10*size(['pos'; 'vel'], 1);", 23),
        ('R = numel(["pos" "vel"]\');', 2),
    ],
)
def test_texts_have_matlabs_values(load, text, R):
    assert load(PLANT + text + DESIGN).R.item() == R


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('if any("soft" == ["soft" "quiet"]), R = 100; end', "R is unknown"),
        ("names = ['ab'; 'cd']; R = numel(names(1, :));", "R is unknown"),
        ('R = 1 + strcmp(["a" "b"], "ab");', "R is unknown"),
        ("p(1).r = 2; R = p(1).r;", "struct arrays"),
        (f"load {'long/' * 20}data", "…g?/?(long/)+data is no file"),
    ],
)
def test_what_is_not_modelled_is_unknown(load, text, words):
    with pytest.raises(lf.InputError, match=words):
        load(PLANT + text + DESIGN)


def test_an_argument_of_the_files_function_is_called_that(load):
    with pytest.raises(lf.InputError, match="w is an argument"):
        load("function K = main(w)\nK = lqr(0, 1, w^2, 1);\nend")


def test_strings_name_the_states(load):
    problem = load(PLANT + 'lqr(ss(A, B, Q, 0, "StateName", ["x" "v"]), Q, R)')
    assert problem.states == ("x", "v")


@pytest.mark.parametrize("place", ["lqr.m", "private/lqr.m", "lib/lqr.m"])
def test_an_own_lqr_is_not_the_toolboxs(load, place):
    with pytest.warns(UserWarning, match="has its own"):
        problem = load(f"addpath lib\n{PLANT}{DESIGN}", {place: "function K = lqr(A, B, Q, R)\nK = 0;\nend"}, dt=True)
    assert problem.dt is True


def test_code_that_cannot_be_read_shadows_a_file(load):
    with pytest.raises(lf.InputError, match=r"weights\.mlx"):
        load(PLANT + "weights;" + DESIGN, {"weights.m": "R = 2;", "weights.mlx": ""})


@pytest.mark.parametrize(
    "text",
    [
        "addpath('lib/deep'); weights",
        "addpath(genpath(pwd)); weights",
        "addpath(fullfile(fileparts(mfilename('fullpath')), 'lib', 'deep')); weights",
        "addpath .\\lib\\deep\nweights",
        "run lib/deep/weights",
        "cd lib; cd deep\nweights\ncd ..\ncd ../",
        "old = cd('lib/deep'); cd(old); R = load(['lib' filesep 'deep/r.txt']);",
    ],
)
def test_files_below_the_script_are_followed(load, text):
    files = {"lib/deep/weights.m": "R = load('r.txt');", "lib/deep/r.txt": "7"}
    assert load(PLANT + text + DESIGN, files).R.item() == 7


@pytest.mark.parametrize(
    "text", ["addpath ../lib\nweights", "run ../lib/weights", "cd ../lib\nweights", "run link/weights"]
)
def test_files_elsewhere_need_the_users_leave(load, text, tmp_path, capsys):
    write_files(tmp_path, {"lib/weights.m": "R = 7;", "project/main.m": ""})
    (tmp_path / "project" / "link").symlink_to(tmp_path / "lib")
    with pytest.raises(lf.InputError, match="--path DIR"):
        load(PLANT + text + DESIGN)
    assert load(PLANT + text + DESIGN, path=tmp_path / "lib").R.item() == 7
    assert main(["optimum", str(tmp_path / "project" / "main.m"), "--path", str(tmp_path / "lib")]) == 0


def weight(value, name="weight"):
    return f"function r = {name}(x)\nr = {value};\nend\n"


RIVALS = {"a/weight.m": weight(2), "b/weight.m": weight(5), "a/par.m": "R = 2;", "b/par.m": "R = 5;"}
RIVALS |= {"a/r.txt": "2", "b/r.txt": "5", "b/only.m": weight(7, "only"), "b/mean.m": weight(9, "mean")}
RIVALS |= {"setup.m": "function setup()\nif ispc, return; end\naddpath b\nend"}


@pytest.mark.parametrize("use", ["R = weight();", "par", "run par", "R = load('r.txt');", "R = mean([1 3]);"])
@pytest.mark.parametrize(
    "change",
    [
        "if ispc, addpath b; end",
        "addpath b; if ispc, addpath('b', '-end'); end",
        "addpath b; if ispc, rmpath b; end",
        "setup",
        "addpath(sprintf('%s/b', pwd));",
        "x = cellfun(@addpath, {'b'});",
    ],
)
def test_a_name_whose_meaning_depends_on_an_unknown_path_is_unknown(load, change, use):
    with pytest.raises(lf.InputError, match="addpath or rmpath that may not have run|change of the path"):
        load(f"{PLANT}addpath a\n{change}\n{use}{DESIGN}", RIVALS)


@pytest.mark.parametrize(
    ("text", "R"),
    [
        ("if ispc, addpath b; end\nR = only();", 7),
        ("if ispc, addpath b; end\naddpath b\nR = weight();", 5),
        ("addpath a; if ispc, addpath b; end\nunused = weight();", 1),
        ("addpath(getenv('LIB')); cd a\nR = weight();", 2),
        ("addpath(['b' pathsep 'a']); R = weight();", 5),
    ],
)
def test_a_name_with_one_meaning_stays_known(load, text, R):
    assert load(PLANT + text + DESIGN, RIVALS).R.item() == R


def test_an_lqr_that_may_be_ones_own_is_refused(load):
    with pytest.raises(lf.InputError, match=r"b/lqr\.m may be meant"):
        load(f"{PLANT}addpath(sprintf('%s/b', pwd));{DESIGN}", {"b/lqr.m": weight(1, "lqr")})


def test_a_method_may_hide_a_function(load):
    with pytest.raises(lf.InputError, match="method in @double"):
        load(PLANT + "R = mean([1 3]);" + DESIGN, {"@double/mean.m": weight(9, "mean")})


def test_a_folder_on_the_path_that_is_not_opened_is_named(load, tmp_path):
    write_files(tmp_path, {"lib/par.m": "R = 4;"})
    text = PLANT + "addpath a; addpath ../lib; par" + DESIGN
    with pytest.warns(UserWarning, match="lib on the path, and lqrflow has not opened it.*--path DIR"):
        load(text, RIVALS)
    assert load(text, path=tmp_path / "lib").R.item() == 4


def test_genpath_enters_folders_that_begin_with_a_dot(load):
    files = {"lib/.old/weight.m": weight(2), "lib/new/weight.m": weight(5)}
    assert load(PLANT + "addpath(genpath('lib')); R = weight();" + DESIGN, files).R.item() == 2


@pytest.mark.parametrize(
    "text",
    [
        "f = with_local();",
        "f = with_local_inside();",
        "addpath lib; f = with_private();",
        "cd b; f = @weight; cd ..",
        "addpath b; f = @weight; addpath a",
    ],
)
def test_a_handle_keeps_the_meaning_that_its_name_had(load, text):
    def maker(name, handle):
        return f"function f = {name}()\nf = {handle};\nend\n"

    files = {
        "with_local.m": maker("with_local", "@weight") + weight(5),
        "with_local_inside.m": maker("with_local_inside", "@() weight()") + weight(5),
        "lib/with_private.m": maker("with_private", "@weight"),
        "lib/private/weight.m": weight(5),
    }
    assert load(f"{PLANT}addpath a\n{text}\nR = f();{DESIGN}", RIVALS | files).R.item() == 5


def test_the_file_may_still_be_given_as_path(load, tmp_path):
    load(PLANT + DESIGN)
    assert lf.load(path=tmp_path / "project" / "main.m").n == 2
    with pytest.raises(lf.InputError, match="is no folder"):
        load(PLANT + DESIGN, path=tmp_path / "none")


@pytest.mark.parametrize("text", ["addpath lib\ntune(9);", "x = tune(9);", "addpath ../else\nretune(9);"])
def test_a_function_that_may_assign_makes_the_weights_unknown(load, text):
    with pytest.raises(lf.InputError, match="could set any variable"):
        load(PLANT + text + DESIGN, {"lib/tune.m": TUNE})


def test_any_other_unseen_function_gets_a_warning_unless_it_is_matlabs(load):
    with pytest.warns(UserWarning, match="has not seen that function"):
        load(PLANT + "show(A);" + DESIGN)
    assert load(PLANT + "addpath ../else\nstep(ss(A, B, Q, 0)); p = eig(A);" + DESIGN + " x = show(K);").R.item() == 1


@pytest.mark.parametrize(
    ("call", "solver", "R", "N"),
    [
        ("care(A, B, W, 0.01)", linalg.solve_continuous_are, 0.01, None),
        ("icare(A, B, W, [], [0.1; 0], [], [])", linalg.solve_continuous_are, 1, [[0.1], [0]]),
        ("icare(A, B, W, 2, 0, [], 0)", linalg.solve_continuous_are, 2, None),
        ("dare(A, B, W)", linalg.solve_discrete_are, 1, None),
        ("idare(A, B, W, 3, [], [], 'noscaling')", linalg.solve_discrete_are, 3, None),
    ],
)
def test_a_riccati_equation_decides_the_problem(load, call, solver, R, N):
    problem = load(f"{PLANT}W = diag([100 1]); [X, L, G] = {call};")
    assert_allclose(lf.optimum(problem).X, solver(A, B, np.diag([100, 1]), R, s=N))


def test_a_filters_equation_gives_way_to_lqr_and_other_forms_are_refused(load):
    with pytest.warns(UserWarning, match="in line 3; the others are in line 2"):
        assert_allclose(load(PLANT + "P = care(A', [1; 0], Q, 5);" + DESIGN).A, A)
    assert load(PLANT + "P = care(A', [1; 0], Q, 5);" + DESIGN, line=2).R.item() == 5
    for call in ("icare(A, B, Q, R, [], [], Q)", "icare(A, B, Q, R, [], [], [], 'anti')"):
        with pytest.raises(lf.InputError, match="form of icare"):
            load(PLANT + call)


def test_the_period_is_not_that_of_an_unrelated_name(load):
    sampled = PLANT + "Ts = 0.001; d = c2d(ss(A, B, [1 0], 0), 0.05);\n"
    assert load(sampled + "dlqr([d.a zeros(2,1); -d.c 1], [d.b; 0], eye(3), R)").dt == 0.05
    with pytest.warns(UserWarning, match="period .* is not known"):
        assert load(sampled + "dlqr(0.9*d.a, d.b, Q, R)").dt is True
    for text in (
        "Ts = 0.001; h = 0.05; dlqr(expm(h*A), h*B, Q, R)",
        "dlqr(A, B, Q, R); dt = 0.001; t = 0:dt:1;",
        "Ts = 0.1; d = c2d(ss(A, B, Q, 0), Ts); dlqr(d.a^2, d.a*d.b + d.b, Q, R)",
    ):
        with pytest.warns(UserWarning, match="by its name alone"):
            load(PLANT + text)
    with pytest.warns(UserWarning, match="it samples every 0.05"):
        assert load(PLANT + "Ts = 0.001; dlqr(eye(2) + 0.05*A, 0.05*B, Q, R)").dt is True
    assert load(PLANT + "Ts = 0.05; h = 1; dlqr(eye(2) + Ts*A, Ts*B, Q, R)").dt == 0.05


def test_a_loaded_object_that_only_matlab_reads_gets_the_files_message(load, monkeypatch):
    model = Undecoded("sys", "a MATLAB idss object")
    monkeypatch.setattr("lqrflow.loading.readers.read_matlab", lambda path: {"sys": model, "n": ready(np.ones(1))})
    for text in ("load model", "load model; lqr(sys, 1, 1)", "load model; A = sys.A; B = sys.B; lqr(A, B, 1, 1)"):
        with pytest.raises(lf.InputError, match=r"idss object, which only MATLAB can read.*ssdata\(sys\)"):
            load(text, {"model.mat": "MATLAB"})


def test_one_pair_with_any_suffix_opens(tmp_path, capsys):
    io.savemat(path := tmp_path / "plant.mat", {"A_lo": A, "B_lo": B, "Area": 3.0})
    assert_allclose(lf.load(path, dt=0).A, A)
    assert main(["optimum", str(path), "--continuous"]) == 0
    assert "A_lo and B_lo are the only such pair" in " ".join(capsys.readouterr().out.split())
    io.savemat(path, {"A_lo": A, "B_lo": B, "Q_lo": np.eye(2)})
    with pytest.warns(UserWarning, match="--var Q=Q_lo"):
        lf.load(path, dt=0)
    io.savemat(path, {"A_lo": A, "B_lo": B, "A_hi": A, "B_hi": B})
    with pytest.raises(lf.InputError, match="--var A="):
        lf.load(path, dt=0)


def test_two_numbers_beside_a_matrix_are_no_plant(load):
    assert load("A_lo = 0.5; B_lo = 2;", dt=True).A.item() == 0.5
    with pytest.raises(lf.InputError, match="--var A="):
        load("A_p = 0.02; B_p = 300; F = [0 1; -2 -3]; G = [0; 1];", dt=0)


@pytest.mark.parametrize(
    "table_A",
    [",p,v\np,0,1\nv,-2,-3", "unit,v,p,state\nm,1,0,p\nm/s,-3,-2,v", "state,v,p,remark\np,1,0,height\nv,-3,-2,climb"],
)
@pytest.mark.parametrize("table_B", ["unit,u,state\nper s,1,v\nm,0,p", "state,u,remark\nv,1,pushed\np,0,free"])
def test_the_names_may_be_on_either_side_of_other_words(tmp_path, table_A, table_B):
    write_files(tmp_path, {"A.csv": table_A, "B.csv": table_B})
    problem = lf.load(tmp_path, dt=0)
    assert_allclose(np.hstack([problem.A, problem.B]), np.hstack([A, B]))


@pytest.mark.parametrize("is_workbook", [False, True])
def test_labels_on_the_right_order_the_columns(tmp_path, is_workbook):
    import openpyxl

    tables = {"A": [["v", "p", "state"], [1, 0, "p"], [-3, -2, "v"]], "B": [["state", "u"], ["p", 0], ["v", 1]]}
    book = openpyxl.Workbook()
    for name, rows in tables.items():
        write_files(tmp_path / "plant", {f"{name}.csv": "\n".join(",".join(map(str, row)) for row in rows)})
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "plant.xlsx")
    assert_allclose(lf.load(tmp_path / ("plant.xlsx" if is_workbook else "plant"), dt=0).A, A)
