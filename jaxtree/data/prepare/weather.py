"""From the records' weather columns to one complete table of drivers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtree.data.columns.checks import RADIATION, possible
from jaxtree.data.columns.combine import end_to_end, weather_of
from jaxtree.data.intervals import DAY, HOUR, own_step, seconds_of
from jaxtree.data.prepare import daily, derive, gaps
from jaxtree.data.prepare.derive import HUMIDITY, NET, PAR, SHORTWAVE, TEMPERATURE, VPD, Sources
from jaxtree.data.prepare.steps import binned
from jaxtree.data.quantities import BY_COLUMN, SOIL_KINDS, WEATHER, sensor_quantity
from jaxtree.data.record import Record, Sensor, Site
from jaxtree.data.wording import duration, listing
from jaxtree.errors import InputError
from jaxtree.physics.air import pressure_at, vapour_pressure
from jaxtree.physics.constants import PAR_PER_SHORTWAVE
from jaxtree.variables import DRIVERS

_IRRIGATION = DRIVERS["irrigation"].column
RAIN, PRESSURE = "rain_mm", "pressure_kPa"
_VAPOUR, _SPECIFIC = "vapour_pressure_kPa", "specific_humidity_kg_kg"
_COURSES = {driver.column: driver.course for driver in DRIVERS.values()}
#: What a run cannot do without, if the files offer it, by the name that messages use.
ESSENTIAL = {SHORTWAVE: "radiation", VPD: "VPD"}
_LEAST_COVERAGE = 0.5  # of the window, for an optional variable to be worth filling


@dataclass(frozen=True)
class Measured:
    """The weather on a grid of steps, derived where possible but still with its gaps."""

    table: pd.DataFrame
    notes: tuple[str, ...]

    def lacking(self) -> np.ndarray:
        """The steps without essential weather, or without any if none of it is essential."""
        essential = self.table[[name for name in ESSENTIAL if name in self.table]]
        missing = essential.isna().any(axis=1) if essential.size else self.table.isna().all(axis=1)
        return missing.to_numpy()


def usable_weather(
    records: Sequence[Record], site: Site
) -> tuple[dict[str, list[pd.Series]], list[str]]:
    """Each variable's start-stamped series, without impossible values."""
    given, notes = weather_of(records)
    sources = {}
    for name, parts in given.items():
        parts = [possible(series, BY_COLUMN[name]).dropna() for series in parts]
        if parts := [series for series in parts if len(series)]:
            sources[name] = [*map(_as_days, parts)] if name == _IRRIGATION else parts
        else:
            notes.append(f"Left out {name}, which has no usable values.")
    if _SPECIFIC in sources and _VAPOUR not in sources:
        sources[_VAPOUR] = [_vapour(part, sources, site) for part in sources[_SPECIFIC]]
        if PRESSURE not in sources and site.elevation is None:
            notes.append(
                "Warning: specific humidity is taken to be at sea level. Give --elevation."
            )
    sources.pop(_SPECIFIC, None)
    return sources, notes


def _as_days(amounts: pd.Series) -> pd.Series:
    """A list of waterings leaves out the days between them."""
    if (own_step(amounts.index) or 2 * DAY) <= DAY:
        return amounts
    days = amounts.resample("D").sum()
    return days.reindex(days.index.append(days.index[-1:] + DAY), fill_value=0.0)


def _vapour(specific: pd.Series, sources: Sources, site: Site) -> pd.Series:
    if PRESSURE not in sources:
        return vapour_pressure(specific, pressure_at(site.elevation or 0.0))
    pressure = end_to_end(sources[PRESSURE])
    at, known = seconds_of(specific.index), seconds_of(pressure.index)
    return vapour_pressure(specific, np.interp(at, known, pressure))


def apparent_latitude(sources: Sources) -> float | None:
    """The latitude that the sunlight suggests, by the length of its days or by its seasons."""
    lit = [end_to_end(sources[name]) for name in RADIATION if name in sources]
    if not lit or (step := own_step(lit[0].index)) is None:
        return None
    by_length = derive.apparent_latitude(lit[0], step)
    if by_length is not None or step <= HOUR or sources.keys().isdisjoint(RADIATION[:2]):
        return by_length
    return daily.latitude_by_seasons(lit[0].resample("D").mean())


def weather_step(sources: Sources) -> pd.Timedelta:
    """The finest step of the essential weather, or else of any."""
    names = [name for name in (*RADIATION, VPD, HUMIDITY) if name in sources] or list(sources)
    steps = [own_step(series.index) for name in names for series in sources[name]]
    if not any(steps):
        raise InputError("The weather has only one row. Give a longer series.")
    return min(step for step in steps if step)


