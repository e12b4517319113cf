"""What each piece of `jaxtree._xla.tuned` buys: the times without it, over those with it.

    python benchmarks/internals.py [PIECE...]

jaxtree is imported afresh with one piece replaced by its plain twin, or turned off. The two builds
of each workload are then run in turns, on one core.
"""

import importlib
import sys
import time
from typing import Any

import jax
import numpy as np
from timing import best_time, hardware, pin

#: Names in `jaxtree._xla` that take their twins, or else a module of `tuned` and its new values.
PIECES: dict[str, Any] = {
    "single_kernel": ("single_kernel", {"_enabled": lambda: False}),
    "fusion": ("single_kernel", {"isolate": lambda jaxpr: jaxpr}),
    "sharing": ("fusion", {"with_stores": lambda jaxpr: jaxpr}),
    "unrolled": ("staging", {"pays": lambda width, members: False}),
    "staging": "staged staged_linear staged_pair",
    "hoist": "hoist",
    "stencil": "bands",
    "rows": "row with_row",
    "lanes": "batched_last",
    "exp": "exp",
    "log": "log",
    "kept": "kept",
    "options": "compiler_options",
}


def without(piece: Any) -> Any:
    for name in [name for name in sys.modules if name.partition(".")[0] == "jaxtree"]:
        del sys.modules[name]
    xla = importlib.import_module("jaxtree._xla")
    if isinstance(piece, str):
        vars(xla).update({name: getattr(xla.plain, name) for name in piece.split()})
    else:
        vars(getattr(xla.tuned, piece[0])).update(piece[1])
    return importlib.import_module("jaxtree")


def built(jt: Any) -> dict[str, tuple[float, Any]]:
    """Each workload's CPU seconds of tracing and compiling, and a call that runs it."""
    spruce, weather = jt.preset("lorimer-uniform", cells=100), jt.synthetic_weather(30)

    def run(model: Any, forcing: Any, output: str, **values: Any) -> Any:
        return jt.simulate(jt.set_parameters(model, values), forcing, days=10)[output]

    def stem(x: Any) -> Any:
        return run(*spruce, "psi_profile", K_max=x)

    tree, beech = jt.preset("tree", cells=135).model, jt.species_model("Fagus sylvatica")
    stand, w_method = jt.Stand.of(dict.fromkeys("abcdef", beech)), jt.Rosenbrock("ros34pw2")

    def cohorts(x: Any) -> Any:
        changed = jt.set_parameters(stand, max_conductance=x[0], root_depth=x[1])
        return jt.simulate(changed, weather, days=10, solver=w_method).totals["transpiration"]

    workloads = {
        "stem": (stem, 5e-7),
        "sweep": (jax.vmap(stem), np.geomspace(5e-7, 1e-6, 8)),
        "gradient": (jax.grad(lambda x: stem(x).mean()), 5e-7),
        "tree": (lambda x: run(tree, weather, "psi_profile", max_conductance=x), 0.15),
        "draws": (
            jax.vmap(lambda x: run(beech, weather, "psi_leaf", max_conductance=x)),
            np.geomspace(0.1, 0.3, 16),
        ),
        "stand": (jax.jacfwd(cohorts), np.outer([0.15, 1.0], np.geomspace(0.8, 1.2, 6))),
    }
    found = {}
    for name, (function, x) in workloads.items():
        began = time.process_time()
        compiled = jax.jit(function).lower(x).compile(jt.compiler_options())
        found[name] = time.process_time() - began, lambda f=compiled, x=x: f(x)
    return found


def main() -> None:
    pin(1)
    jax.config.update("jax_enable_x64", True)
    print(hardware())
    built(without(""))  # JAX's own first steps are not to count
    whole = built(without(""))
    print(f"{'run; compile':14}", *(f"{name:>12}" for name in whole))
    for piece in sys.argv[1:] or PIECES:
        cells = []
        for name, (seconds, call) in built(without(PIECES[piece])).items():
            turns = [[best_time(f, 0.05) for f in (call, whole[name][1])] for _ in range(5)]
            slower = np.divide(*np.min(turns, axis=0))
            cells.append(f"{slower:6.2f};{seconds / whole[name][0]:5.2f}")
        print(f"{piece:14}", *cells, flush=True)


if __name__ == "__main__":
    main()
