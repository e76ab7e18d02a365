"""JAX's persistent compilation cache, in the user's cache folder."""

import os
from pathlib import Path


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

    chosen = os.environ.get(
        "LQRFLOW_CACHE", jax.config.values["jax_compilation_cache_dir"] or user_cache_dir("lqrflow")
    )
    if not chosen:
        return None
    try:
        Path(chosen).mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return None
    if not os.access(chosen, os.W_OK):
        return None
    jax.config.update("jax_compilation_cache_dir", chosen)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return Path(chosen)