def on_grid(sources: Sources, grid: pd.DatetimeIndex, step: pd.Timedelta, site: Site) -> Measured:
    columns, notes, seldom = {}, [], None
    for name, parts in sources.items():
        values, coverage = np.full(len(grid), np.nan), np.zeros(len(grid))
        for series in parts:
            part = binned(series, grid, step, total=_COURSES.get(name) == "amount")
            better = part.coverage > coverage + 1e-9
            values = np.where(better, part.values, values)
            coverage = np.maximum(coverage, part.coverage)
        columns[name] = values
        own = own_step(parts[0].index)
        if own and own > max(step, pd.Timedelta(hours=3)):
            if name in (*RADIATION, TEMPERATURE, HUMIDITY, VPD):
                notes.append(f"Warning: {name} comes every {duration(own)} and was spread evenly.")
            elif name == RAIN:
                seldom = own
    table = pd.DataFrame(columns, grid)
    if HUMIDITY in table:
        table[HUMIDITY] = table[HUMIDITY].clip(upper=100)

    derived = []
    if (deficit := _deficit(sources, table, step)) is not None:
        derived += [] if VPD in table else ["VPD from temperature and humidity"]
        table[VPD] = table[VPD].fillna(deficit) if VPD in table else deficit
    elif VPD not in table and (deficit := derive.estimated_deficit(table, step, site)) is not None:
        table[VPD] = deficit
        notes.append(
            "Warning: no humidity was measured. VPD is estimated by taking each day's lowest "
            "temperature for its dew point, which is too moist for a dry climate."
        )
    if VPD in table:
        table[VPD] = table[VPD].clip(lower=0)
    if seldom is not None:
        moved = VPD in table and len(sources[RAIN]) == 1 and step <= HOUR
        if moved:
            table[RAIN] = daily.rain_by_humidity(table[RAIN], sources[RAIN][0].index, table[VPD])
        how = "over the moistest hours" if moved else "evenly"
        notes.append(f"{RAIN} comes every {duration(seldom)} and was spread {how}.")
    for name in table.filter(RADIATION):
        if factor := derive.lost_scale(table[name], step, site):
            table[name] = possible(factor * table[name], BY_COLUMN[name])
            notes.append(
                f"Warning: {name} is too faint to be daylight, and was multiplied by {factor:.3g} "
                "to make its clear days clear. Give its true unit with --unit."
            )
    if light := derive.share_light(table):
        source = next(name for name in RADIATION if name in table)
        absent = [name for name in light if name not in table]
        derived += [f"{' and '.join(absent)} from {source}"] if absent else []
        table = table.assign(**light)
    elif TEMPERATURE in table and table[TEMPERATURE].notna().any():
        estimate = derive.estimated_shortwave(table[TEMPERATURE], step, site)
        if estimate is not None:
            table = table.assign(**{SHORTWAVE: estimate, PAR: estimate * PAR_PER_SHORTWAVE})
            notes.append(
                "Warning: no radiation was measured. It is estimated from the sun's position and "
                "the daily range of temperature, and misses passing clouds."
            )
    notes += [f"Derived {'; '.join(derived)}."] if derived else []
    return Measured(table[[name for name in WEATHER if name in table]], tuple(notes))


def _deficit(sources: Sources, table: pd.DataFrame, step: pd.Timedelta) -> pd.Series | None:
    """VPD is convex in temperature, so it is worked out before averaging if the stamps agree."""
    coarse = derive.deficit(table)
    if coarse is None:
        return None
    names = [name for name in (TEMPERATURE, HUMIDITY, _VAPOUR, "dew_point_C") if name in sources]
    fine = derive.deficit(pd.concat({name: sources[name][0] for name in names}, axis=1, sort=True))
    if fine is None or fine.count() < 0.9 * min(len(sources[name][0]) for name in names):
        return coarse
    if len({own_step(sources[name][0].index) for name in names}) > 1:
        return coarse
    part = binned(fine.dropna(), table.index, step, total=False)
    return pd.Series(part.values, table.index).fillna(coarse)


