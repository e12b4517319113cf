"""From columns with a meaning to values in clean units, or to the question that stands between."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from jaxtree.data.columns.evidence import contradiction, evident_unit, unit_in_company
from jaxtree.data.columns.names import CHOSEN, CLEAN, NAMED, Meaning
from jaxtree.data.intervals import is_daily, own_step, seconds_of, widths
from jaxtree.data.parse import units
from jaxtree.data.parse.vocabulary import VOCABULARY
from jaxtree.data.quantities import (
    DAILY,
    EXTREMES,
    HUMIDITY_PROXIES,
    QUANTITIES,
    Quantity,
    form_for,
)
from jaxtree.data.record import Stamp
from jaxtree.data.wording import duration, listing
from jaxtree.physics import air

_NINES = VOCABULARY["missing"]["nines"]
_RATE = re.compile(r"(?i)rate|intensit")
_COUNTS = {"one": 1, "three": 3, "five": 5, "six": 6, "ten": 10, "twelve": 12, "fifteen": 15}
_WINDOW = re.compile(
    rf"(?i)(?:(\d+|{'|'.join(_COUNTS)})|last|past)[\W_]*(min(?:ute)?|h(?:ou)?r|h|day)s?(?![a-z])"
)
# Sap peaks at tens to hundreds of kg/m²/h in sapwood, and near or below 1 per leaf or ground area.
_LEAST_SAPWOOD_PEAK = 5.0
# Packed and regridded output falls below zero by less than this share of a quantity's range.
ROUNDING = 1e-5
_TALLEST_MAST = 10.0  # m. A taller one stands over the forest, and measures the wind that it feels.


class Question(Exception):
    """Only the user can say how to read a column."""


@dataclass
class Measures:
    """The columns that were understood, in clean units, and what was assumed or is still open."""

    values: dict[Meaning, pd.Series] = field(default_factory=dict)
    assumed: list[str] = field(default_factory=list)
    questions: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # by quantity; empty while in question

    def by_name(self) -> dict[str, pd.Series]:
        live = ((key, series) for key, series in self.values.items() if series.notna().any())
        return {key.quantity.name: series for key, series in live}


def measure(
    table: pd.DataFrame, meanings: Iterable[Meaning], stamp: Stamp, sap_basis: str | None
) -> Measures:
    """Convert the columns of `table` that have `meanings`, one quantity at a time."""
    meanings = list(meanings)
    result, daily = Measures(), is_daily(table.index)
    present = {meaning.quantity.name for meaning in meanings}
    result.units = {item.quantity.name: item.unit for item in meanings if item.unit}
    # Temperatures come first, since they tell the most about the units of the rest.
    for quantity in sorted(
        QUANTITIES.values(), key=lambda item: "air_temperature" not in item.name
    ):
        rivals = [meaning for meaning in meanings if meaning.quantity == quantity]
        if not daily and _is_spare(quantity, present, result):
            rivals = [meaning for meaning in rivals if meaning.rank <= CLEAN]
        if not rivals:
            continue
        try:
            assumed: list[str] = []
            chosen = _best(rivals, table)
            values = {item: table[item.header].astype(float) for item in chosen}
            converted = _in_clean_units(values, result, stamp, assumed)
            if quantity.name == "sap_flow":
                converted = _with_basis(converted, sap_basis, assumed)
        except Question as question:
            result.questions[quantity.name] = str(question)
        else:
            result.values.update(converted)
            result.units[quantity.name] = next(iter(converted)).unit or ""
            result.assumed += assumed
    _add_means(result, keep_extremes=daily)
    _add_vapour_pressure(result)
    return result


def _add_vapour_pressure(measures: Measures) -> None:
    known = measures.by_name()
    if {"specific_humidity", "pressure"} <= known.keys() and "vapour_pressure" not in known:
        instant = any(key.instant for key in measures.values if "specific" in key.quantity.name)
        vapour = Meaning("specific humidity", QUANTITIES["vapour_pressure"], instant=instant)
        measures.values[vapour] = air.vapour_pressure(known["specific_humidity"], known["pressure"])


def _is_spare(quantity: Quantity, present: set[str], known: Measures) -> bool:
    """Whether a table with steps shorter than a day has no need of `quantity`."""
    if mean := EXTREMES.get(quantity.name):
        return mean.name in present or not {f"{mean.name}_min", f"{mean.name}_max"} <= present
    humid = {"vpd", "relative_humidity"} & known.by_name().keys()
    return quantity.name in DAILY or (quantity.column in HUMIDITY_PROXIES and bool(humid))


def _add_means(measures: Measures, keep_extremes: bool) -> None:
    """Take a mean that is not given as halfway between the extremes."""
    found = {meaning.quantity.name: meaning for meaning in measures.values}
    for mean in dict.fromkeys(EXTREMES.values()):
        low, high = found.get(f"{mean.name}_min"), found.get(f"{mean.name}_max")
        if low and high and mean.name not in (*measures.by_name(), *measures.questions):
            halfway = Meaning(f"halfway between {low.header} and {high.header}", mean)
            measures.values[halfway] = (measures.values[low] + measures.values[high]) / 2
            if not keep_extremes:
                del measures.values[low], measures.values[high]


def _best(rivals: list[Meaning], table: pd.DataFrame) -> list[Meaning]:
    quantity = rivals[0].quantity
    if quantity.kind:
        best = min(meaning.rank for meaning in rivals)
        # Chosen and clean columns stand alone; the originals beside them are the same sensors.
        rivals = [meaning for meaning in rivals if meaning.rank == best or best > CLEAN]
        if best == CLEAN and quantity.kind.startswith("soil"):
            rivals = [item for item in rivals if item.label or item.position] or rivals
        by_place = {
            (item.label, item.position): item for item in sorted(rivals, key=lambda m: -m.rank)
        }
        return [item for item in rivals if item.rank == by_place[item.label, item.position].rank]
    rivals = [meaning for meaning in rivals if table[meaning.header].notna().any()] or rivals[:1]
    best = min(meaning.rank for meaning in rivals)
    rivals = [meaning for meaning in rivals if meaning.rank == best]
    if any(not table[item.header].equals(table[rivals[0].header]) for item in rivals):
        raise Question(
            f"{listing((item.header for item in rivals), 8)} could each be the "
            f"{quantity.name.replace('_', ' ')}. Choose one with --column {quantity.name}=NAME."
        )
    return rivals[:1]


def _in_clean_units(
    columns: Mapping[Meaning, pd.Series], known: Measures, stamp: Stamp, assumed: list[str]
) -> dict[Meaning, pd.Series]:
    quantity = next(iter(columns)).quantity
    if quantity.name == "granier":
        return dict(columns)
    for meaning in columns:
        if meaning.doubt and not meaning.unit_given:
            raise _unit_question([meaning], meaning.doubt)
    bare = {meaning: series for meaning, series in columns.items() if meaning.unit is None}
    guess = None
    pooled = pd.concat(bare.values()).dropna() if bare else pd.Series()
    if len(pooled := pooled[~pooled.isin(_NINES)]):
        # Minima in °F can pass for °C where the maxima cannot.
        maxima = quantity.name.replace("_min", "_max")
        guess = next((item.unit for item in known.values if item.quantity.name == maxima), None)
        guess = guess or evident_unit(quantity.name, pooled.round(6), known.by_name())
        rate = guess == "mm" and any(_RATE.search(item.header) for item in bare)
        if guess is None or rate:
            known.units[quantity.name] = ""
            raise _unit_question(bare, "has no unit")
        if (guess := unit_in_company(quantity.name, guess, pooled, known.units)) is None:
            raise _unit_question(bare, "has no unit, and the file's other units leave it open")
        assumed.append(f"{listing((item.header for item in bare), 2)} in {guess} (--unit)")
    converted = {}
    for meaning, series in columns.items():
        unit = meaning.unit or guess or quantity.unit
        converted[replace(meaning, unit=unit)] = in_clean_unit(
            meaning, unit, series, stamp, assumed
        )
    low, high = quantity.limits
    values = np.concatenate([series.dropna() for series in converted.values()])
    values = values[values != 0]  # night and dry weather look right in any unit
    if len(values) and np.mean((values < low) | (values > high)) > 0.5:
        first = next(iter(converted))
        cause = f"has mostly impossible values if it is in {first.unit}"
        likely = _likely_unit(quantity, pd.concat(columns.values()).dropna(), known)
        raise _unit_question(converted, cause + (f", and looks like {likely}" if likely else ""))
    stated = [item for item in columns if item.unit and not item.unit_given and item.rank != CLEAN]
    if stated and len({item.unit for item in stated}) == 1:
        pooled = pd.concat([converted[item] for item in stated])
        if doubt := contradiction(quantity.name, stated[0].unit or "", pooled, known.by_name()):
            raise _unit_question(stated, doubt)
    return converted


def _likely_unit(quantity: Quantity, values: pd.Series, known: Measures) -> str | None:
    if quantity.unit == "MPa":
        return "bar" if quantity.name.startswith("psi") and values.abs().max() < 100 else "kPa"
    return evident_unit(quantity.name, values, known.by_name())


def _unit_question(meanings: Iterable[Meaning], cause: str) -> Question:
    meanings = list(meanings)
    quantity = meanings[0].quantity
    examples = quantity.examples or f"such as {quantity.unit}"
    headers = listing((meaning.header for meaning in meanings), 3)
    subject = headers if len(meanings) == 1 else f"each of {headers}"
    # A unit for a whole quantity does not reach the columns of a clean table.
    key = meanings[0].header if meanings[0].rank == CLEAN else quantity.name
    return Question(f"{subject} {cause}. Give --unit {key}=UNIT ({examples}).")


def in_clean_unit(
    meaning: Meaning, unit: str, series: pd.Series, stamp: Stamp, assumed: list[str]
) -> pd.Series:
    quantity = meaning.quantity
    form = form_for(quantity, unit)
    convert = form and units.converter(unit, form.unit)
    if not form or not convert:
        raise _unit_question([meaning], f"is in {unit!r}, which is no unit of {quantity.name}")
    values = pd.Series(convert(series.to_numpy()) * form.factor, series.index)
    if quantity.unit == "MPa" and values.median() > 0 and (values < 0).mean() < 0.05:
        values = -values
        assumed.append(f"{meaning.header} is a tension, so its sign was changed")
    low, high = quantity.limits
    marks = series.isin(_NINES)
    far = (series.abs() > 6000) & (series.abs() > 3 * series[~marks].abs().max())
    values = values.mask(marks & (far | (values < low) | (values > high)))
    if form.interval_power:
        values *= widths(series.index, stamp) ** form.interval_power
    if low == 0:
        values = values.mask(values.between(-ROUNDING * high, 0), 0.0)
    height = meaning.position or 2
    if quantity.name == "wind" and 2 < height <= _TALLEST_MAST:
        values = air.wind_at_2_m(values, height)
        assumed.append(f"wind is at {height:g} m, and was brought to 2 m (FAO-56, eq. 47)")
    if form.interval_power or quantity.unit != "mm" or low != 0 or meaning.rank == CLEAN:
        return values
    if window := _window(meaning.header):
        values = _unrolled(meaning.header, values, window, assumed)
    elif not CHOSEN < meaning.rank < NAMED and _accumulates(meaning, values):
        present = values.dropna()
        gains = present.diff()
        # A gauge that was emptied starts again from nothing; a slight fall is only noise.
        gains = gains.where(gains >= 0, present.where(present < -gains, 0)).mask(gains.isna())
        values = (gains if stamp == "end" else gains.shift(-1)).reindex(values.index)
        assumed.append(f"{meaning.header} is a running total, so its increments were taken")
    return values


def _window(header: str) -> pd.Timedelta | None:
    """The time that each value is the total of, if the header says: `rain_24h`, `last hour`."""
    if not (found := _WINDOW.search(header)):
        return None
    count = _COUNTS.get((found[1] or "one").lower()) or min(int(found[1]), 10_000)
    return pd.Timedelta(count, {"m": "min", "h": "h", "d": "D"}[found[2][0].lower()])


def _unrolled(
    header: str, values: pd.Series, window: pd.Timedelta, assumed: list[str]
) -> pd.Series:
    """Totals over windows that overlap, each cut to the share that is its own."""
    present = values.dropna()
    step = own_step(present.index)
    if step is None or step > 0.9 * window:
        return values
    assumed.append(f"{header} is a rolling total over {duration(window)}, and was shared out")
    own = np.diff(seconds_of(present.index), prepend=np.nan) / window.total_seconds()
    return (present * np.minimum(np.nan_to_num(own, nan=step / window), 1)).reindex(values.index)


def _accumulates(meaning: Meaning, values: pd.Series) -> bool:
    if re.search(r"(?i)cum", meaning.header):
        # A station's "accumulated" rain is as often that of each interval, and then mostly falls.
        steps = values.dropna().diff()
        held = (steps == 0) & (values.dropna() > 0)
        return bool((steps < 0).sum() <= max(held.sum(), 0.5 * (steps > 0).sum(), 1))
    present = values.dropna().to_numpy()
    changes = np.diff(present)
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    holds = ((changes == 0) & (present[1:] > 0)).sum()
    if re.search(r"(?i)daily|today", meaning.header) and isinstance(values.index, pd.DatetimeIndex):
        # A station's "daily rain" climbs through the day, and falls too often for the test below.
        same_day = np.diff(values.dropna().index.normalize().asi8) == 0
        if holds > falls and (same_day & (changes > 0)).sum() > falls:
            return True
    return bool(rises >= 8 and rises > 4 * falls and holds > rises)


def _with_basis(
    columns: dict[Meaning, pd.Series], basis: str | None, assumed: list[str]
) -> dict[Meaning, pd.Series]:
    """Tell flux per sapwood area from flux per leaf or ground area, which share their units."""
    forms = {meaning: form_for(meaning.quantity, meaning.unit or "") for meaning in columns}
    fluxes = [meaning for meaning, form in forms.items() if form and form.per_area]
    if fluxes and basis is None:
        texts = " ".join(f"{meaning.header} {meaning.unit}" for meaning in fluxes).lower()
        peak = pd.concat([columns[meaning] for meaning in fluxes]).quantile(0.99)
        basis = next((word for word in ("sapwood", "leaf") if word in texts), None)
        if basis is None and peak < _LEAST_SAPWOOD_PEAK:
            raise Question(
                f"{listing((item.header for item in fluxes), 3)} is a flow per area, and too small "
                "to be surely per sapwood area. Give --sap-basis sapwood or --sap-basis leaf; "
                "flow per ground area must first be scaled to a tree."
            )
        if basis is None:
            basis = "sapwood"
            assumed.append("sap flux is per sapwood area (--sap-basis)")
    named = {item: replace(item, quantity=QUANTITIES[f"{basis}_flux"]) for item in fluxes}
    return {named.get(meaning, meaning): series for meaning, series in columns.items()}
