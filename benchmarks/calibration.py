"""Do the intervals cover, and does inversion recover? All on synthetic data.

python benchmarks/calibration.py
"""

import numpy as np

import jaxtree as jt
from jaxtree.cli import runtime
from jaxtree.sites import synthetic
from jaxtree.sites.scores import score

FITS, DAYS = 200, 30
EDGES = np.arange(24 * DAYS + 1.0)


def coverage(truth: jt.Model, forcing: jt.Forcing) -> None:
    flow = np.asarray(jt.simulate(truth, forcing, hours=EDGES).mean("sap_flow"))
    noisy = flow + 0.05 * flow.max() * synthetic.red_noise((FITS, len(flow)), 0.7, seed=1)
    # The leaf's conductance sets only its potential, which sap flow cannot see.
    free = ["max_conductance", "half_light", "vpd_sensitivity", "night_opening", "root_conductance"]
    free += ["capacitance", "leaf_conductance"]
    start = jt.StorageModel(soil=truth.soil)
    fits = jt.fit([start] * FITS, forcing, jt.Observed("sap_flow", EDGES, noisy), free=free)
    print(f"{FITS} fits; noise of 5% of the peak flow with a correlation of 0.7 from hour to hour")
    for name in fits[0].estimates:
        true, found = jt.get_parameter(truth, name), [one.estimates[name] for one in fits]
        covered = np.mean([estimate.lower <= true <= estimate.upper for estimate in found])
        identified = np.mean([estimate.identified for estimate in found])
        print(f"  {name:28} covered {covered:6.1%}   called identified {identified:6.1%}")


def inversion(truth: jt.Model, forcing: jt.Forcing) -> None:
    """Under passing clouds, which the sap flow smooths away."""
    clouds = np.exp(0.35 * synthetic.red_noise(len(EDGES), 0.5, seed=2))
    light = forcing.sample(EDGES)["shortwave"] * np.minimum(clouds, 1.2)
    result = jt.simulate(truth, forcing.replace(shortwave=jt.Series(EDGES, light)), hours=EDGES)
    true, flow = (np.asarray(result.mean(name)) for name in ("transpiration", "sap_flow"))
    noise = 0.05 * synthetic.red_noise(len(flow), 0.0, seed=3)
    for label, size in {
        "each reading": flow,
        "the mean flow": flow.mean(),
        "the peak flow": flow.max(),
    }.items():
        measured = flow + size * noise
        found = jt.invert(truth, jt.Forcing(), jt.Observed("sap_flow", EDGES, measured))
        shifts = (np.interp(EDGES[:-1] + by, EDGES[:-1], measured) for by in np.arange(0, 4, 0.05))
        best = max(score(true, shifted)["r2"] for shifted in shifts)
        print(
            f"Noise of 5% of {label}: inversion R² {score(true, found.transpiration)['r2']:.3f}, "
            f"best shift {best:.3f}"
        )


if __name__ == "__main__":
    runtime.start()
    for experiment in (coverage, inversion):
        experiment(synthetic.tree(), jt.synthetic_weather(DAYS))
