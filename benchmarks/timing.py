"""What the speed benchmarks share: a stopwatch, and each contender's best setting."""

import os
import platform
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

ACCURACY = 0.002
_CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def pin(cores: int) -> None:
    """Keep this process to so many cores. Call it before JAX starts."""
    if _CORES:
        os.sched_setaffinity(0, _CORES[:cores])


def hardware() -> str:
    import jax

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = [*names, platform.processor()][0]
    return f"{processor}, Python {platform.python_version()}, JAX {jax.__version__}"


def best_time(function: Callable[[], Any], seconds: float = 3.0) -> float:
    """The shortest of as many calls as fit in `seconds`, and of two at least."""
    import jax

    times: list[float] = []
    while len(times) < 2 or sum(times[1:]) < seconds:
        began = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - began)
    return min(times)


class Trial(NamedTuple):
    contender: str
    setting: str
    error: float
    seconds: float
    run: Callable[[], Any]


def trials(
    contender: str, runs: Iterable[tuple[str, Callable[[], Any]]], exact: np.ndarray
) -> list[Trial]:
    """Each setting's time, and its largest error as a share of the largest value."""
    found = []
    for setting, run in runs:
        error = float(np.abs(np.asarray(run()) - exact).max() / np.abs(exact).max())
        found.append(
            Trial(contender, setting, error, best_time(run, 0.5 * (error <= ACCURACY)), run)
        )
        print(
            f"  {contender:18} {setting:32} {error:8.3%} {found[-1].seconds * 1e3:9.1f} ms",
            flush=True,
        )
    return found


def fastest(found: Iterable[Trial]) -> Trial:
    return min(
        (trial for trial in found if trial.error <= ACCURACY), key=lambda trial: trial.seconds
    )


def race(finalists: Iterable[Trial], rounds: int = 8) -> list[Trial]:
    """Time them again in turns, so that a busy moment on the machine costs no one alone."""
    found = list(finalists)
    for _ in range(rounds):
        found = [
            trial._replace(seconds=min(trial.seconds, best_time(trial.run, 0.3)))
            if trial.seconds < 1
            else trial
            for trial in found
        ]
    return found
