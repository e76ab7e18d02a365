"""Where a script finds its files: its present folder and MATLAB's path.

Only files below the script's own folder are opened, and those below the folders that the user has allowed. A link
counts as the file that it leads to.
"""

import contextlib
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

from lqrflow.loading.script.library.values import NotKnown

MOST_FOLDERS = 2000  # below one, that are searched
_OFF_THE_PATH = re.compile(r"private|resources|[@+.].*")  # genpath leaves these out


class SearchPath:
    def __init__(self, home: Path, allowed: Sequence[Path]) -> None:
        """The allowed folders are on the path too, as if MATLAB had been started with them."""
        self.home, self.roots = home, [folder.resolve() for folder in (home, *allowed)]
        self.present: Path | None = home  # None once it is not known
        self.added = [folder.absolute() for folder in allowed]
        self.has_unknown_part = False
        self._names: dict[Path, set[str]] = {}

    def is_allowed(self, path: Path) -> bool:
        try:
            return any(map(path.resolve().is_relative_to, self.roots))
        except (OSError, RuntimeError, ValueError):  # a loop of links, or a character that no path has
            return False

    @property
    def is_partly_unseen(self) -> bool:
        folders = [self.present, *self.added]
        return self.has_unknown_part or not all(folder and self.is_allowed(folder) for folder in folders)

    def located(self, text: str) -> Path | None:
        """From the present folder. Scripts from Windows have backslashes."""
        path = Path(text.replace("\\", "/"))
        if re.match(r"[A-Za-z]:|~", text) and not path.is_absolute():
            return None
        whole = path if path.is_absolute() else self.present and self.present / path
        return whole and Path(os.path.normpath(whole))

    def names_in(self, folder: Path) -> set[str]:
        """With their letter case, which counts even where the file system ignores it."""
        if folder not in self._names:
            self._names[folder] = set()
            with contextlib.suppress(OSError):
                self._names[folder] = set(os.listdir(folder)) if self.is_allowed(folder) else set()  # noqa: PTH208
        return self._names[folder]

    def folders(self) -> list[Path]:
        """In MATLAB's order. None at all if the first is not known, since that could shadow any."""
        return [] if self.present is None else [self.present, *self.added]

    def file(self, text: str) -> Path | None:
        """A bare name is looked for along the path."""
        is_bare = not re.search(r"[/\\]", text)
        for path in [folder / text for folder in self.folders()] if is_bare else [self.located(text)]:
            if path is not None and path.name in self.names_in(path.parent):
                return path if self.is_allowed(path) and path.is_file() else None
        return None

    def add(self, texts: Sequence[str]) -> None:
        """As addpath does."""
        found = [self.located(part) for text in texts if not text.startswith("-") for part in _parts(text)]
        self.has_unknown_part |= None in found
        new = [folder for folder in found if folder is not None]
        rest = [folder for folder in self.added if folder not in new]
        self.added = rest + new if "-end" in texts else new + rest

    def remove(self, texts: Sequence[str]) -> None:
        gone = [self.located(part) for text in texts for part in _parts(text)]
        self.added = [folder for folder in self.added if folder not in gone]

    def tree(self, text: str) -> str:
        """As genpath does."""
        if (top := self.located(text)) is None:
            return text
        folders = list(itertools.islice(self._below(top), MOST_FOLDERS + 1))
        if len(folders) > MOST_FOLDERS:
            raise NotKnown(f"there are over {MOST_FOLDERS:,} folders below that one")
        return os.pathsep.join(map(str, folders))

    def _below(self, top: Path, seen: tuple[Path, ...] = ()) -> Iterator[Path]:
        yield top
        for name in sorted(self.names_in(top)):
            if not _OFF_THE_PATH.fullmatch(name) and (top / name).is_dir() and (top / name).resolve() not in seen:
                yield from self._below(top / name, (*seen, top.resolve()))

    @cached_property
    def _all_below_home(self) -> list[Path]:
        return list(itertools.islice(self._below(self.home), MOST_FOLDERS))

    def files_off_the_path(self, name: str) -> list[Path]:
        """Those of this name below the script's folder. MATLAB's saved path may hold them."""
        paths = (folder / name for folder in self._all_below_home if name in self.names_in(folder))
        return [path for path in paths if self.is_allowed(path) and path.is_file()]


def _parts(text: str) -> list[str]:
    """A drive letter's colon separates nothing."""
    return [part for part in re.split(r";|(?<!^[A-Za-z])(?<!;[A-Za-z]):", text) if part]
