"""A synthetic tree and its record, for the demo and for tests of the whole path."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtree.data.prepare.season import read_season
from jaxtree.declare import get_parameter, set_parameters
from jaxtree.forest.build import trait_prior
from jaxtree.forest.inputs import SiteInputs
from jaxtree.forest.run import run_site
from jaxtree.models.base import Model
from jaxtree.papers.synthetic import synthetic_weather
from jaxtree.sites.inputs import site_inputs
from jaxtree.variables import DRIVERS

SIZES: dict[str, Any] = {"height": 20, "sapwood_area": 350, "leaf_area": 80, "leaf_area_index": 4}
#: How the tree differs from the one that a fit starts from.
FACTORS = {
    "root_conductance": 0.7,
    "capacitance": 1.5,
    "max_conductance": 1.2,
    "half_light": 0.5,
    "vpd_sensitivity": 1.4,
    "night_opening": 2.0,
}


def weather(days: int, seed: int = 0) -> pd.DataFrame:
    sampled = synthetic_weather(days, seed=seed).sample(np.arange(24 * days) + 0.5)
    names = ("air_temperature", "vpd", "shortwave", "wind")
    times = pd.date_range("2024-05-15", periods=24 * days, freq="h", tz="UTC")
    return pd.DataFrame(
        {"time": times} | {DRIVERS[x].column: np.asarray(sampled[x]) for x in names}
    )


def tree() -> Model:
    """A tree of `SIZES`, without seasons."""
    return varied(site_inputs(read_season(weather(2), **SIZES), leaves="fixed"), FACTORS)


def varied(inputs: SiteInputs, factors: Mapping[str, float]) -> Model:
    """The tree that a fit starts from, with some parameters multiplied."""
    start = trait_prior(inputs).model
    return set_parameters(
        start, {name: x * get_parameter(start, name) for name, x in factors.items()}
    )


def red_noise(shape: Any, correlation: float, seed: int) -> np.ndarray:
    """First-order autoregressive noise of unit variance along the last axis."""
    noise = np.random.default_rng(seed).normal(size=shape)
    for i in range(1, noise.shape[-1]):
        noise[..., i] = (
            correlation * noise[..., i - 1] + np.sqrt(1 - correlation**2) * noise[..., i]
        )
    return noise


def record(model: Model, days: int, seed: int = 0) -> pd.DataFrame:
    """Hourly weather and sap flow, with noise of 4% of the peak flow and a correlation of 0.6."""
    table = weather(days, seed)
    flow = np.asarray(run_site(model, site_inputs(read_season(table, **SIZES))).mean("sap_flow"))
    return table.assign(sap_flow_kg_h=flow + 0.04 * flow.max() * red_noise(len(flow), 0.6, seed))
