"""The figures that the manual's pages draw, by running each page's own code."""

import contextlib
import io
import re
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

import common

import lqrflow as lf

DOCS = Path(__file__).parents[1] / "docs"
PAGES = ("tutorial", "odes", "own-method", "ensembles", "chance")
PIECE = re.compile(r"```python\n(?P<code>.*?)```|!\[[^\]]*\]\([^)]*/(?P<picture>\w+)\.png\)", re.DOTALL)


def study(args: Namespace) -> None:
    for page in args.pages:
        common.drawing(f"the figures of docs/{page}.md")
        draw(page, args.out.resolve())


def draw(page: str, out: Path) -> None:
    """Each picture is the last `figure` that the code before it has made."""
    pieces = list(PIECE.finditer((DOCS / f"{page}.md").read_text("utf-8")))
    while pieces[-1]["code"]:
        pieces.pop()
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        for piece in pieces:
            if piece["code"]:
                exec(piece["code"], names)
            else:
                lf.plot.save(names["figure"], out / piece["picture"], ["png"])


if __name__ == "__main__":
    options = common.parser(__doc__)
    options.add_argument("pages", nargs="*", default=PAGES, help="their names")
    common.run(study, options, font_size=10)
