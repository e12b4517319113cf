"""A grid's weather in clean units, read as the file reader reads one of its cells.

That reader is too slow for every cell. So it reads one, and what it did to each variable and to
the times is then done to whole tiles.
"""

import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float, Int

from jaxtree.data.columns.checks import RADIATION
from jaxtree.data.columns.measures import ROUNDING, in_clean_unit
from jaxtree.data.formats.era5 import increments
from jaxtree.data.intervals import DAY, HOUR, at_starts, own_step, seconds_of
from jaxtree.data.parse.datasets import time_axes
from jaxtree.data.prepare.derive import TEMPERATURE, VPD
from jaxtree.data.prepare.solar_time import on_solar_days
from jaxtree.data.quantities import BY_COLUMN, DAILY, HUMIDITY_PROXIES, QUANTITIES
from jaxtree.data.record import Record, Season
from jaxtree.errors import InputError
from jaxtree.maps.grid import by_cell

ROW = "row of the file"  # a variable that is added to the one cell, to see where its rows go
LONGEST_GAP = 7  # days
AMOUNTS = ("rain_mm", "irrigation_mm")
_HUMID = (VPD, "relative_humidity_pct", *HUMIDITY_PROXIES)
_USED = (*RADIATION, TEMPERATURE, *_HUMID, *(QUANTITIES[name].column for name in DAILY))
#: What a run takes as it comes.
PASSED = (*AMOUNTS, "wind_m_s", "pressure_kPa", "co2_ppm", "leaf_area_index")
_READING = threading.Lock()  # HDF5 allows one thread at a time

Table = dict[str, Float[np.ndarray, "cells days steps"]]


class Piece(NamedTuple):
    """How one clean column comes from variables that have the same times.

    Attributes:
        terms: a variable; or two, which are a wind's components or a daylight mean and its seconds.
        fresh: for running totals, 1 in each row that starts anew, 0 if it adds to the last, or NaN.
        rows: for each step from the `first`, the rows of its two halves, or −1.
        dry: the steps that only repeat an earlier row, for a day that the calendar lacks.
    """

    column: str
    terms: tuple[tuple[str, str], ...]
    scale: float
    offset: float
    fresh: Float[np.ndarray, " rows"] | None
    first: int
    rows: Int[np.ndarray, "2 steps"]
    dry: Bool[np.ndarray, " steps"]

    def cleaned(self, terms: Sequence[np.ndarray], first_row: int) -> np.ndarray:
        """From some rows of its terms."""
        values = terms[0]
        if len(terms) > 1:
            values = values * terms[1] / 86400 if self.column in RADIATION else np.hypot(*terms)
        if self.fresh is not None:
            fresh = self.fresh[first_row : first_row + len(values), None]
            gains = np.diff(values, axis=0, prepend=np.nan).clip(0) + fresh
            values = np.where(fresh == 1, values, gains)
        values, (low, high) = self.scale * values + self.offset, BY_COLUMN[self.column].limits
        return values if low else np.where((values < 0) & (values > -ROUNDING * high), 0, values)


class Read(NamedTuple):
    """Some days of a tile, with their short gaps filled.

    Attributes:
        seen: for each column, the cells that have any value.
        broken, impossible: the cells with a longer gap, and those where it is of impossible values.
        filled: the percentage of the steps that were filled, of the rain and of the rest.
    """

    table: Table
    seen: Bool[np.ndarray, "columns cells"]
    broken: Bool[np.ndarray, " cells"]
    impossible: Bool[np.ndarray, " cells"]
    filled: dict[str, Float[np.ndarray, " cells"]]


