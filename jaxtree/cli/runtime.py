"""JAX's settings for the command line. The library itself changes none."""

import os

import platformdirs


def start() -> None:
    """Use float64, and keep compiled code between commands in `JAXTREE_CACHE` or the user's cache."""
    import jax

    jax.config.update("jax_enable_x64", True)
    folder = os.environ.get("JAXTREE_CACHE", platformdirs.user_cache_dir("jaxtree"))
    if folder and not jax.config.jax_compilation_cache_dir:
        jax.config.update("jax_compilation_cache_dir", folder)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
