"""Finished cases on disk. Each batch is a file that appears whole or not at all, so a kill loses none."""

import json
import secrets
from pathlib import Path

from flows.storage.files import make_folder, replacing
from flows.validation.errors import InputError
from lqrflow.sweeps.work import Rows

FORMAT_VERSION = 1


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = make_folder(folder / "cases")

    def read(self) -> Rows:
        rows: Rows = {}
        for path in sorted(self.folder.glob("[!.]*.json")):
            try:
                batch = json.loads(path.read_bytes())
                newer = batch["format_version"] > FORMAT_VERSION
                rows |= {} if newer else batch["rows"]
            except (OSError, ValueError, KeyError, TypeError) as error:
                raise InputError(f"{path} is damaged ({error}). Delete it, and its cases will run again.") from error
            if newer:
                raise InputError(f"{path} was written by a newer lqrflow. Upgrade, or use another folder.")
        return rows

    def add(self, rows: Rows) -> None:
        """Errors are left out: their cause may have passed by the next run."""
        if finished := {key: row for key, row in rows.items() if row["status"] != "error"}:
            with replacing(self.folder / f"{secrets.token_hex(8)}.json") as file:
                file.write(json.dumps({"format_version": FORMAT_VERSION, "rows": finished}).encode())
