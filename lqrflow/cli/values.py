"""The values of the options that take lists, ranges and negative numbers."""

import argparse
import re
from collections.abc import Iterator

FLOWS = ("gradient", "natural", "quasi-newton", "projected", "newton")
_NUMBERS = r"[-+.\d][-+.,:\deE]*"
_FLOW = f"(?:{'|'.join(FLOWS)})"
# The options that take several words, each with the pattern of one.
_SEVERAL = {"--flow": f"{_FLOW}(?:,{_FLOW})*", "--gamma": _NUMBERS, "--seeds": _NUMBERS, "--penalties": _NUMBERS}


def flow_names(text: str) -> list[str]:
    names = text.lower().split(",")
    if unknown := [name for name in names if name not in FLOWS]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is no flow; choose among {', '.join(FLOWS)}")
    return names


def numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number or a list such as 0.5,1,2") from None


def seeds(text: str) -> list[int]:
    if span := re.fullmatch(r"(\d{1,6}):(\d{1,6})", text):
        return list(range(int(span[1]), int(span[2])))
    if re.fullmatch(r"\d+(,\d+)*", text):
        return [int(part) for part in text.split(",")]
    raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 0,1,2 or a range such as 0:16")


def variable_choice(text: str) -> tuple[str, str]:
    role, equals, name = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form A=Af")
    return role.strip(), name.strip()


def attach_values(words: list[str]) -> list[str]:
    """Write `--flow a b` as `--flow=a --flow=b`, so that PLANT may follow, and let a value start with a minus."""
    several = _SEVERAL | ({"--sigma": _NUMBERS} if words[:1] == ["sweep"] else {})
    result: list[str] = []
    for word in words:
        option, attached, _ = (result[-1] if result else "").partition("=")
        takes_value = option in (*several, "--K0", "--N", "--Q", "--R", "--sigma", "--sensor-noise") and not attached
        if takes_value and not word.startswith("--"):
            result[-1] = f"{option}={word}"
        elif option in several and re.fullmatch(several[option], word):
            result.append(f"{option}={word}")
        else:
            result.append(word)
    return result


class SolverNames:
    """The choices of --solver. The library checks them itself, in any case of letters, and says more."""

    def __iter__(self) -> Iterator[str]:
        from flows.solvers.methods import SOLVER_NAMES

        return iter(SOLVER_NAMES)

    def __contains__(self, name: object) -> bool:
        return True


class SchemeNames:
    """The choices of --scheme. The table is imported only when they are needed, since that loads NumPy."""

    def __iter__(self) -> Iterator[str]:
        from discretize.schemes.choice import SCHEMES

        return iter(SCHEMES)
