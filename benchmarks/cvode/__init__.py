"""SUNDIALS CVODE with nothing of Python in its loop.

It needs a C compiler, and SUNDIALS 7 in the folder that `SUNDIALS_PREFIX` or `CONDA_PREFIX` names:

    micromamba create -p ./sundials -c conda-forge sundials && export SUNDIALS_PREFIX=$PWD/sundials
"""

import ctypes
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

_HERE = Path(__file__).parent


def _library(equations: str, sizes: dict[str, int]) -> ctypes.CDLL:
    prefix = os.environ.get("SUNDIALS_PREFIX") or os.environ.get("CONDA_PREFIX")
    if not prefix or not Path(prefix, "include/cvode").exists():
        raise SystemExit(f"SUNDIALS was not found. {__doc__.split(maxsplit=9)[-1]}")
    compiler, libraries = os.environ.get("CC", "cc"), f"{prefix}/lib"
    flags = ["-O3", "-march=native", "-ffast-math", "-fPIC", f"-I{prefix}/include"]
    flags += [f"-D{name}={size}" for name, size in sizes.items()]
    links = [f"-L{libraries}", f"-Wl,-rpath,{libraries}", "-lsundials_cvode", "-lsundials_core"]
    with tempfile.TemporaryDirectory() as folder:
        # Linking with -ffast-math would change the rounding of the whole process.
        for line in (
            [*flags, "-c", _HERE / "caller.c", _HERE / f"{equations}.c"],
            ["-shared", "caller.o", f"{equations}.o", "-o", "peer.so", *links, "-lm"],
        ):
            subprocess.run([compiler, *line], cwd=folder, check=True)
        return ctypes.CDLL(f"{folder}/peer.so")


class Cvode:
    """The `rates` of one C file here, with the values of its struct, from `start`."""

    def __init__(self, equations: str, given: list, start: np.ndarray, band: int, **sizes: int):
        self.given = np.concatenate([np.ravel(part) for part in given])
        self.start, self.band = start, band
        self.integrate = _library(equations, sizes).integrate
        row, whole, real = np.ctypeslib.ndpointer(float), ctypes.c_int, ctypes.c_double
        self.integrate.argtypes = [row, row, whole, whole, whole, real, real, row, real, whole]

    def __call__(
        self, count: int, every: float, rtol: float, atol: object, max_step: float, order: int
    ) -> np.ndarray:
        """The state at `count` times, or NaN if the solver fails."""
        states, allowed = np.empty((count, len(self.start))), np.full(len(self.start), atol)
        states[0] = self.start
        sizes = (*states.shape, self.band)
        outcome = self.integrate(self.given, states, *sizes, every, rtol, allowed, max_step, order)
        return states if outcome >= 0 else np.full_like(states, np.nan)
