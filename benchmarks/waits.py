"""How long a user waits: first fits, first gradients, and runs of many lengths.

    python benchmarks/waits.py SITES [--before CHECKOUT]

SITES has SAPFLUXNET's GBR_GUI_ST2 and GBR_GUI_ST3. Each figure is the CPU time of a fresh
process, imports included, that starts with an empty cache unless it says otherwise. `--before`
takes turns with another checkout of jaxtree.
"""

import argparse
import os
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

START = """
import jax, resource, jaxtree as jt
jax.config.update("jax_enable_x64", True)
"""
AS_COMMANDS = "from jaxtree.cli import runtime; runtime.start()"
GRADIENT = """
tree, weather = jt.preset("tree", cells=135).model, jt.synthetic_weather(365)
def loss(tree):
    return (jt.simulate(tree, weather, every=1.0)["psi_profile"] ** 2).mean()
options = getattr(jt, "compiler_options", dict)()  # an older checkout has none
jax.block_until_ready(jax.jit(jax.grad(loss), compiler_options=options)(tree))
"""
LENGTHS = """
model = jt.StorageModel(interception=jt.Interception())
for count in range(1, {} + 1):
    jt.simulate(model, jt.synthetic_weather(30 + count), every=1.0)["sap_flow"].block_until_ready()
    if count in (20, 100, 200):
        print(f"{{resource.getrusage(0).ru_maxrss / 1024:.0f}} MB after {{count}};", end=" ")
"""


def timed(checkout: Path, folder: Path, *arguments: str) -> tuple[float, str]:
    """A process's CPU seconds, and what it printed."""
    variables = os.environ | {"PYTHONPATH": str(checkout), "JAXTREE_CACHE": str(folder / "cache")}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=variables, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", type=Path)
    parser.add_argument("--before", type=Path)
    parser.add_argument("--only", help="a pattern for the names of the measures to take")
    given = parser.parse_args()

    def fit(site: str, start: str, end: str) -> list[str]:
        path = str(next(given.sites.resolve().glob(f"{site}*")))
        return ["-m", "jaxtree", "fit", path, "--start", start, "--end", end, "--out", site]

    measures = {
        "A first fit": fit("GBR_GUI_ST2", "2003-07-23", "2003-09-21"),
        "The next fit, with that cache": fit("GBR_GUI_ST3", "2003-07-16", "2003-08-28"),
        "The whole tree's first gradient": ["-c", START + GRADIENT],
        "That, as the commands compile it": ["-c", AS_COMMANDS + START + GRADIENT],
        "20 lengths": ["-c", START + LENGTHS.format(20)],
    }
    checkouts = [Path(__file__).resolve().parents[1], *filter(None, [given.before])]
    with tempfile.TemporaryDirectory() as now, tempfile.TemporaryDirectory() as then:
        for name, arguments in measures.items():
            if given.only is None or re.search(given.only, name):
                folders = zip(checkouts, (Path(now), Path(then)), strict=False)
                ours, *theirs = (timed(c.resolve(), f, *arguments)[0] for c, f in folders)
                others = "".join(f"; before, {x:.1f} s, or {x / ours:.1f}×" for x in theirs)
                print(f"{name}: {ours:.1f} s{others}", flush=True)
        if given.only is None or re.search(given.only, "lengths"):
            print("Peak:", timed(checkouts[0], Path(now), "-c", START + LENGTHS.format(200))[1])


if __name__ == "__main__":
    main()
