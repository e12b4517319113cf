"""The same days in another climate, or in a thinner stand."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtree.data.prepare.derive import TEMPERATURE, VPD
from jaxtree.data.record import Season
from jaxtree.errors import InputError, Notes, unknown, warn
from jaxtree.forest.inputs import PLACEHOLDERS
from jaxtree.inference.posterior import Posterior
from jaxtree.models.stand import Stand
from jaxtree.physics.air import saturation_pressure
from jaxtree.sites.cohorts import taxon
from jaxtree.sites.site_data import SiteData
from jaxtree.variables import DRIVERS

_RAIN, _CO2 = "rain_mm", DRIVERS["co2"]
#: Each change's unit and limits, and the columns that it needs.
CHANGES = {
    "warming": ("K", (-15, 15), (TEMPERATURE,)),
    "humidity": ("percentage points", (-50, 50), (TEMPERATURE,)),
    "rain": ("%", (-100, 300), (_RAIN,)),
    "co2": ("ppm", _CO2.limits, ()),
    "leaf_area": ("%", (-100, 300), ()),
}
FEWEST = 1e-9  # of the trees, which stand for none


def under_scenario(data: SiteData, scenario: Mapping[str, float], said: Notes) -> SiteData:
    """Measured soil water would not follow the scenario, so the soil is simulated if it can be."""
    season, soil = changed(data.season, scenario), "simulated" if data.has("rain") else None
    signs = {name: "" if name == "co2" else "+" for name in scenario}
    changes = (f"{n} {x:{signs[n]}g} {CHANGES[_kind(n)][0]}" for n, x in scenario.items())
    said.add(f"Scenario: {', '.join(changes)}.")
    for name, value in scenario.items():
        if not value or (name == "rain" and not season.weather[_RAIN].any() and value > -100):
            said.add(f"Warning: did not use the scenario's {name}: here it changes nothing.")
        if _kind(name) == "leaf_area" and value == -100:
            said.add("The rows of trees that were all removed are those of one left standing.")
    if "co2" in scenario and not data.has("co2"):
        said.add(f"The weather has no CO₂, so the baseline is at {PLACEHOLDERS['co2']:g} ppm.")
    if soil is None:
        said.add("Warning: without a record of rain, the soil does not follow the scenario.")
    elif data.soil_probe:
        said.add("Measured soil water is not used, since it would not follow the scenario.")
    return dataclasses.replace(data, season=season, soil=soil, baseline=data.season)


def thinned(posterior: Posterior, scenario: Mapping[str, float]) -> Posterior:
    """With fewer trees of the same size: all by `leaf_area`, or some by `leaf_area:SPECIES`."""
    model, left = posterior.model, np.ones(())
    for name in (name for name in scenario if _kind(name) == "leaf_area"):
        whose, chosen = name.partition(":")[2].strip(), np.ones((), bool)
        if whose:
            if not isinstance(model, Stand):
                raise InputError(f"Only a stand can lose one species. Give --inventory for {name}.")
            kinds = zip(model.names, model.species or model.names, strict=True)
            chosen = np.array([whose == own or taxon(whose) == kind for own, kind in kinds])
            if not chosen.any():
                raise unknown("species or cohort", whose, [*model.species, *model.names])
        left = left * (1 + chosen * scenario[name] / 100)
    if np.all(left == 1):
        return posterior
    return posterior.scaled("ground_area", 1 / left.clip(FEWEST))


def _kind(name: str) -> str:
    return "leaf_area" if name.startswith("leaf_area:") else name


def changed(season: Season, scenario: Mapping[str, float]) -> Season:
    """With `warming` at one relative humidity, `humidity` added to that, `rain` more, and `co2`."""
    for name, value in scenario.items():
        if _kind(name) not in CHANGES:
            raise unknown("change of a scenario", name, CHANGES)
        unit, (low, high), columns = CHANGES[_kind(name)]
        if not (math.isfinite(value) and low <= value <= high):
            raise InputError(
                f"A scenario's {name} is in {unit}, from {low} to {high}, not {value:g}."
            )
        if missing := [column for column in columns if column not in season.weather]:
            raise InputError(f"A scenario's {name} needs {missing[0]}. Add it to the weather.")
    hourly = None if season.hourly is None else _weather(season.hourly, scenario)
    return dataclasses.replace(season, weather=_weather(season.weather, scenario), hourly=hourly)


def changed_weather(weather: Mapping[str, Any], scenario: Mapping[str, Any]) -> dict[str, Any]:
    """The columns that change, as pandas or JAX values. Humidity is held to 0–100%."""
    found = {_CO2.column: 0 * weather[VPD] + scenario["co2"]} if "co2" in scenario else {}
    for column, name in ((_RAIN, "rain"), ("leaf_area_index", "leaf_area")):
        if column in weather and name in scenario:
            found[column] = weather[column] * (1 + scenario[name] / 100)
    if "warming" in scenario or "humidity" in scenario:
        dryness = weather[VPD] / saturation_pressure(weather[TEMPERATURE])
        held = (dryness - scenario.get("humidity", 0.0) / 100).clip(0, dryness.clip(1))
        found[TEMPERATURE] = warmer = weather[TEMPERATURE] + scenario.get("warming", 0.0)
        found[VPD] = held * saturation_pressure(warmer)
    return found


def _weather(table: pd.DataFrame, scenario: Mapping[str, float]) -> pd.DataFrame:
    if "leaf_area_index" in table and any(name.startswith("leaf_area:") for name in scenario):
        raise InputError("A measured leaf area index is of all species. Leave it out to thin one.")
    if moister := scenario.get("humidity", 0.0) / 100:
        dryness = table[VPD] / saturation_pressure(table[TEMPERATURE])
        if share := (~(dryness - moister).between(0, dryness.clip(1))).mean():
            warn(f"Warning: the scenario's humidity is held to 0–100% for {share:.1%} of the time.")
    table = table.assign(**changed_weather(table, {n: x for n, x in scenario.items() if x}))
    if not (scenario.get("warming") or moister):
        return table
    for driver in (DRIVERS["air_temperature"], DRIVERS["vpd"]):
        (low, high), values = driver.limits, table[driver.column]
        if not values.between(low, high).all():
            raise InputError(
                f"The scenario takes the {driver.doc} to {max(values, key=abs):.3g} {driver.unit}, "
                f"beyond the {low:g} to {high:g} that the laws hold for. Choose a milder one."
            )
    return table