class Reader(NamedTuple):
    """Of so many `steps` a day. `marks` stand for missing values."""

    pieces: tuple[Piece, ...]
    dates: pd.DatetimeIndex
    steps: int
    marks: tuple[float, ...]

    def read(
        self, tile: Mapping[str, xr.Dataset], ahead: xr.DataArray, days: range, length: int
    ) -> Read:
        """Those `days`, and more up to `length`. Each cell's begin so many hours `ahead` of UTC."""
        first = max(days.start - LONGEST_GAP - 1, 0)
        last = min(days.start + length + LONGEST_GAP + 1, len(self.dates))
        own = slice(days.start - first, days.stop - first)
        wanted = np.minimum(np.arange(length) + own.start, last - first - 1)
        table, seen, filled = {}, [], {"weather": False, "rain": False}
        broken, impossible = np.zeros((2, ahead.size), bool)
        for column in dict.fromkeys(piece.column for piece in self.pieces):
            values, (low, high) = (
                self._days(tile, ahead, column, first, last),
                BY_COLUMN[column].limits,
            )
            seen.append(np.isfinite(values[:, own]).any(axis=(1, 2)))
            values[wrong := (values < low) | (values > high)] = np.nan
            missing = np.isnan(values)
            long = _fill(values, missing)[:, own]
            broken |= long.any(axis=(1, 2))
            impossible |= (long & wrong[:, own]).any(axis=(1, 2))
            table[column] = (np.where(missing, 0, values) if column in AMOUNTS else values)[
                :, wanted
            ]
            filled["rain" if column == AMOUNTS[0] else "weather"] |= missing[:, own]
        shares = {f"{name}_filled_pct": 100 * np.mean(x, axis=(1, 2)) for name, x in filled.items()}
        return Read(table, np.array(seen), broken, impossible, shares)

    def _days(
        self,
        tile: Mapping[str, xr.Dataset],
        ahead: xr.DataArray,
        column: str,
        first: int,
        last: int,
    ) -> np.ndarray:
        spare = 12 * (self.steps > 1)
        start, end = self.steps * first - spare, self.steps * last + spare
        values = np.full((end - start, ahead.size), np.nan, np.float32)
        for piece in (piece for piece in self.pieces if piece.column == column):
            steps = np.arange(max(start, piece.first), min(end, piece.first + len(piece.dry)))
            if (rows := piece.rows[:, steps - piece.first]).max(initial=-1) < 0:
                continue
            span = slice(max(rows[rows >= 0].min() - 1, 0), rows.max() + 1)
            with _READING, xr.set_options(file_cache_maxsize=16):  # each keeps megabytes
                terms = [_rows_of(tile[name], x, span, ahead.sizes) for name, x in piece.terms]
            terms = (
                [np.where(np.isin(x, self.marks), np.nan, x) for x in terms]
                if self.marks
                else terms
            )
            clean = piece.cleaned(terms, span.start)
            found = clean[np.where(rows < 0, rows[::-1], rows).clip(span.start) - span.start].mean(
                0
            )
            found[piece.dry[steps - piece.first] & (column in AMOUNTS)] = 0.0
            found[(rows < 0).all(axis=0)] = np.nan
            earlier = values[steps - start]
            values[steps - start] = np.where(np.isnan(earlier), found, earlier)
        if spare:
            places = np.arange(spare, len(values) - spare)[:, None] - ahead.values.ravel()
            values = np.take_along_axis(values, places, axis=0)
        return values.T.reshape(ahead.size, -1, self.steps).copy()


def _rows_of(dataset: xr.Dataset, name: str, rows: slice, sizes: Any) -> np.ndarray:
    try:
        return by_cell(dataset[name].isel({time_axes(dataset)[0]: rows}), sizes)
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"Cannot read {name} ({error}). Check that its file is whole, and that every worker "
            "finds it under the same path."
        ) from error


