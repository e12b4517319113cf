"""Water potentials whose organ or period is marked apart, often with a date and no time."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxtree.data.columns.names import PERIODS, Meaning, in_period, meaning_of
from jaxtree.data.columns.trees import plain_text
from jaxtree.data.columns.zones import printed_times
from jaxtree.data.parse.vocabulary import WORDS
from jaxtree.data.quantities import QUANTITIES, form_for
from jaxtree.data.record import Site
from jaxtree.physics import sun

#: The column in which a clean table says which of its leaf potentials are predawn or midday.
PERIOD_COLUMN = "period"
_PREDAWN_HOUR, _MIDDAY_HOUR = 5.0, 13.0
_POTENTIAL = re.compile(r"(?i)(?=water[\W_]*pot|psi|wp|ψ)")


def period_of(meaning: Meaning) -> str:
    own = meaning.quantity.name.removeprefix("psi_")
    return own if own in PERIODS else meaning.period


def period_column(table: pd.DataFrame) -> tuple[str, pd.Series] | None:
    """The column that names each row's period, and those periods."""
    for header, column in table.select_dtypes(exclude=["number", "datetime"]).items():
        words = column.dropna().unique()[:50]
        short = {word: unicodedata.normalize("NFKC", word) for word in words if len(word) < 20}
        named = {
            word: name for word in short for name in PERIODS if PERIODS[name].match(short[word])
        }
        # A tree's name may start like a period, but then has a number.
        named = {word: name for word, name in named.items() if not re.search(r"\d$", word)}
        if named and 2 * column.isin(named).sum() >= column.count():
            return str(header), column.map(named)
    return None


def organ_column(table: pd.DataFrame) -> pd.Series | None:
    """The quantity of each row's potential, if a column names organs."""
    kinds = {word: name for name in ("psi_leaf", "psi_stem") for word in WORDS[name]}
    for _, column in table.select_dtypes(exclude=["number", "datetime"]).items():
        named = {word: kinds.get(plain_text(word)) for word in column.dropna().unique()[:50]}
        if any(named.values()) and 2 * (organs := column.map(named)).count() >= column.count():
            return organs
    return None


def as_leaf(header: str, unit: str, marked: bool = False) -> Meaning | None:
    """A water potential that names no organ, as a leaf's.

    If the rows are `marked` with a period or an organ, a unit alone will do for a name.
    """
    meaning = meaning_of(_POTENTIAL.sub("leaf ", header, 1), unit)
    meaning = meaning or (meaning_of(f"predawn {header}", unit) if marked else None)
    if not meaning or meaning.quantity.name not in ("psi_leaf", "psi_predawn"):
        return None
    fitting = form_for(meaning.quantity, meaning.unit) if meaning.unit else not meaning.label
    leaf = replace(meaning, header=header, quantity=QUANTITIES["psi_leaf"], period="")
    return leaf if marked or fitting else None


def split_by_organ(
    table: pd.DataFrame, potentials: list[Meaning], organs: pd.Series
) -> list[Meaning]:
    """Add to `table` a column for each organ's part of the `potentials`."""
    parts = []
    for meaning in potentials:
        values = table.pop(meaning.header)
        for name in organs.dropna().unique():
            header = f"{meaning.header} {name.removeprefix('psi_')}"
            table[header] = values.where(organs == name)
            parts.append(replace(meaning, header=header, quantity=QUANTITIES[name]))
        if (rest := values.where(organs.isna())).count():
            table[f"{meaning.header} of other organs"] = rest
    return parts


def split_by_period(
    table: pd.DataFrame, meanings: list[Meaning], header: str, periods: pd.Series
) -> tuple[pd.DataFrame, list[Meaning]]:
    """Give the potentials of each period a column of their own."""
    mixed = [item for item in meanings if item.quantity.name in ("psi_leaf", "psi_stem")]
    if not mixed:
        return table, meanings
    meanings = [item for item in meanings if item not in mixed]
    table = table.drop(columns=header)
    for meaning in mixed:
        values = table.pop(meaning.header)
        for period in ("", *PERIODS):
            part = values.where((periods.fillna("") == period).to_numpy())
            if part.count():
                own = replace(meaning, header=f"{meaning.header} {period}".strip())
                table[own.header] = part
                meanings.append(in_period(own, period) if period else own)
    return table, meanings


def at_their_hours(
    values: Mapping[Meaning, pd.Series], zone: str | None, site: Site
) -> tuple[dict[Meaning, pd.Series], list[str]]:
    """Move the potentials that have no time of their own to their period's, and say so."""
    marked = {key: series.dropna() for key, series in values.items() if period_of(key)}
    if not marked or not isinstance(next(iter(marked.values())).index, pd.DatetimeIndex):
        return dict(values), []
    stamps = [
        {time for key, series in marked.items() if period_of(key) == name for time in series.index}
        for name in PERIODS
    ]
    printed = {key: printed_times(series.index, zone) for key, series in marked.items()}
    undated = all((times == times.normalize()).all() for times in printed.values())
    notes = []
    if undated or stamps[0] & stamps[1]:
        for key, series in marked.items():
            moved = series.index + _delay(printed[key], series.index, period_of(key), site)
            marked[key] = series.groupby(moved.round("min").as_unit("us")).mean()
        dawn = "05:00" if site.latitude is None else "half an hour before sunrise"
        notes.append(f"predawn is {dawn} and midday 13:00, since the file gives no hours")
    placed = {key: series for key, series in values.items() if key not in marked}
    # A stem has one sensor for both periods.
    stems: dict[tuple[str, float | None], Meaning] = {}
    for key, series in marked.items():
        if key.quantity.name == "psi_stem":
            key = stems.setdefault((key.label, key.position), key)
        placed[key] = placed[key].combine_first(series) if key in placed else series
    return placed, notes


def _delay(printed: pd.DatetimeIndex, times: pd.DatetimeIndex, period: str, site: Site) -> pd.Index:
    hours = np.full(len(times), _MIDDAY_HOUR if period == "midday" else _PREDAWN_HOUR)
    if period == "predawn" and site.latitude is not None:
        hours = np.clip(11.5 - sun.half_day(printed.day_of_year.to_numpy(), site.latitude), 2, 8)
    if times.tz is None or site.longitude is None:
        return printed.normalize() + pd.to_timedelta(hours, "h") - printed
    solar = printed.normalize() + pd.to_timedelta(hours - site.longitude / 15, "h")
    return solar - times.tz_localize(None)
