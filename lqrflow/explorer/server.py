"""Serve the explorer on 127.0.0.1, with marimo in this process."""

import os
import runpy
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from lqrflow.explorer import starts  # noqa: F401 - imported now, so that the first page need not wait for it
from lqrflow.explorer.page import page
from lqrflow.explorer.scene import opening_settings, warm_up

HERE = Path(__file__).parent


def serve(port: int | None, headless: bool) -> None:
    """A browser takes seconds to load marimo, so a copy of the app is served with the first picture in its head."""
    warm_up()
    preview = f'<div id="preview"><p>The controls are loading…</p>{page(opening_settings())}</div>'
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that the copy is removed then too
    with tempfile.TemporaryDirectory(prefix="lqrflow-") as folder:
        Path(folder, "head.html").write_text((HERE / "head.html").read_text("utf-8") + preview, "utf-8")
        sys.argv = ["marimo", "run", shutil.copy(HERE / "app.py", folder), "--host", "127.0.0.1"]
        sys.argv += [] if port is None else ["--port", str(port)]
        sys.argv += ["--headless"] if headless else []
        os.environ["MARIMO_SERVER_SKIP_UPDATE_CHECK"] = "1"
        runpy.run_module("marimo", run_name="__main__")