def _fill(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Join the days on either side of each gap, in place. Returns where a gap is too long."""
    long, (cells, steps) = np.zeros_like(missing), np.nonzero(missing.any(axis=1))
    series, gaps, count = values[cells, :, steps], missing[cells, :, steps], values.shape[1]
    days = np.arange(count, dtype=np.int16)
    before = np.maximum.accumulate(np.where(gaps, -1, days), axis=1)
    after = np.minimum.accumulate(np.where(gaps, count, days)[:, ::-1], axis=1)[:, ::-1]
    long[cells, :, steps] = after - before > LONGEST_GAP + 1
    before, after = np.where(before < 0, after, before), np.where(after == count, before, after)
    a, b = (np.take_along_axis(series, x.clip(0, count - 1), axis=1) for x in (before, after))
    values[cells, :, steps] = a + (b - a) * (days - before) / np.maximum(after - before, 1)
    return long


def reader_of(
    cells: Sequence[tuple[xr.Dataset, Mapping[str, str]]],
    records: Sequence[Record],
    season: Season,
    marks: Sequence[str],
) -> Reader:
    """From one cell's datasets, each with its variables' files, and what was read from them."""
    step, east = DAY if season.by_day else HOUR, (season.sky.longitude or 0.0) / 15
    midnight = -round(east) * HOUR if season.by_day else 0 * HOUR
    first, last = ((x - midnight).tz_localize(None).round("D") for x in (season.start, season.end))
    dates = pd.date_range(first, last, freq="D", inclusive="left", unit="us")
    origin = seconds_of(pd.DatetimeIndex([first + midnight]))[0]
    pieces: list[Piece] = []
    for (cell, files), record in zip(cells, records, strict=True):
        used = [x for x in record.origins if x in _USED or (x in PASSED and x in season.weather)]
        if used and own_step(record.table.index) != step:
            raise InputError(
                f"A map takes weather that is all daily or all hourly, and {record.name} is not. "
                "Resample it to days, with the lowest and the highest temperature of each."
            )
        placed = {}
        for stamp in {"middle" if x in record.instants else record.stamp for x in used}:
            rows = on_solar_days(at_starts(record.table[ROW], stamp), east)
            placed[stamp] = _placed(rows, origin, step.total_seconds())
        for column in used:
            where = placed["middle" if column in record.instants else record.stamp]
            pieces += _piece(column, record, cell, files, where)
    _require_drivers({piece.column for piece in pieces}, season, records)
    numbers = pd.to_numeric(pd.Series(marks, dtype=object), errors="coerce").dropna()
    return Reader(tuple(pieces), dates, DAY // step, tuple(numbers))


def _placed(rows: pd.Series, origin: float, step: float) -> tuple[int, np.ndarray, np.ndarray]:
    starts, numbers = (seconds_of(rows.index) - origin) / step, rows.to_numpy(np.int32)
    halves = np.arange(first := int(starts[0] // 1), starts[-1] + 1) + np.array([[0.25], [0.75]])
    index = np.searchsorted(starts, halves) - 1
    found = np.where((index >= 0) & (halves < starts[index] + 1), numbers[index], -1)
    return first, found.astype(np.int32), rows.duplicated().to_numpy()[index[1]]


def _piece(
    column: str, record: Record, cell: xr.Dataset, files: Mapping[str, str], where: Any
) -> Iterator[Piece]:
    """The way that gives the values that were read. Nothing, if other columns give this one."""
    meaning, read = record.origins[column], record.table[column]
    if meaning.unit is None or read.isna().all():
        return
    names = [meaning.header] if meaning.header in files else meaning.header.split()
    names = [x for x in names + ["dayl"] * meaning.header.endswith("24 h") if x in files]
    turns = pd.Series(np.arange(len(read)) % 2.0, read.index).iloc[:8]
    zero, one = in_clean_unit(meaning, meaning.unit, turns, record.stamp, []).iloc[:2]
    piece = Piece(column, tuple((files[x], x) for x in names), one - zero, zero, None, *where)
    ways, rows = [piece] * bool(names), record.table[ROW]
    if names and (times := cell[time_axes(cell)[0]].values).dtype.kind == "M":
        ways.append(piece._replace(fresh=increments(np.ones(len(times)), pd.Series(times), HOUR)))
    for way in ways:
        values = way.cleaned([cell[x].values[:, None] for x in names], 0)[rows.to_numpy(int), 0]
        apart = np.abs(values - read)[~rows.duplicated()]
        if apart.count() and apart.max() <= 1e-3 * read.abs().max() + 1e-6:
            yield way
            return
    raise InputError(
        f"{record.name}: a map cannot work out {column} from {meaning.header}. Give it as a plain "
        "variable, with each step's own value."
    )


def _require_drivers(columns: set[str], season: Season, records: Sequence[Record]) -> None:
    lacking = {
        "rain": AMOUNTS[0] not in columns,
        "air temperature": TEMPERATURE not in season.weather,
        "radiation": not season.by_day and columns.isdisjoint(RADIATION),
        "humidity": not season.by_day and columns.isdisjoint(_HUMID),
    }
    for name in (name for name in lacking if lacking[name]):
        raise InputError(
            f"The weather has no {name}, which a map needs. Add its file, or name its variable "
            "with --column QUANTITY=NAME."
        )
    for record, name in ((x, name) for x in records for name in RADIATION if name in x.origins):
        if season.weather[name].mean() > 20 * record.table[name].abs().mean():
            raise InputError(f"{record.name}: {name} is too faint for daylight. Give its --unit.")
