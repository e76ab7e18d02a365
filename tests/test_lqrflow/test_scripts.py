"""MATLAB scripts: their values, their own call of lqr, and what is refused."""

import json

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, io, linalg, signal

import lqrflow as lf
from lqrflow.cli.main import main

A, B = np.array([[0.9, 0.2], [0, 0.7]]), np.array([[0.5], [1.0]])
PLANT = "A = [0.9 0.2; 0 0.7]; B = [0.5; 1];\n"
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def script(tmp_path):
    def saved(text, **options):
        (tmp_path / "plant.m").write_text(text, "utf-8")
        return lf.load(tmp_path / "plant.m", **options)

    return saved


def held(A, B, period):
    return signal.cont2discrete((np.array(A, float), np.array(B, float), np.eye(len(A)), 0), period)[:2]


@pytest.mark.parametrize(
    "text",
    [
        "A=[.9,2e-1;0,7E-1],B=[.5 1]'",
        "clear all; clc\nA = [0.9 ... the first pole; [\n 0.2  % a comment ]\n 0 0.7\n];\nB = 0.5*[1; 2];",
        "%{\nA = 1;\n%}\n% B = 2\ndisp('A = 3; % not code'); A = [0.9 +0.2; -0 0.7];\nB = [0.5 1].';",
        "function [A, B] = plant()\n  A = [0.9 0.2; 0 0.7];\n  B = [0.5; 1];\nend\nfunction other\n  A = 3;\nend",
        "function plant(m)\n  A = [0.9 0.2; 0 0.7];\n  B = half();\nfunction B = half\n  A = 3; B = [0.5; 1];",
        f"{PLANT} q = m*l; r = 0.3; n = size(A, 1); [K, S, E] = dlqr(A, B, 1, 1); N = length(t);",
        f"{PLANT} for k = 1:1e9\n  x(:, end+1) = A*x(:, end);\n  if A(1) == 2, y.A = 3; end\nend",
        f'{PLANT} figure; hold on, grid minor; plot(t, x, LineWidth=2); title("5\\" arm"); K = place(A, B, [1i -1i]);',
        "model.A = [0.9 0.2; 0 0.7]; model.B = [0.5; 1];",
        "do = 0.9; A(2, 2) = 0.7; A(1, :) = [do 0.2]; if ~exist('B', 'var'), B = [0.5; 1]; end",
    ],
)
def test_ways_to_write_one_plant(script, text):
    problem = script(text, dt=True)
    assert_array_equal(np.hstack([problem.A, problem.B]), np.hstack([A, B]))
    assert_array_equal(linalg.block_diag(problem.Q, problem.R), np.eye(3))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 64),
        ("2^-1*4", 2),
        ("[1 - 2]", -1),
        ("[1-2]", -1),
        ("sum([1 -2 - 3])", -4),
        ("1.5-100", -98.5),
    ],
)
def test_precedence(script, text, value):
    assert script(f"lqr({text}, 1, 1, 1)").A.item() == value


CART_POLE = """clc; clear all; close all
M = .5; m = 0.2; b = 0.1; I = 0.006; g = 9.8; l = 0.3;
p = I*(M+m) + M*m*l^2;
A = [0 1 0 0; 0 -(I+m*l^2)*b/p (m^2*g*l^2)/p 0; 0 0 0 1; 0 -(m*l*b)/p m*g*l*(M+m)/p 0];
B = [0; (I+m*l^2)/p; 0; m*l/p];  C = [1 0 0 0; 0 0 1 0];  D = [0; 0];
sys = ss(A, B, C, D, 'statename', {'x' 'v' 'phi' 'omega'}, 'inputname', {'force'}, 'outputname', {'x'; 'phi'});
poles = eig(A)
if rank(ctrb(sys)) < 4, error('not controllable'), end
Q = C'*C;  Q(1,1) = 5000;  Q(3,3) = 100;  R = 1;
K = lqr(sys, Q, R)
t = 0:0.01:5; [y, t] = lsim(ss(A - B*K, B, C, D), 0.2*ones(size(t)), t);
"""
MOTOR = "J = 0.01; b = 0.1; K = 0.01; R = 1.5; L = 0.5;\nA = [-b/J K/J; -K/L -R/L]; B = [0; 1/L]; C = [1 0];\n"
MOTOR_A, MOTOR_B = [[-10, 1], [-0.02, -3]], [[0], [2]]
SERVO = lf.Problem([[-10, 1, 0], [-0.02, -3, 0], [-1, 0, 0]], [0, 2, 0], [1, 1, 50], 0.1, dt=0)


