"""Every site of a folder in one compiled program: their runs, and a gradient by all their inputs.

    python benchmarks/batch.py SITES [--days N]

Each site gives its first tree, over its whole record or the first N days. The batch is compared
with each site's own `predict_season`.
"""

import argparse
import functools
import time
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxtree as jt
from jaxtree.cli import runtime


def flow(inputs: jt.SiteInputs) -> jax.Array:
    return jt.run_site(jt.site_model(inputs), inputs).mean("sap_flow")


def read(path: Path, days: int | None) -> jt.Season:
    season = jt.read_season(path)
    if days is None or season.end - season.start <= pd.Timedelta(days=days):
        return season
    return jt.read_season(path, start=season.start, end=season.start + pd.Timedelta(days=days))


def timed(label: str, function: jax.stages.Wrapped, batch: jt.SiteInputs) -> jt.SiteInputs:
    began = time.process_time()
    compiled = function.lower(batch).compile()
    ready = time.process_time()
    found = jax.block_until_ready(compiled(batch))
    print(f"{label}: {ready - began:.0f} s to compile, {time.process_time() - ready:.1f} s to run")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", type=Path)
    parser.add_argument("--days", type=int)
    given = parser.parse_args()
    runtime.start()
    warnings.simplefilter("ignore", jt.JaxtreeWarning)
    seasons = [read(path, given.days) for path in sorted(given.sites.iterdir())]
    batch = jt.stack_sites([jt.site_inputs(season) for season in seasons])
    print(f"{len(seasons)} sites of {batch.steps.min():.0f} to {batch.steps.max():.0f} steps")
    jit = functools.partial(jax.jit, compiler_options=jt.compiler_options())
    flows = np.asarray(timed("Runs", jit(jax.vmap(flow)), batch))
    slopes = timed("Gradients", jit(jax.vmap(jax.grad(lambda x: flow(x).sum()))), batch)
    finite = [np.isfinite(x).reshape(len(seasons), -1).all(1) for x in jax.tree.leaves(slopes)]
    print(f"Finite flows: {np.isfinite(flows).all(1).sum()}; gradients: {np.all(finite, 0).sum()}")
    gaps = []
    for season, own in zip(seasons, flows, strict=True):
        alone = jt.predict_season(season, trees=list(season.trees)[:1]).series["simulated_kg_h"]
        gaps.append(
            [
                abs(own.sum() / alone.sum() - 1),
                (own[: len(alone)] - alone).abs().max() / alone.max(),
            ]
        )
    print(
        "From predict_season at worst: {:.3%} in a total, {:.2%} of the peak in an hour".format(
            *np.max(gaps, 0)
        )
    )


if __name__ == "__main__":
    main()
