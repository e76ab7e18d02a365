"""From a script to its variables, and to the roles that its own call of lqr gives them."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from flows.validation.errors import InputError
from lqrflow.loading.formats.variables import MAX_DEPTH, System, Texts, Unreadable, Variables, listed, ready
from lqrflow.loading.script.calls import Interpreter
from lqrflow.loading.script.control import Endless, Halt
from lqrflow.loading.script.designs import DESIGNS, RICCATI, Design, Request, request_of
from lqrflow.loading.script.folder import ALLOW, Folder, read_program
from lqrflow.loading.script.library import budget
from lqrflow.loading.script.library.values import Cell, Lines, Model, Unknown, Value, first_unknown, number, scalar
from lqrflow.loading.script.result import Call, Script, ScriptOptions
from lqrflow.loading.script.syntax.tree import Program

SAMPLING = ("c2d", "c2dm", "expm")
MOST_VARIABLES = 200_000  # with the fields of structs, which can share their values many times over


class Uncomputed(Unreadable):
    """A variable that only MATLAB can work out."""

    def __init__(self, name: str, value: Unknown, path: Path, advice: Callable[[str], str]) -> None:
        super().__init__(name, f"unknown, because of {value.place}")
        self.value, self.path, self.advice = value, path, advice

    def __call__(self) -> Any:
        advice = self.advice(self.name) if self.value.model is None else self.value.model.remedy
        raise InputError(f"{self.path}: {self.name} is {self.kind}: {self.value.reason}. {advice}")


def read_script(path: Path, options: ScriptOptions, read_file: Callable[[Path], Variables]) -> Script:
    """`read_file` reads what the script loads."""
    program = read_program(path, is_main=True)
    for designs in (DESIGNS, DESIGNS + RICCATI):
        steps = budget.Budget()
        steps.steps_left += program.size
        interpreter = Interpreter(program, Folder(path, read_file, options.folders), steps, options.line, designs)
        token = budget.current.set(steps)
        try:
            with np.errstate(all="ignore"):
                _run(interpreter, path)
                if interpreter.design is not None or not interpreter.riccati_lines:
                    return _script(interpreter, program, path)
        finally:
            budget.current.reset(token)
    raise AssertionError("the second run takes every Riccati equation for a design")


def _run(interpreter: Interpreter, path: Path) -> None:
    """Once the design is known, it does not matter how the script ends."""
    try:
        interpreter.run()
    except (Halt, Endless, RecursionError) as stop:
        if interpreter.design is not None or interpreter.riccati_lines:
            interpreter.scope.clear()
        elif isinstance(stop, Halt):
            raise InputError(f"{path} stops at {stop.args[0]}, before any design. Correct the script.") from None
        else:
            cause = stop.args[0] if isinstance(stop, Endless) else interpreter.unknown("it is nested past the limit")
            raise InputError(
                f"{path} cannot be followed past {cause.place}: {cause.reason}. "
                "Run it in MATLAB or Octave, and save the plant and its weights to a .mat file."
            ) from None


def _script(interpreter: Interpreter, program: Program, path: Path) -> Script:
    design, script = interpreter.design, Script()
    script.does_more = interpreter.does_more
    script.samples = any(call.name in SAMPLING for call in program.calls)
    script.warnings = [
        f"{path}: {fault.place} is not valid MATLAB, as far as lqrflow knows." for fault in program.faults[:1]
    ]
    script.warnings += _other_calls(interpreter, program, path)
    script.warnings += [
        f"{path} calls {name} in {place}, and lqrflow has not seen that function. It was taken to set no variable. "
        f"If it is your own, {ALLOW}."
        for name, place in list(interpreter.unseen.items())[:1]
    ]
    script.warnings += [
        f"{path} puts {folder} on the path, and lqrflow has not opened it. It was taken to hide no other file or "
        f"function. {ALLOW}."
        for folder in (interpreter.unopened if design else interpreter.folder.search.unopened())[:1]
    ]
    values = {name: value for name, value in interpreter.scope.values.items() if name not in ("ans", "nargin")}
    if design is None:
        assigned = list(values)
        for name, value in values.items():  # an object that is known only in part proves nothing
            if isinstance(value, Model):
                values[name] = first_unknown(vars(value).values()) or value
        values = (dict.fromkeys("QR", interpreter.scope.others) if interpreter.scope.others else {}) | values
        _add_all(script, values, path, lambda name: _advice_without_call(name, assigned))
        return script
    request = request_of(design)
    is_plain = design.function not in ("lqi", "lqry", "lqrd")
    for continuous, sampled in interpreter.samplings:
        if is_plain and _is_discrete(request) and _is_of(request, sampled):
            request, values = request._replace(dt=sampled.Ts), values | {"(before c2d)": continuous}
    if isinstance(request.dt, np.ndarray) and request.dt.size == 1 and request.dt.item() < 0:
        periods = {number(sampled.Ts) for _, sampled in interpreter.samplings if _holds(request, sampled)}
        request = request._replace(dt=scalar(periods.pop())) if len(periods) == 1 else request
    script.periods = [number(sampled.Ts) for _, sampled in interpreter.samplings]
    arguments = [request.model] if request.model else []
    arguments += [argument for role, argument in request.roles.items() if not (request.model and role in "ABE")]
    script.assigned_later = values.keys() - design.variables.keys()
    values = values | design.variables | dict(arguments) | {"(period)": request.dt}
    _add_all(script, values, path, lambda name: _advice(name, design, request))
    names = {role: argument.text for role, argument in request.roles.items()}
    model = request.model.text if request.model else None
    reason = f"line {design.line} calls {design.function}"
    script.call = Call(reason, names, script.pop("(period)"), model, design.function in ("lqry", "lqrd"))
    return script


def _is_discrete(request: Request) -> bool:
    return isinstance(request.dt, np.ndarray) and bool(request.dt.any())


def _is_of(request: Request, model: Model) -> bool:
    return all(np.array_equal(request.roles[role].value, getattr(model, role)) for role in "AB")


def _holds(request: Request, model: Model) -> bool:
    """Whether the plant is that model with further states before or after its own, such as integrators."""
    A, n = request.roles["A"].value, len(model.A)
    corners = (A[:n, :n], A[-n:, -n:]) if isinstance(A, np.ndarray) else ()
    return any(np.array_equal(corner, model.A) for corner in corners)


def _other_calls(interpreter: Interpreter, program: Program, path: Path) -> list[str]:
    """A warning that names them, if there are any."""
    design, reached = interpreter.design, interpreter.design_lines
    written = sorted({call.place.line for call in program.calls if call.name in DESIGNS + RICCATI})
    lines = listed([str(line) for line in reached])
    if design is None and interpreter.line is not None:
        choice = f"Choose among the lines {lines}." if reached else "Leave out --line."
        raise InputError(f"{path} reaches no call of lqr or dlqr in line {interpreter.line}. {choice}", "line")
    if design is None and interpreter.shadowed:
        own = listed(sorted(interpreter.shadowed))
        return [f"{path} never reaches MATLAB's {own}, since it has its own. So roles rest on names alone."]
    if design is None:
        return [f"{path} never reaches its call in line {line}, so roles rest on names alone." for line in written[:1]]
    others = [str(line) for line in sorted({*reached, *interpreter.riccati_lines}) if line != design.line]
    if interpreter.line is not None:
        return []
    if len(interpreter.design_places) > 1 and design.doubt:
        raise InputError(
            f"{path} has calls of lqr or its kin in the lines {lines}, and which comes first depends on "
            f"{design.doubt.place}. Give each a line of its own, and choose with --line (line= in Python).",
            "line",
        )
    if others:
        which = "first call of lqr or dlqr" if interpreter.riccati_lines else "first"
        return [
            f"{path} has several designs. The {which} was taken, in line {design.line}; the others are in "
            f"line{'s' * (len(others) > 1)} {listed(others)}. Choose one with --line (line= in Python)."
        ]
    if reached[design.line] > 1 and not design.doubt:
        return [f"{path} may call {design.function} in line {design.line} several times. The first was taken."]
    return []


def _advice(name: str, design: Design, request: Request) -> str:
    texts = {role: argument.text for role, argument in request.roles.items()}
    option = "".join(f"Give it with --{role} ({role}= in Python), or run" for role in "QRN" if texts.get(role) == name)
    start = f"{option or 'Run'} the script in MATLAB or Octave"
    if any(f" of {design.function}" in text for text in texts.values()):
        return f"{start}, and save the matrices of this design to a .mat file."
    saved = next(word for word in ("plant", "design", "for_lqrflow") if word not in design.variables or "_" in word)
    parts = [f"{saved}.{role} = {text};" for role, text in texts.items() if not (request.model and role == "E")]
    if request.model:
        parts[:2] = [f"{saved}.sys = {request.model.text};"]
    else:
        parts.append(f"{saved}.Ts = {-1 if design.function in ('dlqr', 'dare', 'idare') else 0};")
    command = f"{' '.join(parts)} save('plant.mat', '-v7', '-struct', '{saved}')"
    return f"{start} up to line {design.line}, then `{command}`, and give that file."


def _advice_without_call(name: str, assigned: list[str]) -> str:
    """An R with no Q beside it is as likely a resistance."""
    wanted = ["A", "B", *(["Q", "R"] if {"Q", "R"} <= set(assigned) else []), name.partition(".")[0]]
    if name[:1] == "A" and f"B{name[1:]}" in assigned:
        wanted.append(f"B{name[1:]}")
    saved = ", ".join(f"'{variable}'" for variable in dict.fromkeys(wanted) if variable in assigned)
    start = f"Give it with --{name} ({name}= in Python), or run" if name in ("Q", "R", "N") else "Run"
    return f"{start} the script in MATLAB or Octave, then save('plant.mat', {saved}, '-v7'), and give that file."


def _add_all(script: Script, values: dict[str, Value], path: Path, advice: Callable[[str], str]) -> None:
    has_call = "(period)" in values
    for top, whole in values.items():
        for name, value in _members(top, whole, 0):
            if not isinstance(value, Unknown):
                script[name] = _variable(name, value)
            elif value.model is not None and value.model.name == name and not has_call:
                script[name] = value.model
            else:
                script[name] = Uncomputed(name, value, path, advice)
            if len(script) > MOST_VARIABLES:
                raise InputError(f"{path} passes the limit of {MOST_VARIABLES:,} variables. Keep only the plant.")


def _members(name: str, value: Value, depth: int) -> Iterator[tuple[str, Value]]:
    if isinstance(value, dict) and value and depth < MAX_DEPTH:
        for field, member in value.items():
            yield from _members(f"{name}.{field}", member, depth + 1)
        return
    yield name, value
    if isinstance(value, Model):
        yield from ((f"{name}.{part}", member) for part, member in vars(value).items() if member is not None)


def _variable(name: str, value: Value) -> Callable[[], Any]:
    if isinstance(value, np.ndarray):
        return ready(value)
    if isinstance(value, Model):
        return System(name)
    if isinstance(value, Lines):
        return Texts(name, value.lines)
    lines = [value] if not isinstance(value, Cell) else list(value.items.ravel("F"))
    return Texts(name, lines) if all(isinstance(line, str) for line in lines) else Unreadable(name, "no matrix")
