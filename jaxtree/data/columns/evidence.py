"""The unit of a column that states none, where its values leave only one possible."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxtree.data.intervals import is_daily
from jaxtree.data.parse.units import readings
from jaxtree.data.quantities import EXTREMES, QUANTITIES
from jaxtree.physics.air import saturation_pressure


def evident_unit(name: str, values: pd.Series, known: Mapping[str, pd.Series]) -> str | None:
    """The only unit in which `values` make sense as the quantity `name`, beside `known` others."""
    peak = (values.abs() if name.startswith("psi") else values).quantile(0.99)
    quantity = EXTREMES.get(name, QUANTITIES[name])
    daily = is_daily(values.index) and len(values) > 1
    name, ranges = quantity.name, (daily and quantity.daily_ranges) or quantity.ranges
    possible = [unit for unit, low, high in ranges if low <= peak <= high]
    if possible == ["K"] and values.quantile(0.1) < 200:
        return None  # tenths of a degree
    if name == "vpd":
        possible = _vpd_units(values, possible, known)
    elif name == "air_temperature" and possible == ["°C"] and values.median() > 36:
        return None  # a cold spell in °F, as likely as not
    elif name == "shortwave" and not daily and 0.05 < peak < 4.5 and values.median() < peak / 2:
        return None  # a daily course this faint is in kW/m² or MJ/m²
    return possible[0] if len(possible) == 1 else None


def contradiction(
    name: str, unit: str, values: pd.Series, known: Mapping[str, pd.Series]
) -> str | None:
    """What speaks against the `unit` that a file or its format states. `values` are converted."""
    if name in ("relative_humidity", "soil_water") and readings(unit) == ("percent",):
        one_percent = 1.0 if name == "relative_humidity" else 0.01
        if 0.05 < values.max() / one_percent <= 1.05:
            return "looks like a fraction, though it should be in %"
    if name == "vpd" and (ratio := _vpd_ratio(values, known)) and not 0.2 < ratio < 5:
        return f"is {ratio:.2g} times what temperature and humidity give if it is in {unit}"
    return None


def _vpd_ratio(vpd: pd.Series, known: Mapping[str, pd.Series]) -> float | None:
    """The usual ratio of `vpd` to the deficit in kPa that temperature and humidity give."""
    temperature, humidity = known.get("air_temperature"), known.get("relative_humidity")
    if temperature is None or humidity is None:
        return None
    expected = saturation_pressure(temperature) * (1 - humidity / 100)
    ratios = (vpd / expected[expected > 0.02]).dropna()
    return float(ratios.median()) if len(ratios) else None


def _vpd_units(vpd: pd.Series, by_size: list[str], known: Mapping[str, pd.Series]) -> list[str]:
    if (ratio := _vpd_ratio(vpd, known)) is not None:
        scales = {"kPa": 1, "hPa": 10, "Pa": 1000}
        return [unit for unit, scale in scales.items() if 0.5 < ratio / scale < 2]
    temperature = known.get("air_temperature")
    # No air is drier than empty, so a deficit past saturation cannot be in kPa.
    driest = np.inf if temperature is None else saturation_pressure(temperature).loc[vpd.index]
    if by_size in ([], ["kPa"]) and (vpd > 1.2 * driest).mean() > 0.1:
        return ["hPa"] if vpd.quantile(0.99) < 100 else []
    if by_size != ["kPa"]:
        return by_size
    # Values under 4 could be hPa only in air that stays damp, which warmth, sun or time rules out.
    tells = ((temperature, 15), (known.get("shortwave"), 400), (known.get("par"), 800))
    fair = any(series is not None and series.max() > least for series, least in tells)
    return by_size if fair or vpd.index[-1] - vpd.index[0] >= pd.Timedelta(days=14) else []