def test_a_cart_pole(script):
    problem = script(CART_POLE)
    assert_allclose(lf.optimum(problem).K, [[-70.7107, -37.8345, 105.5298, 20.9238]], atol=5e-5)
    assert (problem.dt, problem.states, problem.inputs) == (0, ("x", "v", "phi", "omega"), ("force",))
    assert script(CART_POLE, output_feedback=True).p == 2


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        ("rho = 0.1; K = lqr(A, B, eye(2), rho); dt = 1e-3;", lf.Problem(MOTOR_A, MOTOR_B, R=0.1, dt=0)),
        ("Ai = [A, zeros(2,1); -C, 0]; lqr(Ai, [B; 0], diag([1 1 50]), .1)", SERVO),
        ("lqi(ss(A, B, C, 0), diag([1 1 50]), .1)", SERVO),
        ("lqry(ss(A, B, C, 2), 3, 1, 0.5)", lf.Problem(MOTOR_A, MOTOR_B, [3, 0], 15, [6.5, 0], dt=0)),
        ("h = .1; d = c2d(ss(A, B, C, 0), h); dlqr(d.A, d.B, 1, 1)", lf.Problem(*held(MOTOR_A, MOTOR_B, 0.1), dt=0.1)),
        ("[A, B] = c2d(A, B, 0.1); Ts = 5; dlqr(A, B, 1, 1)", lf.Problem(*held(MOTOR_A, MOTOR_B, 0.1), dt=0.1)),
        ("s = ss(A, [-B B], C, 0); lqr(s(:, 2), 1, size(s, 2))", lf.Problem(MOTOR_A, MOTOR_B, R=2, dt=0)),
        (
            "[~, i] = max(logspace(0, 1, 2)); if 'up' == 'up', lqr(A, B, 1, i), end",
            lf.Problem(MOTOR_A, MOTOR_B, R=2, dt=0),
        ),
        ("if input('go? '), K = lqr(A, B, eye(2), 2); end", lf.Problem(MOTOR_A, MOTOR_B, R=2, dt=0)),
    ],
)
def test_the_call_decides_the_roles_and_the_time_base(script, design, expected):
    problem = script(MOTOR + design)
    assert (problem.dt, problem.dt is True) == (expected.dt, expected.dt is True)
    for name in "ABQRN":
        assert_allclose(getattr(problem, name), getattr(expected, name), atol=1e-14)


def test_a_quarter_car_from_a_struct_and_a_function(script):
    problem = script(
        "car = struct('ms', 300, 'mu', 60); car.k = [16e3 19e4]; car.c = 1e3;\n"
        "[A, B] = model(car); K = lqr(A, B, diag(1 ./ [.1 1 .01 1].^2), 1e-6);\n"
        "function [A, B] = model(p)\n M = diag([p.ms p.mu]); S = [p.k(1) -p.k(1); -p.k(1) sum(p.k)];\n"
        " A = [zeros(2) eye(2); -M\\S, -M\\(p.c*[1 -1; -1 1])]; B = [0; 0; M\\[1; -1]];\nend"
    )
    assert_allclose(problem.A[3], np.array([16e3, -206e3, 1e3, -1e3]) / 60)
    assert_allclose(problem.Q.diagonal(), [100, 1, 1e4, 1])


def test_lqrd_integrates_the_continuous_cost(script):
    problem = script(f"{MOTOR} A(1) = -400; lqrd(A, B, diag([1 2]), 3, [0.1; 0], 0.2)")
    whole, W = np.array([[-400, 1, 0], [-0.02, -3, 2], [0, 0, 0]]), np.array([[1, 0, 0.1], [0, 2, 0], [0.1, 0, 3]])
    cost = integrate.quad_vec(lambda t: linalg.expm(t * whole).T @ W @ linalg.expm(t * whole), 0, 0.2)[0]
    assert_allclose(np.block([[problem.Q, problem.N], [problem.N.T, problem.R]]), cost, rtol=1e-7)
    assert_allclose(np.hstack([problem.A, problem.B]), linalg.expm(0.2 * whole)[:2])
    assert problem.dt == 0.2


