"""Warnings about values that cannot be: the last defence against a format that was misread."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxtree.data.columns.names import Meaning
from jaxtree.data.daylight import daily_means, solar_hours, top_of_atmosphere
from jaxtree.data.intervals import DAY, at_starts, own_step, runs
from jaxtree.data.parse.vocabulary import VOCABULARY
from jaxtree.data.quantities import BY_COLUMN, Quantity
from jaxtree.data.record import Sensor, Site, Stamp
from jaxtree.data.wording import counted, listing
from jaxtree.physics.constants import PAR_PER_SHORTWAVE

RADIATION = ("shortwave_W_m2", "par_umol_m2_s", "net_radiation_W_m2")
# Slopes and afternoon cloud move the middle of the day's light by up to half an hour.
_CLOCK_TOLERANCE_HOURS = 0.6
_BRIGHTEST_DAY = 480.0  # W/m², as a mean over 24 hours anywhere outside Antarctica
_USUAL = VOCABULARY["usual"]


def possible(series: pd.Series, quantity: Quantity) -> pd.Series:
    """The series without its impossible values."""
    return series.where(series.between(*quantity.limits))


def impossible_values(columns: Mapping[Meaning, pd.Series]) -> list[str]:
    found = []
    for meaning, series in columns.items():
        wrong = series[series.notna() & possible(series, meaning.quantity).isna()]
        if len(wrong):
            found.append(
                f"{counted(len(wrong), 'value')} of {meaning.header} (first "
                f"{wrong.iloc[0]:.4g} {meaning.quantity.unit} at {wrong.index[0]})"
            )
    return [f"Warning: impossible, and not used in runs: {listing(found, 3)}."] if found else []


def against_physics(
    table: pd.DataFrame, sensors: Sequence[Sensor], stamp: Stamp, site: Site
) -> list[str]:
    """Warnings of values that are each possible, but not together."""
    rain = table["rain_mm"].dropna() if "rain_mm" in table else pd.Series()
    notes = _rain_total(rain) + _rolling_rain(rain) + _crossed_extremes(table)
    notes += _unlikely_flow(sensors) + _unusual_levels(sensors)
    if isinstance(table.index, pd.DatetimeIndex):
        notes += _against_the_sky(table, stamp, site) + _off_the_sun(table, stamp, site)
    return notes


def _rain_total(rain: pd.Series) -> list[str]:
    days = len(rain) * (own_step(rain.index) or pd.Timedelta(0)) / DAY
    total = f"{rain.sum():.4g} mm in {days:.0f} days"
    # Frequent showers that add up to nearly nothing come from a wrong unit or a blocked gauge.
    if days >= 60 and (rain > 0).sum() >= days / 3 and rain.sum() <= 0.15 * days:
        return [f"Warning: it rains often, yet only {total}. Check the unit."]
    # The wettest forests get some 5000 mm in a year, and a tenth of it in a day.
    if days >= 1 and rain.sum() > max(450 * days**0.4, 13 * days):
        return [
            f"Warning: {total} is a great deal of rain. Check its unit, and for running totals."
        ]
    return []


def _rolling_rain(rain: pd.Series) -> list[str]:
    """A total over the last k steps makes every shower last k steps, and counts it k times."""
    starts, ends = runs((rain > 0).to_numpy())
    whole, step = (starts > 0) & (ends < len(rain)), own_step(rain.index)
    if step is None or whole.sum() < 2:
        return []
    values = rain.to_numpy()[starts[whole][0] : ends[whole][-1]]
    for hours in (24, 12, 6, 3, 1):
        count = round(pd.Timedelta(hours=hours) / step)
        # Showers that all start at one time of day are longer totals, spread evenly.
        if 3 <= count <= (ends - starts)[whole].min() and np.ptp(starts[whole] % count):
            sums = np.bincount(np.arange(len(values)) % count, values)
            if np.ptp(sums) <= 0.02 * sums.mean():
                rate = f"{1 / hours:.6f} " * (hours > 1)
                return [
                    f"Warning: rain looks like a rolling total over {hours} h, which would count "
                    f"it {count} times. If so, give --unit 'rain={rate}mm/h'."
                ]
    return []


def _crossed_extremes(table: pd.DataFrame) -> list[str]:
    pairs = [(name, name.replace("_min_", "_max_")) for name in table if name in BY_COLUMN]
    crossed = {low: (table[low] > table[high]).sum() for low, high in pairs if high in table}
    return [
        f"Warning: {name} is above the maximum on {counted(count, 'row')}. Check the columns."
        for name, count in crossed.items()
        if count
    ]


def _unusual_levels(sensors: Sequence[Sensor]) -> list[str]:
    notes = []
    for sensor in sensors:
        if sensor.kind in _USUAL and sensor.values.count():
            low, high, unit, likely = _USUAL[sensor.kind]
            if not low <= (median := sensor.values.median()) <= high:
                notes.append(
                    f"Warning: {sensor.column} is usually {median:.3g} {unit}, which is rare. It "
                    f"may be {likely} (--unit)."
                )
    return notes[:3]


def _against_the_sky(table: pd.DataFrame, stamp: Stamp, site: Site) -> list[str]:
    """No day is brighter than the light above the air, and no fortnight is nearly dark."""
    notes = []
    for name, per_watt in zip(RADIATION, (1.0, PAR_PER_SHORTWAVE), strict=False):
        light = at_starts(table[name], stamp) if name in table else pd.Series()
        if (step := own_step(light.index)) is None:
            continue
        means = daily_means(possible(light, BY_COLUMN[name]) / per_watt, step)
        if means.empty:
            continue
        if site.latitude is None:
            top, place = np.full(len(means), _BRIGHTEST_DAY), "anywhere"
        else:
            top = top_of_atmosphere(means.index, DAY, site.latitude, 0.0)
            place = f"at {site.latitude:g}° N on those dates"
        bright = means > (0.9 * top + 15 if site.latitude is not None else top)
        if bright.mean() > 0.02:
            notes.append(
                f"Warning: {name} is more than a clear sky gives {place}, on {bright.sum()} of "
                f"{counted(len(means), 'day')}. Check its unit and the latitude, and that it is "
                "no mean over daylight or running total."
            )
        elif (
            len(means) >= (120 if site.latitude is None else 3)
            and top.max() > 100
            and means.max() < (0.1 if len(means) < 14 else 0.2) * top.max()
            and (site.latitude is not None or means.max() < 45)
        ):
            notes.append(
                f"Warning: {name} never reaches a fifth of the sunlight above the clouds. Check "
                "its unit (MJ/m² a day?), and that the sensor is in the open."
            )
    return notes


def _unlikely_flow(sensors: Sequence[Sensor]) -> list[str]:
    """Trees draw from a few grams to a few hundred kilograms an hour at their peak."""
    flows = [item.values for item in sensors if (item.kind, item.basis) == ("sap_flow", "tree")]
    peak = pd.Series([flow.quantile(0.99) for flow in flows], dtype=float).median()
    if not (0 < peak < 0.003 or peak > 400):
        return []
    return [f"Warning: sap flow peaks at {peak:.3g} kg/h a tree. Check its unit and the areas."]


def clock_offset(light: pd.Series, longitude: float) -> float | None:
    """Hours by which the middle of the daylight follows solar noon. Stamps are starts, in UTC."""
    step = own_step(light.index)
    if step is None or step > pd.Timedelta(hours=2) or len(light) * step < DAY:
        return None
    hours = solar_hours(light.index + step / 2, longitude)
    # The brightest values at each time of day trace the clear sky, whatever the clouds' habits.
    slots = light.clip(lower=0).groupby((hours * 2).astype(int))
    clear, when = slots.quantile(0.9), pd.Series(hours).groupby((hours * 2).astype(int)).mean()
    if np.diff(when, append=when.iloc[0] + 24).max() > 2.5 or clear.max() < 20:
        return None
    weights = np.diff(when, append=when.iloc[0] + 24) + np.diff(when, prepend=when.iloc[-1] - 24)
    phase = np.sum(clear * weights * np.exp(2j * np.pi * (when - 12) / 24))
    return float(np.angle(phase) * 12 / np.pi)


def _off_the_sun(table: pd.DataFrame, stamp: Stamp, site: Site) -> list[str]:
    lit = [name for name in RADIATION if name in table and table[name].notna().any()]
    if not lit:
        return []
    light = at_starts(table[lit[0]], stamp)
    if site.longitude is not None and light.index.tz is not None:
        offset = clock_offset(light, site.longitude)
        brief = light.index[-1] - light.index[0] < 2.9 * DAY  # one cloudy afternoon would do
        tolerance, noon = 2.5 if brief else _CLOCK_TOLERANCE_HOURS, "the sun"
    elif light.index.tz is None:
        # No civil clock is much more than two hours from the sun.
        offset, tolerance, noon = clock_offset(light, 0.0), 3.0, "the printed clock's noon"
    else:
        return []
    if offset is None or abs(offset) < tolerance:
        return []
    return [
        f"Warning: radiation runs {abs(offset):.1f} h {'behind' if offset > 0 else 'ahead of'} "
        f"{noon}. The clock was left as it is; check the zone, summer time and --stamp."
    ]
