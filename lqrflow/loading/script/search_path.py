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
# genpath leaves out the first four kinds. The others hold no MATLAB files, and may hold thousands of folders.
_OFF_THE_PATH = re.compile(r"private|resources|@.*|\+.*|\.(git|hg|svn|venv)")


class Ambiguous(NotKnown):
    """A name has several possible meanings, since MATLAB's path is not fully known."""


class SearchPath:
    def __init__(self, home: Path, allowed: Sequence[Path]) -> None:
        """The allowed folders are on the path too, as if MATLAB had been started with them."""
        self.home, self.roots = home, [folder.resolve() for folder in (home, *allowed)]
        self.present: Path | None = home  # None once it is not known
        self.added = [folder.absolute() for folder in allowed]
        self.doubtful: set[Path] = set()  # of those: a statement that may not have run has added or removed them
        self.has_unknown_part = False  # which may hold any folder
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

    def unopened(self) -> list[Path]:
        """The folders on the path that exist, but are not allowed."""
        return [folder for folder in self.added if not self.is_allowed(folder) and os.path.isdir(folder)]  # noqa: PTH112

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

    def check_unambiguous(self, name: str, is_built_in: bool = False) -> None:
        """Raise `Ambiguous` if it depends on an unknown part of the path which file has this name.

        One file in a doubtful folder has no rival: were it not on the path, the script would fail.
        """
        if self.present is not None and name in self.names_in(self.present):
            return
        holders = [folder for folder in self.added if name in self.names_in(folder)]
        if self.doubtful.intersection(holders) and len(holders) + is_built_in > 1:
            raise Ambiguous(f"which {name} is meant depends on an addpath or rmpath that may not have run")
        if self.has_unknown_part or self.present is None:
            on_the_path = holders[:1] if self.present else []
            for folder in self._below_home_by_file.get(name, ()):
                if folder not in on_the_path:
                    shown = (folder / name).relative_to(self.home).as_posix()
                    raise Ambiguous(
                        f"{shown} may be meant, after a change of the path or folder that is not worked out"
                    )

    def file(self, text: str) -> Path | None:
        """A bare name is looked for along the path."""
        if is_bare := not re.search(r"[/\\]", text):
            self.check_unambiguous(text)
        for path in [folder / text for folder in self.folders()] if is_bare else [self.located(text)]:
            if path is not None and path.name in self.names_in(path.parent):
                return path if self.is_allowed(path) and path.is_file() else None
        return None

    def add(self, texts: Sequence[str], is_sure: bool) -> None:
        """As addpath does. `is_sure` says that the statement runs."""
        found = [self.located(part) for text in texts if not text.startswith("-") for part in _parts(text)]
        self.has_unknown_part |= None in found
        new = list(dict.fromkeys(folder for folder in found if folder is not None))
        rest = [folder for folder in self.added if folder not in new]
        self.added = rest + new if "-end" in texts else new + rest
        self.doubtful = self.doubtful.difference(new) if is_sure else self.doubtful.union(new)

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
    def _below_home_by_file(self) -> dict[str, list[Path]]:
        """For each name of a file, the folders that hold one."""
        folders: dict[str, list[Path]] = {}
        for folder in itertools.islice(self._below(self.home), MOST_FOLDERS):
            for name in self.names_in(folder):
                folders.setdefault(name, []).append(folder)
        return folders

    def all_files(self, name: str) -> list[Path]:
        """Those of this name on the path, and below the script's folder: MATLAB's saved path may hold those."""
        paths = (folder / name for folder in (*self.added, *self._below_home_by_file.get(name, ())))
        return [path for path in paths if self.is_allowed(path) and path.is_file()]


def _parts(text: str) -> list[str]:
    """The colon of a drive, as in C:\\lib, separates nothing."""
    return [part for part in re.split(r";|(?<!^[A-Za-z])(?<!;[A-Za-z]):|:(?![/\\])", text) if part]
