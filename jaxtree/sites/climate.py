"""What a climate says of a forest that has lived in it: its leaf area and its root zone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxtree.forest import defaults
from jaxtree.models.parts.allometry import LEAF_AREA_INDEX
from jaxtree.physics.arrays import array_module
from jaxtree.physics.evaporation import equilibrium
from jaxtree.physics.weather import Weather

_YEAR = 365  # days

#: What is taken of a climate that is not known.
UNKNOWN = {"years": 0.0, "leaf_area_index": LEAF_AREA_INDEX, "root_zone_water": 1.0}
MILD = {"vpd": 0.7, "lit_vpd": 1.0, "lit_temperature": 19.0}


def daily_climate(drivers: Mapping[str, Any], row: float) -> dict[str, Any]:
    """From drivers in rows of `row` hours, the sums over about a day that `climate_of` needs."""
    xp, each = array_module(*drivers.values()), max(round(24 / row), 1)
    weather = Weather(**{n: drivers[n] for n in ("air_temperature", "shortwave") if n in drivers})
    light, dryness = xp.maximum(xp.asarray(weather.shortwave), 0) + 1e-3, drivers["vpd"]
    rates = {
        "hours": xp.ones_like(dryness),
        "demand": xp.asarray(equilibrium(weather)),
        "water": drivers.get("rain", 0 * dryness) + drivers.get("irrigation", 0.0),
        **{"vpd": dryness, "light": light, "lit_vpd": light * dryness},
        "lit_temperature": light * drivers.get("air_temperature", MILD["lit_temperature"]),
    }
    spare = 0, -len(dryness) % each
    return {n: row * xp.pad(x, spare).reshape(-1, each).sum(axis=1) for n, x in rates.items()}


def climate_of(days: Mapping[str, np.ndarray], rain_fed: bool) -> dict[str, float]:
    """The `climate` of `SiteInputs`. Means that are `lit` are weighted by the sunlight."""
    sums = {name: x.sum(dtype=float) for name, x in days.items()}
    means = {name: sums[name] / sums["light" if "lit" in name else "hours"] for name in MILD}
    length = days["hours"][0] / 24
    return means | (adapted_forest(days["demand"], days["water"], length) if rain_fed else UNKNOWN)


def adapted_forest(demand: np.ndarray, water: np.ndarray, step: float = 1.0) -> dict[str, float]:
    """From the whole years of a record, in mm of equilibrium evaporation and of rain a `step` days.

    Leaf area follows the ratio of the two. The forest uses the part of the rain that Budyko's curve
    gives it, in step with that evaporation, and its root zone holds what that lacks in a dry year
    (Gao et al. 2014, Geophys. Res. Lett. 41:7916). A record with next to no rain is an experiment,
    in which no forest grew, and tells nothing.
    """
    per_year = round(_YEAR / step)
    if not (years := int(len(water) / per_year + 0.02)):
        return UNKNOWN
    demand, water = (np.asarray(x[: years * per_year], float) for x in (demand, water))
    if not (wetness := water.sum() / max(demand.sum(), 1.0)) > defaults.DRIEST_CLIMATE:
        return UNKNOWN
    used = 1 + wetness - (1 + wetness**defaults.BUDYKO) ** (1 / defaults.BUDYKO)
    owed = np.cumsum(used * demand - water)
    deficit = owed - np.minimum.accumulate(np.minimum(owed, 0))
    worst = [year.max() for year in np.array_split(deficit, years)]
    return {
        "years": years,
        "leaf_area_index": min(defaults.LEAVES_PER_WETNESS * wetness, LEAF_AREA_INDEX),
        "root_zone_water": max(float(np.quantile(worst, defaults.DRY_YEAR)), 1.0),
    }


def is_autumn(temperature: Any, day_length: Any) -> Any:
    """Whether a deciduous tree would show it."""
    return temperature / 2 + day_length < defaults.AUTUMN


def unknown_habit(autumn: float) -> tuple[float, float]:
    """As `defaults.HABITS`. It keeps its leaves, as far as that share of `autumn` cannot tell."""
    share, spread = defaults.HABITS["unknown"]
    doubt = float(np.interp(autumn, defaults.AUTUMN_SHARES, (0, 1)))
    return 1 + doubt * (share - 1), max(doubt * spread, defaults.HELD)
