"""Random MATLAB scripts from a grammar, and what Octave makes of them."""

import random
import shutil
import subprocess
from functools import cache

import pytest

SCALARS, MATRICES, ROWS, FREE = ["a", "k", "m2", "p.x", "p.in.y"], ["M", "W", "p.Z"], ["v", "r"], ["g", "h"]
START = """a = 0.7; k = 3; m2 = -1.25; p.x = 2; p.in.y = .5; v = [1 -2]; r = [0.5, 3];
M = [1 2; -0.5 0.25]; W = [2 0.5
 0.5 1]; p.Z = eye(2)/4; g = []; h = 1:3;
word = 'ab'; words = ['pos'; 'vel']; addpath(genpath('lib'));
"""


class Grammar:
    """Text is joined with no thought of precedence, so that it is precedence that is tested."""

    def __init__(self, seed):
        self.rng = random.Random(seed)

    def pick(self, *choices):
        return self.rng.choice(choices)

    def fill(self, depth, *templates):
        """S is a scalar, V a row, X a 2×2 matrix, I an index, C a condition, and _ may be a blank."""
        parts = {"S": self.scalar, "V": self.row, "X": self.matrix, "C": self.condition}
        parts |= {"I": lambda _: self.pick("1", "2", "end", "end-1", "end/2"), "_": lambda _: self.pick("", " ")}
        return "".join(parts[letter](depth - 1) if letter in parts else letter for letter in self.pick(*templates))

    def scalar(self, depth):
        if depth <= 0:
            return self.pick(*SCALARS, "2", "3.", ".5", "1e-1", "2.5E0", "1d0", "pi", "true", "0.3")
        return self.fill(
            depth,
            *("S + S", "S-S", "S_*_S", "S_/_2", "S_.*_S", "4_\\_S", "-S", "+S", "(S)", "S^2", "-a^2", "2^-k", "k^2^.5"),
            *("sin(S)", "cos(S)'", "sqrt(abs(S))", "exp(-abs(S))", "atan2(S,_2)", "deg2rad(S)", "sind(30*k)", "(C)"),
            *("max(S,S)", "min(V)", "sum(V)", "norm(X)", "det(X)", "trace(X)", "numel(g)", "length(h)", "size(h,2)"),
            *("v(I)", "h(end)", "r(1,I)", "p.Z(I,I)", "W(I)", "(V)*v'", "mod(k,2)", "round(2.5)"),
            *("~k+1", "1./k", "2.^k'", "2*-k", "k- -1", "mean(V)", "fix(-1.5)", "rem(-7,3)"),
        )

    def row(self, depth):
        if depth <= 0:
            return self.pick(*ROWS, "[1 2]", "[a -k]", "[a - 1, k]", "[1 -2]", "[a' k']", "[k (1)]", "[+a +k]", "(1:2)")
        return self.fill(
            depth,
            *("[(S) (S)]", "[S,_S]", "[S ...\n (S)]", "[(S) -(S)]", "[a -1 + k]", "V + V", "V_.*_V", "(V)*(X)", "-V"),
            *("M(I,:)", "W(:,I)'", "diag(X).'", "sum(X)", "max(X)", "v([2 1])", "r(end:-1:1)", "(k:k+1)", "(V).^2"),
            *("(0:.3:.5)", "linspace(S,1,2)", "size(X)", "cumsum(V)", "fliplr(V)", "(V)/W0", "M([1 4])", "((V)>0.01)"),
        )

    def matrix(self, depth):
        if depth <= 0:
            return self.pick(*MATRICES, "eye(2)", "ones(2,2)", "zeros(size(M))", "[0 1; -k/a 0]", "[1,2\n3,4;]")
        return self.fill(
            depth,
            *("[V;_V]", "[V % a row\n V]", "[(V)' (V)']", "X + X", "X_*_X", "X_.*_X", "X'", "-X", "(S)*X", "X - (S)"),
            *("diag(V)", "blkdiag(S,S)", "kron(V,(V)')", "inv(W0)", "W0\\(X)", "(X)/W0", "expm(sin(X))", "W0^-1"),
            *(
                "(X)^2",
                "(V)'*(V)",
                "(V)+(V)'",
                "reshape(1:4,2,[])",
                "repmat(V,2,1)",
                "triu(X)",
                "M(:,[2 1])",
                "tanh(X)",
            ),
            *("[[] X]", "diag(S,-1)", "W([1 2;2 4])", "toeplitz(V)", "M(end:-1:1,:)", "[zeros(2,0) X]"),
        )

    def condition(self, depth):
        return self.fill(
            min(depth, 1),
            *("S_>_0.123", "S <= 1.01", "k == 3", "k ~= 3", "a < 1.01 && k > 2.01", "a > 1.01 || ~(k > 2.01)"),
            *("isempty(g)", "any(v > 0.01)", "1 < k < 2", "a > .01 & k > 4.01 | m2 < .01", "strcmp('x', \"x\")"),
            *(
                "all(word == 'ab')",
                "any(word == 'b')",
                "size(words,2) == 3",
                "strcmpi(word, 'AB')",
                "length(words) > 2",
            ),
        )

    def statement(self, depth):
        def block():
            return "\n".join(self.statement(depth - 1) for _ in range(self.pick(1, 1, 2, 3)))

        if depth > 0 and self.rng.random() < 0.25:
            C, i = lambda: self.condition(1), f"i{depth}"
            return self.pick(
                lambda: f"if {C()}\n{block()}\nend",
                lambda: f"if ({C()}) {block()}\nelseif {C()}, {block()}\nelse {block()}\nend;",
                lambda: (
                    f"if {self.pick('v', 'g', 'M > 0.01', 'rand > .5')}\n{block()}\nelse if {C()}\n{block()}\nend\nend"
                ),
                lambda: f"for {i} = {self.pick('1:2', '3:-1:2', 'v')}\n{block()}\nh(end+1) = {i};\nend",
                lambda: f"for {i} = M\n r = {i}'; if {C()}, {self.pick('break', 'continue')}, end\n{block()}\nend",
                lambda: f"for {i} = 1:3\n if rand > .5, {self.pick('break', 'continue')}, end\n{block()}\nend",
                lambda: f"{i} = 0; while {i} < 2, {i} = {i} + 1; {block()}\nend",
                lambda: f"switch numel(h)\n case 3\n{block()}\n case {{4, 5}}\n{block()}\n otherwise\n{block()}\nend",
                lambda: f"try\n{block()}\ncatch\n{block()}\nend",
            )()
        target, kind = self.pick(*[(name, "S") for name in SCALARS], *[(name, "X") for name in MATRICES], ("v", "V"))
        tame = {"S": "3*tanh(S)", "X": "2*sin(X)", "V": "atan(V)"}[kind]
        if self.rng.random() < 0.5:
            return f"{target} = {self.fill(3, kind, tame, tame)}{self.pick(';', ';', '; % k = 9', ';  ')}"
        return self.fill(
            2,
            *(
                "M(I,I) = S;",
                "W(I,:) = V;",
                "W(:,I) = V;",
                "M(:) = 1:4;",
                "p.Z(I) = S;",
                "v(v < 0.01) = S;",
                "r(:) = S;",
            ),
            *("g(end+1) = S;", "g = [g, V];", "h(7) = S;", "h(end+1:end+2) = V; h(1) = [];", "[a, k] = size(X);"),
            *(
                "[~, m2] = size(h);",
                "[a, p.x] = deal(S, S);",
                "q = p; q.Z(1) = S; q.x = 9;",
                "q = M; M(1) = S; a = q(1);",
            ),
            *("disp('k = 1; %');", "z = eig(X);", "\n%{\nk = 7;\n%}", "format long", "f = @(x) x*k; k = 2; a = f(S);"),
            *(
                "c = {S, V}; r = c{2};",
                "k += 1;",
                "m2 = rand;",
                "u = zeros(2); u(3,:) = V; v = u(3,:);",
                "a = twice(S);",
            ),
            *("s = struct('n', S); a = s.('n');", "fprintf('%d''s\\n', 1);", "clear u", "eval('k = 2.5;');"),
            *("word = ['a' 'c'];", "words = ['ab'; 'cd'; 'ef'];", "a = numel(words)/7;", "k = size(words, 1);"),
            *("a = nested(S);", "run lib/more/setter", "run('lib/more/setter.m');", "m2 = cot(S);", "k = sec(S);"),
            *("a = either(S);", "addpath('other');", "addpath other -end", "load('lib/table.txt'); r = table;"),
        )

    def design(self):
        return self.pick(
            "K = lqr(A, B, Q, Ru);",
            "[K, ~, E] = dlqr(A, B, Q, 2*Ru, [0.1; 0]);",
            "K = -lqr(ss(A, B, eye(2), 0), Q, Ru);",
            "sd = c2d(ss(A, B, [1 0], 0), 0.1); K = dlqr(sd.a, sd.b, Q, Ru);",
            "sd = c2d(ss(A, B, [1 0], 0), 0.2, 'zoh'); K = lqr(sd, Q, Ru);",
            "[F, G] = ssdata(c2d(ss(A, B, eye(2), [0; 0]), 0.05)); K = dlqr(F, G, Q, Ru);",
            "K = lqr(dss(A, B, eye(2), 0, W0), Q, Ru);",
            "A = [A zeros(2,1); -[1 0] 0]; K = lqr(A, [B; 0], blkdiag(Q, 5), Ru);",
        )

    def script(self):
        body = "\n".join(self.statement(2) for _ in range(self.rng.randint(2, 9)))
        plant = self.fill(2, "A = sin(X); B = 1.*(V)';")
        weights = "Q = eye(2) + W'*W; Ru = 1 + a^2; R = 47; dt = 0.001;"
        function = "1;\nfunction y = twice(x)\n  k = 2; y = k*x;\nend\n"
        return f"{function}W0 = [2 1; 0 3];\n{START}{body}\n{plant}\n{weights}\n{self.design()}\nA = 0; Ru = 5;\n"


