"""JAX's persistent compilation cache, in the user's cache folder."""

import json
import os
import re
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from flows.runtime.compilation import PROGRAM_PREFIX

MAX_BYTES = 2**28  # some thousands of programs
_CHECKED = "lqrflow-checked.json"  # the sizes of the entries that are known to be whole
_OURS = re.compile(rf"jit_{PROGRAM_PREFIX}\w+-[0-9a-f]{{64}}-cache")  # JAX names an entry after its program
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def use_compilation_cache() -> Path | None:
    """Keep compiled programs on disk, so that later processes start faster. Call it before anything runs.

    This changes JAX's settings for the whole process, so the library never calls it; the command
    line and the experiments do. LQRFLOW_CACHE names another folder, or turns the cache off if empty.

    Returns:
        The folder, or None if the cache is off or cannot be written.

    Example:
        >>> folder = lf.use_compilation_cache()
        >>> folder is None or folder.is_dir()
        True
    """
    import jax
    from platformdirs import user_cache_dir

    ours = os.environ.get("LQRFLOW_CACHE", user_cache_dir("lqrflow"))
    chosen = os.environ.get("LQRFLOW_CACHE", jax.config.values["jax_compilation_cache_dir"] or ours)
    if not chosen:
        return None
    folder = Path(chosen)
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return None
    if not os.access(folder, os.W_OK):
        return None
    with suppress(OSError):  # another process may be tidying too
        _tidy(folder, MAX_BYTES if chosen == ours else None)
    jax.config.update("jax_compilation_cache_dir", chosen)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return folder


def _tidy(folder: Path, most_bytes: int | None) -> None:
    """Of our own entries, delete the damaged, which JAX would warn of for ever, and beyond the limit the oldest."""
    try:
        checked = dict(json.loads((folder / _CHECKED).read_bytes()))
    except (OSError, ValueError, TypeError):
        checked = {}
    entries = {path: path.stat() for path in folder.glob("*-cache") if _OURS.fullmatch(path.name) and path.is_file()}
    kept, total = {}, 0
    for path in sorted(entries, key=lambda path: max(entries[path].st_atime, entries[path].st_mtime), reverse=True):
        stamp = [entries[path].st_size, entries[path].st_mtime_ns]
        fits = most_bytes is None or total + stamp[0] <= most_bytes
        if fits and (checked.get(path.name) == stamp or _is_whole(path.read_bytes())):
            kept[path.name], total = stamp, total + stamp[0]
        else:
            path.unlink(missing_ok=True)
    if kept != checked:
        (folder / _CHECKED).write_text(json.dumps(kept))


def _is_whole(entry: bytes) -> bool:
    """JAX compresses with Zstandard where Python has it, and otherwise with zlib. Both notice a missing end."""
    for name in ("compression.zstd", "zstandard") if entry.startswith(_ZSTANDARD) else ():
        with suppress(ImportError):
            decompress = import_module(name).decompress
            break
    else:
        if entry.startswith(_ZSTANDARD):  # another environment's, which this one cannot judge
            return True
        decompress = zlib.decompress
    try:
        decompress(entry)
    except Exception:  # each library has its own
        return False
    return True
