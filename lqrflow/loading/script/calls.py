"""What a call does: of the library, of the script's own functions, or of something that only MATLAB knows."""

import re
from collections.abc import Container, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path, PureWindowsPath

from lqrflow.loading.script.control import Halt, Runner
from lqrflow.loading.script.designs import RICCATI, Argument, Design
from lqrflow.loading.script.folder import ALLOW, Folder, not_found
from lqrflow.loading.script.library.budget import TOO_LONG, Budget
from lqrflow.loading.script.library.functions import COUNT_OUTPUTS, FUNCTIONS, KEEP_UNKNOWNS
from lqrflow.loading.script.library.harmless import COMMANDS, HARMLESS
from lqrflow.loading.script.library.models import before_and_after, with_properties
from lqrflow.loading.script.library.values import (
    Closure,
    Handle,
    Model,
    NotKnown,
    Unknown,
    Value,
    first_unknown,
    scalar,
)
from lqrflow.loading.script.navigation import MOVES, NAMING, move, naming
from lqrflow.loading.script.scope import Scope
from lqrflow.loading.script.search_path import Ambiguous
from lqrflow.loading.script.syntax import tree
from lqrflow.loading.script.syntax.tree import Reference

MOST_DEPTH = 16  # of functions and scripts that call each other

SETS_ANYTHING = {"eval", "evalc", "keyboard", "uiopen", "uiload", "uiimport", "builtin", "v2struct"}
SETS_THE_CALLERS = {"evalin", "assignin"}
WRITES_FILES = {"save", "delete", "copyfile", "movefile", "dlmwrite", "csvwrite", "writematrix", "fopen"}
HOUSEKEEPING = {"close", "format", "warning", "pkg", "disp", "fprintf"}


