"""What to tell a user whose file has no A or no B."""

from pathlib import Path

from flows.validation.errors import InputError
from lqrflow.loading.folder import CONTAINER_SUFFIXES, skipped
from lqrflow.loading.formats.variables import FORMATS, Undecoded, Unreadable, Variables, listed
from lqrflow.loading.script.result import Script


def listing(variables: Variables) -> str:
    return f"It holds {listed(list(variables)) or 'no variables'}."


def missing(path: Path, variables: Variables, role: str) -> InputError:
    advice = _for_folder(path, variables, role) if path.is_dir() else _for_file(path, variables, role)
    return InputError(f"{path} has no matrix {role}. {advice}", role)


def _for_folder(folder: Path, variables: Variables, role: str) -> str:
    sentences = [f"A folder needs a file for each matrix, such as {role}.csv, {role}.mat or {role}.xlsx."]
    if variables:
        sentences += [f"{listing(variables)} Pick one with --var {role}=NAME."]
    containers = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in CONTAINER_SUFFIXES]
    if whole := [path for path in containers if len(path.stem) > 1]:  # A.mat is one matrix
        sentences += [f"If {whole[0].name} holds the whole plant, give {whole[0]} itself."]
    if reasons := skipped(folder):
        sentences += [f"Skipped: {listed([f'{name} ({why})' for name, why in reasons.items()], '; ')}."]
    return " ".join(sentences)


def _for_file(path: Path, variables: Variables, role: str) -> str:
    unreadable = [variable for variable in variables.values() if isinstance(variable, Unreadable)]
    pick = f"{listing(variables)} Pick one with --var {role}=NAME." if len(unreadable) < len(variables) else ""
    if models := [variable for variable in unreadable if isinstance(variable, Undecoded)]:
        return f"{models[0].name} is {models[0].kind}, which only MATLAB can read. {models[0].remedy} {pick}".strip()
    if handles := [variable for variable in unreadable if "function" in variable.kind]:
        names = listed([variable.name for variable in handles])
        return (
            f"It has function handles ({names}), which only MATLAB can evaluate. If they describe a nonlinear model, "
            f"linearize it there, and save A and B. {pick}"
        ).strip()
    if len(variables) == 1 and not unreadable and not isinstance(variables, Script):
        return f"It holds one matrix. Give its folder, {path.parent}, with a file each for A and B."
    if not pick and unreadable:
        return f"{unreadable[0].name} is {unreadable[0].kind}. {unreadable[0].remedy}"
    return pick or FORMATS
