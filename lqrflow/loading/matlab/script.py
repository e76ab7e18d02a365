"""The matrices that a .m script assigns as plain numbers. Whatever would need MATLAB to run it is refused."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flows.validation.errors import InputError
from lqrflow.loading.formats.variables import Refusal, Texts, Unreadable, Variables
from lqrflow.loading.matlab.literals import plain_value, strings
from lqrflow.loading.matlab.statements import Statement, statements

_NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
_OPENERS = ("if", "for", "parfor", "while", "switch", "try", "do", "unwind_protect")
_CLOSER = re.compile(r"end(if|for|parfor|while|switch|_try_catch|_unwind_protect)?|until")
_HEADS = re.compile(r"(else|try|otherwise|do)\s+")  # a statement may follow these on the same line
_CHANGES_ANYTHING = re.compile(r"\b(eval|evalc|evalin|assignin)\s*\(|^(load|run|source|uiopen)\b")
_SAMPLES = re.compile(r"\b(c2d|c2dm|expm|lqrd)\s*\(")
_USES = {"N": r"lqr[dy]?\s*\(.*,\s*N\s*\)", "E": r"\bdss\s*\("}  # otherwise these letters mean many things


class Computed(Unreadable):
    """A variable that only MATLAB can work out."""

    def __init__(self, name: str, message: str) -> None:
        super().__init__(name, "computed")
        self.message = message

    def __call__(self) -> Any:
        raise InputError(self.message)


def parse_script(source: str, path: Path) -> Variables:
    script = list(_top_level(source))
    changes: dict[str, list[tuple[Statement, str | None]]] = defaultdict(list)  # with the value, for a plain assignment
    for statement, is_conditional in script:
        for name, value in _changes(statement, list(changes), path):
            changes[name].append((statement, None if is_conditional else value))

    variables = {name: _variable(name, found, path, list(changes)) for name, found in changes.items()}
    code = "\n".join(statement.code for statement, _ in script)
    for name, use in _USES.items():
        if isinstance(computed := variables.get(name), Computed) and re.search(use, code):
            variables[name] = Refusal(computed.message)
    if _SAMPLES.search(code):  # the period is then the one that A and B are about to be sampled at
        variables = {name: value for name, value in variables.items() if name.lower() not in ("ts", "dt")}
    return variables


def _top_level(source: str) -> Iterator[tuple[Statement, bool]]:
    """The statements of the script, or of a function file's first function, and whether each may or may not run."""
    depth = 0
    for i, statement in enumerate(statements(source)):
        word = re.match(r"\w*", statement.code)[0]  # type: ignore[index]
        if (word == "function" and i) or (word == "return" and not depth):
            return
        depth += word in _OPENERS or (word == "return")  # what follows an early return is conditional too
        if word != "function":
            yield statement, depth > 0
        depth = max(depth - bool(_CLOSER.fullmatch(word)), 0)


def _changes(statement: Statement, known: list[str], path: Path) -> Iterator[tuple[str, str | None]]:
    """The variables that a statement may change. Each comes with its new value if it is assigned as a whole."""
    code = statement.code
    if assignment := re.match(rf"({_NAME})\s*=(?!=)", code):
        changed, value = [assignment[1]], statement.text[assignment.end() :].strip()
    else:
        changed, value = _changed_in_part(code, statement.text, known, path), None
    for name in changed:
        yield name, value
        relatives = (other for other in known if other.startswith(f"{name}.") or name.startswith(f"{other}."))
        yield from ((other, None) for other in relatives)
    if value is not None and _CHANGES_ANYTHING.search(code[len(changed[0]) :]):
        yield from ((name, None) for name in known)


def _changed_in_part(code: str, text: str, known: list[str], path: Path) -> list[str]:
    if clear := re.match(r"clear(vars)?\b", code):
        names = re.findall(r"[-\w*]+", text[clear.end() :])
        is_broad = not names or any(name in ("all", "variables") or not name.isidentifier() for name in names)
        return known if is_broad else [name for name in names if name in known]
    if _CHANGES_ANYTHING.search(code) or (code.isidentifier() and path.with_name(f"{code[:100]}.m").is_file()):
        return known
    if declared := re.match(r"(syms|global)\s+(.*)", code):
        return re.findall(_NAME, declared[2])
    outputs = [name for listed in re.findall(r"\[([^\[\]=]*)\]\s*=(?!=)", code) for name in re.findall(_NAME, listed)]
    flat = code
    while (shorter := re.sub(r"(?<=[\w\0])\s*(\([^()]*\)|\{[^{}]*\})", "\0", flat)) != flat:  # indices become \0
        flat = shorter
    return outputs + re.findall(rf"(?<![\w.])({_NAME})(?:\0[\0\w.]*)?\s*(?:[-+*/^]?=(?!=)|\+\+$|--$)", flat)


def _variable(name: str, changes: list[tuple[Statement, str | None]], path: Path, names: list[str]) -> Any:
    (first, text), *later = changes
    if later:
        verb = "is assigned again" if later[0][1] is not None else "may be changed"
        fault = f"{verb} in {later[0][0].quoted()}"
    elif text is None:
        fault = f"is set in part, by a function or under a condition, in {first.quoted()}"
    elif (lines := strings(text)) is not None:
        return Texts(name, lines)
    elif (build := plain_value(text, name)) is not None:
        return build
    else:
        fault = f"is an expression, and not plain numbers, in {first.quoted()}"
    assigned = {other.partition(".")[0] for other in names}
    worth_saving = dict.fromkeys(("A", "B", "Q", "R", name.partition(".")[0]))
    saved = ", ".join(f"'{variable}'" for variable in worth_saving if variable in assigned)
    return Computed(
        name,
        f"{path}: {name} {fault}. lqrflow does not run scripts. Run it in MATLAB or Octave, then "
        f"save('plant.mat', {saved}, '-v7'), and give that file.",
    )
