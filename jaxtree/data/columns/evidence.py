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


def unit_in_company(
    name: str, guess: str, values: pd.Series, stated: Mapping[str, str]
) -> str | None:
    """The `guess` for a column without a unit, or what the units of its file make of it.

    `stated` has the unit of each of the other quantities, or nothing where that is in question.
    """
    heat = [readings(unit) for other, unit in stated.items() if other.startswith("air_temperature")]
    if guess == "°C" and any("inch" in unit for unit in readings(stated.get("rain", ""))):
        return None  # a cool spell in °F, as likely as not
    if name in ("rain", "irrigation", "throughfall", "wind") and values.any():
        if () in heat:
            return None  # whoever writes temperatures in tenths does so throughout
        if ("degF",) in heat and name == "wind":
            return "mph"
        if ("degF",) in heat:
            # Gauges count inches in hundredths and millimetres in tenths.
            hundredths = (np.round(values * 100) % 10).any()
            return "inches" if hundredths and values.max() < 15 and values.mean() < 0.6 else None
    # A day's langleys are as large as its mean in W/m², and half as much light.
    langleys = name == "shortwave" and guess == "W/m2" and is_daily(values.index)
    return None if langleys and ("degF",) in heat else guess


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
