"""The names of a file's states and inputs."""

from lqrflow.loading.workspace import Workspace

ALIASES = {
    "states": ("states", "state_names", "StateName", "StateNames", "state_labels", "stname"),
    "inputs": ("inputs", "input_names", "InputName", "InputNames", "input_labels", "inname", "lti.inname"),
}


def signal_names(workspace: Workspace, n: int, m: int) -> dict[str, list[str]]:
    """Those that the file gives, one for each. A variable of another length or kind is something else."""
    found = {}
    packed = workspace.texts(workspace.find("names", "xuyName"))  # Modelica's: states, inputs and outputs in one list
    for role, count, fallback, matrix, letter in (
        ("states", n, packed[:n], "A", "x"),
        ("inputs", m, packed[n : n + m], "B", "u"),
    ):
        lists = [workspace.texts(workspace.find(role, alias)) for alias in ALIASES[role]]
        headings = workspace.headings.get(workspace.used.get(matrix, ""), [])
        for names in (*lists, fallback, headings):
            if len(names) == count and any(names):
                found[role] = [name or f"{letter}{i}" for i, name in enumerate(names, 1)]
                break
    return found