def test_several_calls(script, tmp_path, capsys):
    text = f"{PLANT}R = 1; dlqr(A, B, 1, R)\nR = 2;\nK = lqr(A, B, ...\n 1, R);"
    with pytest.warns(UserWarning, match="first was taken, in line 2; the others are in line 4. .*--line"):
        assert script(text).R.item() == 1
    assert main(["optimum", str(tmp_path / "plant.m"), "--line", "4", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert_allclose(result["gain"], reference.optimal_gain(lf.Problem(A, B, R=2, dt=0)))
    assert result["warnings"] == []
    with pytest.raises(lf.InputError, match="no call .* in line 3. Choose among the lines 2, 4"):
        script(text, line=3)
    with pytest.warns(UserWarning, match="several times"):
        assert script(f"{PLANT}for R = [3 4], dlqr(A, B, 1, R), end").R.item() == 3
    with pytest.raises(lf.InputError, match="which comes first depends on line 2"):
        script(f"{PLANT}if rand > .5, lqr(A, B, 1, 1), else, lqr(A, B, 1, 2), end")


def test_the_options_override_the_call(script):
    text = f"{MOTOR} Ts = 0.1; [Ad, Bd] = c2d(A, B, Ts); dlqr(Ad, Bd, bryson(3), 2)"
    assert script(text, Q=5).Q[0, 0] == 5
    assert_allclose(script(text, Q=5, dt=0).A, MOTOR_A)
    assert_allclose(script(text, Q=5, sample_time=0.3).A, held(MOTOR_A, MOTOR_B, 0.3)[0])
    assert script(text, Q=5, variables={"R": "R"}).R.item() == 1.5
    with pytest.warns(UserWarning, match="as the options say, although line 2 calls lqr"):
        assert script(f"{PLANT}lqr(A, B, 1, 1)", dt=True).dt is True


def test_options_never_mix_what_a_call_has_derived(script):
    assert_allclose(script(f"{MOTOR} [A, B] = c2d(A, B, 0.1); dlqr(A, B, 1, 1)", dt=0).A, MOTOR_A)
    assert script(f"{MOTOR} A2 = 2*A; lqr(A, B, 1, 1)", variables={"A": "A2"}).dt == 0
    for options in ({"R": 1}, {"dt": 0}):
        with pytest.raises(lf.InputError, match="calls lqrd"):
            script(f"{MOTOR} lqrd(A, B, 1, 1, 0.1)", **options)


def test_a_script_that_simulates_is_a_workspace(script):
    with pytest.warns(UserWarning, match="name alone"):
        script(f"{PLANT} dt = 0.01; step(ss(A, B, [1 0], 0), 0:dt:1)")


def test_beside_a_call_no_name_changes_the_gain(script):
    with pytest.warns(UserWarning, match="discount .* is not used"):
        problem = script(f"{PLANT}discount = 0.5; N = B; E = 2*A; K0 = 7; dlqr(sqrt(discount)*A, B, 1, 1)")
    assert (problem.discount, problem.N.any(), problem.A[0, 0]) == (1, False, 0.9 * 0.5**0.5)


def test_weights_names_and_the_period_without_a_call(script):
    problem = script(f"{PLANT} Ts = 0.1; Q = diag([1, 2]); R = 10 * eye(1); states = {{'x' 'it''s'}};")
    assert (problem.Q.tolist(), problem.R.item(), problem.dt) == ([[1, 0], [0, 2]], 10, 0.1)
    assert problem.states == ("x", "it's")
    assert script(f"{PLANT} Ts = 0.1; sysd = c2d(ss(A, B, eye(2), 0), Ts);").dt == 0
    with pytest.warns(UserWarning, match="does not say"):
        script(f"{PLANT} Ts = 0.1; Phi = expm(A*Ts);")


def test_files_beside_the_script_are_followed_and_no_others(script, tmp_path):
    io.savemat(tmp_path / "data.mat", {"p": {"A": A}, "R": 3.0, "count": np.int8(3)})
    (tmp_path / "weights.m").write_text("Q = 2*eye(2);")
    (tmp_path / "gains.m").write_text("function y = gains(x)\n y = [x; 1];")
    (tmp_path / "B.txt").write_text("0.5\n1\n")
    problem = script("load data; weights; s = load('data.mat'); load B.txt; dlqr(p.A, B + 0*gains(1), Q, s.R)")
    assert (problem.Q[0, 0], problem.R.item(), problem.B.tolist()) == (2, 3, B.tolist())
    (inner := tmp_path / "inner").mkdir()
    (inner / "link.mat").symlink_to(tmp_path / "data.mat")
    for statement in ("load ../data.mat", "load link", f"load('{tmp_path}/data.mat')", "run ../weights.m", "weights"):
        (inner / "plant.m").write_text(f"{PLANT}{statement}\nlqr(A, B, 1, 1)")
        with pytest.raises(lf.InputError, match="because of line 2"):
            lf.load(inner / "plant.m")
    for text in ("load data; R = count/2;", "save data; load data R", "cd ..; load data R"):
        with pytest.raises(lf.InputError, match="R is unknown"):
            script(f"{text}\n{PLANT} lqr(A, B, 1, R)")


@pytest.mark.parametrize(
    "statement",
    [
        *("R = k/m;", "R = sqrt(-1);", "R = 1i;", "R(1, f(2)) = 3;", "R = inv(0*A);", "R = 2^-3^2;", "x = R = 5;"),
        *("if x, R = 2; end", "while x, R = 2; end", "try, R = 2; end", "switch x, case 1, R = 2; end", "syms R"),
        *("eval('R = 2');", "load other.mat", "setup", "f = @eval; f('R = 2');", "feval('eval', 'R = 2')"),
        *("for k = 1:2, if x, break, end, R = k; end", "j = 0; for k = x, if j, R = 2; end, j = 1; end"),
        *("global R; R = 1; ode45(@f, 1, 1);", "x = --R;", "cellfun(@(s) assignin('base', 'R', s), {2});"),
        *("for k = 1:1e9, R = R + 1; end", "R = zeros(1e5);", "R = 1:1e12;", "R(1e6, 1e6) = 1;"),
        "f = @(g) g(g); R = f(f);",
    ],
)
def test_a_needed_value_that_is_unknown_is_refused_with_its_line(script, statement):
    with pytest.raises(lf.InputError, match="is unknown, because of line 3, `"):
        script(f"{PLANT}R = 1;\n{statement}\nlqr(A, B, 1, R)")


def test_what_could_set_any_variable_covers_those_not_yet_assigned(script):
    with pytest.raises(lf.InputError, match="Q is unknown, because of line 1.*Give it with --Q"):
        script(f"load other\n{PLANT}", dt=0)
    assert script(f"load other\n{PLANT}", dt=0, Q=1, R=1).n == 2
    assert script(f"load other; clear\n{PLANT}", dt=0).n == 2


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("ss(A, B, eye(2), 0, 'InputDelay', 1)", "delay"),
        ("ss(A, B, eye(2), 0); set(sys, 'InputDelay', 1)", "delay"),
        ("c2d(ss(A, B, eye(2), 0), 1, 'tustin')", "zero-order hold"),
        ("ss(tf(1, [1 2 3]))", "tf is not defined"),
    ],
)
def test_models_that_are_refused(script, model, cause):
    with pytest.raises(lf.InputError, match=cause):
        script(f"{PLANT}sys = {model};\nlqr(sys, 1, 1)")