def completed(
    measured: Measured,
    soil: Sequence[Sensor],
    window: pd.DatetimeIndex,
    step: pd.Timedelta,
    site: Site,
    max_gap: pd.Timedelta | None,
) -> tuple[pd.DataFrame, list[str]]:
    """The window's weather without gaps. Days outside the window help to fill those inside."""
    spare = pd.Timedelta(days=gaps.COURSE_DAYS)
    near = slice(window[0] - spare, window[-1] + spare)
    table = measured.table.loc[near]
    columns, shares, dropped, notes = {}, {}, [], []
    essential = ~pd.Series(measured.lacking(), measured.table.index).loc[window]
    for name, series in table.items():
        missing = series.loc[window].isna()
        if name in ESSENTIAL:
            notes += _long_gaps(ESSENTIAL[name], missing, step, max_gap)
        if _COURSES.get(name) == "amount" and not missing.all():
            columns[name] = series.fillna(0.0)
        elif missing.all() or (
            missing[essential].mean() > _LEAST_COVERAGE and name not in (*ESSENTIAL, PAR)
        ):
            dropped.append(name)
        elif _COURSES.get(name) == "trend":
            columns[name] = gaps.interpolated(measured.table[name]).loc[near]
        elif _COURSES.get(name) == "switch":
            columns[name], shares[name] = series.ffill().bfill(), missing.mean()
        elif name != NET:
            columns[name], shares[name] = gaps.filled(series, step), missing.mean()
    weather = pd.DataFrame(columns, table.index)
    if SHORTWAVE in weather:
        estimate = derive.estimated_net(weather, step, site)
        if NET in table and NET not in dropped:
            weather[NET] = table[NET].fillna(estimate + (table[NET] - estimate).mean())
            shares[NET] = table[NET].loc[window].isna().mean()
        else:
            weather[NET] = estimate
            dropped = [name for name in dropped if name != NET]
            notes.append(f"Estimated {NET} from shortwave.")
    weather = weather.loc[window]
    if PRESSURE not in weather and site.elevation is not None:
        weather[PRESSURE] = pressure_at(site.elevation)
        notes.append(f"Estimated {PRESSURE} from the elevation.")
        dropped = [name for name in dropped if name != PRESSURE]
    for kind in SOIL_KINDS:
        name = sensor_quantity(kind, "tree").column
        depths = [
            _soil_depth(sensor, table.index, window, step) for sensor in soil if sensor.kind == kind
        ]
        if usable := [depth for depth in depths if depth is not None]:
            weather[name] = pd.concat([series for series, _ in usable], axis=1).mean(axis=1)
            shares[name] = float(np.mean([share for _, share in usable]))
        elif depths:
            dropped.append(name)
    alike: dict[str, list[str]] = {}
    for name, share in shares.items():
        if share > 0:
            alike.setdefault(_percent(share), []).append(name)
    if alike:
        gappy = (f"{share} of {', '.join(names)}" for share, names in alike.items())
        notes.append(f"Filled {'; '.join(gappy)}.")
    if dropped:
        notes.append(f"Left out {listing(dropped, 10)}: too little data in the window.")
    return weather[[name for name in WEATHER if name in weather]], notes


def _soil_depth(
    sensor: Sensor, grid: pd.DatetimeIndex, window: pd.DatetimeIndex, step: pd.Timedelta
) -> tuple[pd.Series, float] | None:
    """One depth over the window and the share of it that was filled. Soil has no daily course."""
    if sensor.values.empty:
        return None
    if sensor.instant:
        readings = sensor.values.reindex(sensor.values.index.union(window))
        between = readings.interpolate("time", limit_area="inside").loc[window]
        series, missing = between, between.isna().mean()
    else:
        series = pd.Series(binned(sensor.values, grid, step, total=False).values, grid)
        missing = series.loc[window].isna().mean()
    if series.interpolate(limit_area="inside").loc[window].isna().mean() > _LEAST_COVERAGE:
        return None
    return gaps.interpolated(series).loc[window], float(missing)


def _long_gaps(
    what: str, missing: pd.Series, step: pd.Timedelta, limit: pd.Timedelta | None
) -> list[str]:
    """A note on the gaps that must be bridged. It raises for one that is longer than `limit`."""
    if not missing.any():
        return []
    when, length = gaps.longest(missing.to_numpy(), missing.index, step)
    problem = f"There is no {what} {when}"
    if missing.all():
        raise InputError(f"{problem}. Choose another --start and --end.")
    if limit is not None and length > limit:
        raise InputError(
            f"{problem}: a gap of {duration(length)}, and at most {duration(limit)} is filled. "
            "Choose --start and --end to avoid it, or raise --max-gap."
        )
    note = (
        f"Warning: {problem[0].lower()}{problem[1:]}. "
        "The daily course of the same dates in other years bridges it, or else that at its two "
        "ends. Those steps are flagged, and neither fitted nor scored."
    )
    return [note] if length > pd.Timedelta(days=gaps.COURSE_DAYS) else []


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"
