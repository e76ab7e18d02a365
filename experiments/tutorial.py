"""The tutorial's figure, drawn by running the tutorial's own code."""

import contextlib
import re
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

import common

import lqrflow as lf

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"


def study(args: Namespace) -> None:
    common.drawing("the motor of the tutorial")
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("".join(re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)), names)
    lf.plot.save(names["figure"], args.out / "motor", ["png"])


if __name__ == "__main__":
    common.run(study, common.parser(__doc__), font_size=10)
