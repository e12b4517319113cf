"""What the commands share: JAX's settings, which the library never changes, and the terminal."""

import ctypes
import os
import platform
import sys
import webbrowser
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxtree.cli import peers

# LLVM then compiles sooner, and the runs are as quick. Only the environment can say so.
_NO_UNROLLING = "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling"
_MALLOC = (-8, 1), (-4, 0), (-1, 300_000_000)  # M_ARENA_MAX, M_MMAP_MAX and M_TRIM_THRESHOLD


def start(distributed: bool = False, join_timeout: float = 300.0, by_year: bool = False) -> None:
    """Use float64, and the cache on disk.

    If `distributed`, wait up to `join_timeout` seconds for the other processes. A command that
    runs `by_year` will `reuse_memory`, unless it is called from a program that has JAX already.
    """
    if by_year and "jax" not in sys.modules:
        reuse_memory()
    flags = os.environ.get("XLA_FLAGS", "")
    ours = "jax" not in sys.modules and os.environ.get("JAXTREE_PLAIN") != "1"
    if ours and _NO_UNROLLING.partition("=")[0] not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {_NO_UNROLLING}".strip()
    import jax

    from jaxtree.io.cache import enable_cache

    jax.config.update("jax_enable_x64", True)
    enable_cache()
    if distributed:
        peers.join(join_timeout)


def reuse_memory() -> None:
    """Have glibc keep what is freed in one heap. Call it before JAX starts its threads.

    XLA takes its scratch memory anew for each year of a run. By default glibc maps it anew too, and
    faulting in those pages slows a map.
    """
    if platform.libc_ver()[0] == "glibc" and not any(x.startswith("MALLOC_") for x in os.environ):
        for option, value in _MALLOC:
            ctypes.CDLL(None).mallopt(option, value)


def is_first_process() -> bool:
    import jax

    return jax.process_index() == 0


def print_table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    cells = [
        [f"{x:.3g}" if isinstance(x, float) else str(x) for x in row] for row in (header, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )


def print_frame(table: Any) -> None:
    print_table(table.columns, table.itertuples(index=False))


def say(line: str) -> None:
    print(line, flush=True)


def save_plot(figure: Any, path: Path) -> None:
    from jaxtree.report.figures import save_figure

    save_figure(figure, path)
    print(f"Drew {path}.")


def show(path: Path) -> None:
    """Open a picture, if someone is at a terminal with a screen."""
    screen = (
        sys.platform in ("darwin", "win32") or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    )
    if not (screen and sys.stdout.isatty() and webbrowser.open(path.resolve().as_uri())):
        print(f"The plot is {path}.")