def test_the_advice_names_the_scripts_own_variables(script):
    with pytest.raises(lf.InputError, match=r"plant.Q = Qx; plant.R = Ru; plant.Ts = 0; save\('plant.mat'"):
        script(f"{MOTOR} A = jacobian(f); Qx = 1; Ru = 2; lqr(A, B, Qx, Ru)")
    with pytest.raises(lf.InputError, match=r"save\('plant.mat', 'A', 'B', '-v7'\)"):
        script(f"{MOTOR} A = jacobian(f);")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = " + "(" * 5000 + "1" + ")" * 5000, "nested past the limit"),
        ("if 1\n" * 5000 + "end\n" * 5000, "nested past the limit"),
        ("while true, x = 1; end", "never ends"),
        ("x = 1; for k = 1:99, x = [x x]; end; A = x(1);", "limit"),
        ("for k = 1:99, c{k} = ones(3000); end; A = c{end}(1);", "limit"),
        ("if 1\n", "has no `end`"),
        ("error('no')", "stops at line 2"),
    ],
    ids=range(7),
)
def test_limits(script, text, message):
    with pytest.raises(lf.InputError, match=message):
        script(f"{PLANT}{text}\nlqr(A, B, 1, 1)")


def test_straight_code_has_no_limit_on_its_steps(script):
    lines = (f"p.x{k} = {k}; A({k % 200 + 1}, {k // 200 + 1}) = p.x{k} / 2e6;" for k in range(10_000))
    problem = script("\n".join(["A = eye(200);", *lines, "lqr(A, ones(200, 1), 1, 1)"]))
    assert problem.A[199, 49] == 9_999 / 2e6