# Beside the scripts. `cot` and `sec` shadow built-in functions, and the path decides which `either` counts.
FILES = {
    "cot.m": "function y = cot(x)\n y = cos(x) + 2;\nend\n",
    "lib/sec.m": "function y = sec(x)\n y = 3 + sin(x);\nend\n",
    "lib/cot.m": "function y = cot(x)\n y = -1;\nend\n",
    "lib/either.m": "function y = either(x)\n y = atan(x);\nend\n",
    "other/either.m": "function y = either(x)\n y = -tanh(x);\nend\n",
    "lib/more/nested.m": "function y = nested(x)\n y = hidden(x)/2;\nend\n",
    "lib/more/private/hidden.m": "function y = hidden(x)\n y = sin(3*x);\nend\n",
    "lib/hidden.m": "function y = hidden(x)\n y = 0;\nend\n",
    "lib/more/setter.m": "v = [0.25 -a];\n",
    "lib/table.txt": "0.5 -1.5\n",
}


def write_files(folder, files=FILES):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


# In Octave, this stands in for lqr and dlqr. It saves what it is asked, and ends the script.
SPY = """function varargout = NAME(varargin)
  if isa(varargin{1}, 'ss')
    [A, B, ~, ~, E, Ts] = dssdata(varargin{1}); A = E\\A; B = E\\B; rest = varargin(2:end);
  else
    A = varargin{1}; B = varargin{2}; rest = varargin(3:end); Ts = -strcmp('NAME', 'dlqr');
  end
  Q = full(rest{1}); R = rest{2}; N = 0*B;
  if numel(rest) > 2, N = rest{3}; end
  seen = evalin('caller', 'struct("a", a, "k", k, "m2", m2, "M", full(M), "v", v, "r", r, "g", g, "h", h)');
  save('-v6', [getenv('SCRIPT') '.mat'], 'A', 'B', 'Q', 'R', 'N', 'Ts', 'seen');
  error('spy:done', 'done');
end
"""
DRIVER = "function drive(path)\n setenv('SCRIPT', path); try, source(path); end\nend\n"


def octave(commands, folder=None):
    words = ["octave-cli", "--norc", "--quiet", "--eval", f"pkg load control; {commands}"]
    return subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=600)


@cache
def has_octave():
    return shutil.which("octave-cli") is not None and octave("").returncode == 0


def need_octave():
    if not has_octave():
        pytest.skip("Octave with its control package is not installed")


def ask_octave(folder):
    """Each script x.m there that reaches its call gets an x.m.mat."""
    (spies := folder / "spies").mkdir()
    for name in ("lqr", "dlqr"):
        (spies / f"{name}.m").write_text(SPY.replace("NAME", name))
    (spies / "drive.m").write_text(DRIVER)
    each = "drive(file.name); rmpath('other');"  # a script leaves its path behind
    octave(f"warning off; addpath([pwd '/spies']); for file = dir('s*.m')', {each} end", folder)