class Interpreter(Runner):
    """Runs a script, and notes its calls of lqr. Once it has the one in `line`, or the first, it skips all loops."""

    def __init__(
        self, program: tree.Program, folder: Folder, budget: Budget, line: int | None, designs: Container[str]
    ) -> None:
        super().__init__(budget)
        self.program, self.folder, self.line, self.designs = program, folder, line, designs
        self.main_function = program.main_function
        self.unseen: dict[str, tree.Place] = {}  # functions before the design that may be the user's own
        self.unopened: list[Path] = []  # folders on the path at the design
        self.shadowed: set[str] = set()  # lqr and its kin, where they are the user's own
        self.riccati_lines: set[int] = set()  # of care and its kin, where they are not taken for designs
        self.design: Design | None = None
        self.design_lines: dict[int, int] = {}  # how often each was met
        self.design_places: set[tree.Place] = set()
        self.samplings: list[tuple[Model, Model]] = []  # before and after each c2d, up to the design
        self.does_more = False
        self._callers: list[tuple[Scope, tree.Place]] = []

    def run(self) -> None:
        function = self.program.main_function
        if function is not None:
            self.scope.assign("nargin", scalar(0))
        self.run_body(self.program.body if function is None else function.body)

    def call(self, callee: Value, arguments: list[Value], count: int, written: Reference | None) -> list[Value]:
        if isinstance(callee, Closure):
            result = self._closure(callee, arguments, count)
        else:
            result = self._named(self.handle(callee) if isinstance(callee, str) else callee, arguments, count, written)
        if isinstance(result, Unknown):
            return [result] * max(count, 1)
        outputs = list(result) if isinstance(result, tuple) else [result]
        if len(outputs) < count or (count and outputs[0] is None):
            return [self.unknown("lqrflow does not know all those outputs")] * count
        return outputs or [None]

    def handle(self, name: str) -> Handle:
        if name in self.program.functions:
            return Handle(name, self.program, None)
        is_built_in = name in FUNCTIONS or name in HARMLESS or name in self.designs
        try:
            return Handle(name, self.program, self.folder.function_file(name, self.program.path, is_built_in))
        except NotKnown as error:
            return Handle(name, self.program, error)

    def _named(self, handle: Handle, arguments: list[Value], count: int, written: Reference | None) -> Value:
        """By MATLAB's order of precedence, in which its own functions come last."""
        name, path, local = handle.name, handle.file, handle.program.functions
        if isinstance(path, NotKnown):
            return self._unresolved(name, path, count)
        if name in self.designs and (path or name in local):
            self.shadowed.add(name)
        if name in local:
            return self._function(local[name], handle.program, arguments, count)
        if path is not None:
            if (program := self._program(path)).main_function is None:
                return self._script(program)
            return self._function(program.main_function, program, arguments, count)
        if name in self.designs:
            return self._design(name, arguments, written)
        if name in RICCATI:
            self.riccati_lines.add(self._main_line(self.place))
        if name in MOVES:
            return self.attempt(move, self.folder.search, name, arguments, self._surely_runs)
        if name in NAMING:
            return self.apply(naming(self.folder.search, self.place.source.path)[name], *arguments)
        if name in FUNCTIONS:
            apply = self.attempt if name in KEEP_UNKNOWNS else self.apply
            result = apply(FUNCTIONS[name], *[max(count, 1)] * (name in COUNT_OUTPUTS), *arguments)
            if name in ("c2d", "c2dm") and self.design is None and not isinstance(result, Unknown):
                self.samplings.append(before_and_after(name, arguments, result))
            return result
        return self._command(name, arguments, count, written)

    @property
    def _surely_runs(self) -> bool:
        """Had the main script returned by now, there would be no design after this statement either."""
        may_have_left = "loop" in self._left or ("return" in self._left and bool(self._callers))
        return self.doubt is None and not may_have_left

    def _unresolved(self, name: str, error: NotKnown, count: int) -> Unknown:
        """A call of which it is not known what code it runs."""
        if self.folder.may_set_variables(name):
            return self._forget_with_callers(str(error))
        if not isinstance(error, Ambiguous) or not count or name in self.designs:
            return self._forget_all(str(error))
        self._forget_globals()
        return self.unknown(str(error))

    def _program(self, path: Path) -> tree.Program:
        is_new, program = path not in self.folder.programs, self.folder.program(path)
        self.budget.steps_left += program.size * is_new
        return program

    def _run_file(self, text: Value, goes_there: bool) -> Value:
        """`run` works in the file's folder, and returns unless the file has gone elsewhere."""
        if not isinstance(text, str):
            return self._forget_all("it is not known which script that is")
        path = self.attempt(self.folder.file, f"{text.removesuffix('.m')}.m")
        if not isinstance(path, Path):
            return self._forget_all(not_found(text) if path is None else path.reason)
        search, before = self.folder.search, self.folder.search.present
        search.present = there = path.parent if goes_there and re.search(r"[/\\]", text) else before
        try:
            program = self._program(path)
            if program.main_function is None:
                return self._script(program)
            self._function(program.main_function, program, [], 0)
            return None
        finally:
            search.present = before if search.present == there else search.present

    def _command(self, name: str, arguments: list[Value], count: int, written: Reference | None) -> Value:
        """The functions that act on the workspace."""
        first = arguments[0] if arguments else None
        match name:
            case "clear" | "clearvars":
                return self._clear(arguments)
            case "load":
                return self._load(arguments, count)
            case "run" | "source":
                return self._run_file(first, goes_there=name == "run")
            case "error" | "exit" | "quit":
                raise Halt(self.place)
            case "syms" | "global" | "persistent":
                return self._declare(name, arguments)
            case "exist" if isinstance(first, str) and arguments[1:] == ["var"]:
                value = self.scope.values.get(first, self.scope.others)
                return first_unknown([value]) or scalar(float(value is not None))
            case "exist" if isinstance(first, str) and arguments[1:] == ["file"] and self.folder.surely_has(first):
                return scalar(2.0)
            case "feval" if isinstance(first, str | Closure | Handle):
                return tuple(self.call(first, arguments[1:], count, None))
            case "str2func" if isinstance(first, str) and first.isidentifier():
                return self.handle(first)
            case "set" if isinstance(first, Model) and written is not None and not count:
                return self._set(written.steps[0].arguments[0], arguments)
        return self._foreign(name, arguments, count)

    def _foreign(self, name: str, arguments: list[Value], count: int) -> Value:
        """A function that is not worked out. What matters is whether it can reach the variables."""
        if name in SETS_ANYTHING or name == "feval" or (name == "sim" and not count):
            return self._forget_all(f"{name} could set any variable")
        if name in SETS_THE_CALLERS:
            return self._forget_with_callers("that could set any variable")
        self.does_more |= bool(arguments) and name not in HOUSEKEEPING
        if name in COMMANDS:
            return self.unknown(f"{name} is not worked out")
        if not self._callers and self.main_function and name in self.main_function.parameters:
            return self.unknown(f"{name} is an argument of the file's function, and nothing gives it a value")
        if not arguments and not count:
            return self._forget_all(f"{name} may be a script, which is not on the path that lqrflow sees. {ALLOW}")
        if name not in HARMLESS | WRITES_FILES and (cause := self._unseen(name, count)):
            return cause
        if name in WRITES_FILES:
            self.folder.rewritten |= {Path(text).stem for text in arguments if isinstance(text, str)}
        cause = self.unknown(f"{name} is not defined, or is a function that lqrflow does not work out")
        for argument in arguments:
            if isinstance(argument, Closure | Handle):
                self._try_handle(argument, cause)
        if arguments:
            self._forget_globals()
        return cause

    def _unseen(self, name: str, count: int) -> Unknown | None:
        """A function of the user's may set the caller's variables. With no output, that may be all that it is for."""
        is_likely_own = self.folder.search.is_partly_unseen
        if self.folder.may_set_variables(name) or (is_likely_own and not count):
            reason = f"{name} is not on the path that lqrflow sees, and could set any variable. {ALLOW}"
            return self._forget_with_callers(reason)
        if self.design is None and (is_likely_own or not count):
            self.unseen.setdefault(name, self.place)
        return None

    def _try_handle(self, handle: Value, cause: Unknown) -> None:
        """A function such as cellfun may call it."""
        with self.in_doubt(cause):
            try:
                self.call(handle, [cause], 1, None)
            except Halt:
                return

    def _forget_all(self, reason: str) -> Unknown:
        self.scope.forget_all(cause := self.unknown(reason))
        return cause

    def _forget_with_callers(self, reason: str) -> Unknown:
        for scope, _ in self._callers:
            scope.forget_all(self.unknown(reason))
        return self._forget_all(reason)

    def _forget_globals(self) -> None:
        for name in self.scope.globals:
            self.scope.assign(name, self.unknown(f"that call may change the global {name}"))

    def _declare(self, word: str, arguments: list[Value]) -> None:
        text = " ".join(map(str, arguments))
        names = re.findall(r"[^\W\d]\w*", text)
        for name in names:
            self.scope.assign(name, self.unknown(f"{name} is {'a symbol' if word == 'syms' else word}"))
        self.scope.globals |= set(names if word == "global" else ())

    def _set(self, target: tree.Expression, arguments: list[Value]) -> None:
        """set(sys, …) changes the variable that it is given."""
        if isinstance(target, Reference):
            changed = self.unknown("set changes it") if target.steps else self.attempt(with_properties, *arguments)
            self.scope.assign(target.name, changed)

    def _clear(self, words: list[Value]) -> Value:
        if not all(isinstance(word, str) for word in words):
            return self._forget_all("it is not known what that clears")
        keeps = words[:1] in (["-except"], ["-x"])
        patterns = words[keeps:]
        if not words or words[0] in ("all", "-all", "-a", "variables", "classes"):
            self.scope.clear()
        elif any(word.startswith("-") or word == "global" for word in patterns):
            return self._forget_all("it is not known what that clears")
        else:
            is_plain = not keeps and all(map(str.isidentifier, patterns))
            for name in patterns if is_plain else list(self.scope.values):
                if any(fnmatchcase(name, pattern) for pattern in patterns) != keeps:
                    self.scope.assign(name, None)
        return None

    def _load(self, arguments: list[Value], count: int) -> Value:
        words = [word for word in arguments if not (isinstance(word, str) and word in ("-mat", "-ascii"))]
        contents: Value
        if not words or not all(isinstance(word, str) and not word.startswith("-") for word in words):
            contents, patterns = self.unknown("it is not known what that loads"), []
        else:
            contents, patterns = self.attempt(self.folder.load, words[0], self.place), words[1:]
        if isinstance(contents, dict) and patterns:
            contents = {name: value for name, value in contents.items() if any(fnmatchcase(name, p) for p in patterns)}
        if count:
            return contents
        if isinstance(contents, Unknown):
            if not patterns or not all(map(str.isidentifier, patterns)):
                return self._forget_all(contents.reason)
            contents = dict.fromkeys(patterns, contents)
        for name, value in (
            contents if isinstance(contents, dict) else {PureWindowsPath(words[0]).stem: contents}
        ).items():
            self.scope.assign(name, value)
        return None

    def _main_line(self, place: tree.Place) -> int:
        """The line that leads there, in the script that the user gave."""
        places = [place, *(caller for _, caller in reversed(self._callers))]
        return next(where.line for where in places if where.source.is_main)

    def _design(self, name: str, values: list[Value], written: Reference | None) -> Value:
        place = self.place if written is None else written.place
        line = self._main_line(place)
        self.design_places.add(place)
        self.design_lines[line] = self.design_lines.get(line, 0) + 1
        if self.design is None and self.line in (None, line, self.place.line if place.source.is_main else None):
            places = written.steps[0].places if written and written.steps else []
            arguments = [Argument(f"argument {i} of {name}", value) for i, value in enumerate(values, 1)]
            for i, where in enumerate(places):
                if where.text == where.source.text[where.start : where.end]:  # or it would not tell them apart
                    arguments[i] = Argument(where.text, values[i])
            self.design = Design(name, place, line, arguments, self.scope.snapshot(), self.doubt)
            self.unopened = self.folder.search.unopened()
        self.skips_loops = self.design is not None
        return self.unknown(f"the result of {name} is not worked out")

    @contextmanager
    def _inside(self, program: tree.Program, scope: Scope) -> Iterator[None]:
        outer = self.program, self.scope, self.place, self._end
        self._callers.append((self.scope, self.place))
        self.program, self.scope, self._end = program, scope, None
        try:
            yield
        finally:
            self._callers.pop()
            self.program, self.scope, self.place, self._end = outer

    def _past_a_limit(self) -> str | None:
        if len(self._callers) >= MOST_DEPTH:
            return f"calls are nested past the limit of {MOST_DEPTH}"
        return TOO_LONG if self.budget.steps_left < 0 else None

    def _script(self, program: tree.Program) -> Value:
        if reason := self._past_a_limit():
            return self._forget_all(reason)
        with self._inside(program, self.scope):
            self.run_body(program.body)
        return None

    def _function(self, function: tree.Function, program: tree.Program, arguments: list[Value], count: int) -> Value:
        if reason := self._past_a_limit():
            return self._forget_all(reason)
        values = dict(zip(function.parameters, arguments, strict=False))
        if "varargin" in function.parameters:
            values["varargin"] = self.unknown("that function takes varargin")
        scope = Scope(values | {"nargin": scalar(len(arguments)), "nargout": scalar(count)})
        with self._inside(program, scope):
            self.run_body(function.body)
        self._forget_globals()
        unset = scope.others or self.unknown("that function does not set its output")
        return tuple(unset if name == "varargout" else scope.values.get(name, unset) for name in function.outputs)

    def _closure(self, closure: Closure, arguments: list[Value], count: int) -> Value:
        if reason := self._past_a_limit():
            return self._forget_all(reason)
        parameters = closure.function.parameters
        missing = dict.fromkeys(parameters, self.unknown("that function lacks an argument"))
        given = {name: value for name, value in zip(parameters, arguments, strict=False) if name != "varargin"}
        scope = Scope(closure.captured | missing | given)
        scope.others = self.scope.others
        with self._inside(closure.program, scope):
            return tuple(self.values(closure.function.body, max(count, 1)))
