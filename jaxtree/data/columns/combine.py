"""Several records as one: months end to end, and different loggers side by side."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import PurePath

import numpy as np
import pandas as pd

from jaxtree.data.columns.clean import clean_table, sensor_column, sensor_columns
from jaxtree.data.intervals import at_starts
from jaxtree.data.parse.sheet import distinct
from jaxtree.data.quantities import BY_COLUMN, EXTREMES, QUANTITIES, TREE_KINDS, sensor_quantity
from jaxtree.data.record import (
    INSTANT_COLUMN,
    STAMP_COLUMN,
    UNNAMED_TREE,
    Record,
    Sensor,
    Site,
    TreeSize,
    overlay,
)
from jaxtree.data.wording import counted, listing
from jaxtree.errors import InputError


def check_clocks(records: Sequence[Record]) -> None:
    """Refuse records whose times cannot be compared."""
    for record in records:
        if not isinstance(record.table.index, pd.DatetimeIndex):
            raise InputError(f"{record.name} has elapsed hours and no dates. Add a time column.")
    zoned = [record for record in records if record.table.index.tz]
    naive = [record.name for record in records if not record.table.index.tz]
    if zoned and naive:
        raise InputError(
            f"{zoned[0].name} states its time zone but {listing(naive, 3)} does not, so their "
            "clocks cannot be matched. Give --timezone, such as UTC or UTC+1."
        )


def common_site(records: Sequence[Record]) -> Site:
    return reduce(overlay, (record.site for record in reversed(records)), Site())


def gathered_notes(records: Sequence[Record]) -> list[str]:
    """The notes of all records, with files that were read alike told of once."""
    groups: dict[tuple[str, ...], list[Record]] = {}
    for record in records:
        groups.setdefault(record.notes[1:], []).append(record)
    notes = []
    for shared, alike in groups.items():
        more = f" And {counted(len(alike) - 1, 'more file')} like it." if alike[1:] else ""
        notes += [first + more for first in alike[0].notes[:1]] + [f"  {note}" for note in shared]
    return notes


def weather_of(
    records: Iterable[Record], unmoved: Collection[str] = ()
) -> tuple[dict[str, list[pd.Series]], list[str]]:
    """Each weather variable's start-stamped series, from every record that has it.

    An instant stands for the time around it. The `unmoved` variables keep their own stamps.
    """
    weather: dict[str, list[pd.Series]] = {}
    clashes = []
    for record in records:
        for name in record.table.columns:
            if name in BY_COLUMN and BY_COLUMN[name].kind is None:
                stamp = "middle" if name in record.instants else record.stamp
                series = at_starts(record.table[name], "start" if name in unmoved else stamp)
                if any(_clash(series, other) for other in weather.get(name, [])):
                    clashes.append(name)
                weather.setdefault(name, []).append(series)
    note = (
        f"Warning: several files give {listing(dict.fromkeys(clashes))} for the same times. The "
        "first stands and the others fill its gaps; --column ignore=NAME leaves one out."
    )
    return weather, [note] if clashes else []


def sensors_of(records: Sequence[Record]) -> tuple[list[Sensor], dict[str, TreeSize]]:
    """The sensors, start-stamped and joined across files, and the size of each one's tree."""
    groups: dict[str, list[tuple[Record, Sensor]]] = {}
    trees: dict[str, TreeSize] = {}
    for record in records:
        for sensor in record.sensors:
            values = at_starts(sensor.values, "start" if sensor.instant else record.stamp)
            moved = replace(sensor, values=values)
            groups.setdefault(sensor_column(sensor), []).append((record, moved))
        for name, size in record.trees.items():
            trees[name] = overlay(size, trees.get(name, TreeSize()))
    sensors = []
    for parts in groups.values():
        series = [sensor.values for _, sensor in parts]
        if not any(_clash(one, other) for i, one in enumerate(series) for other in series[:i]):
            instant = all(sensor.instant for _, sensor in parts)
            sensors.append(replace(parts[0][1], values=end_to_end(series), instant=instant))
            continue
        # Different values at the same times are different sensors, told apart by their files.
        names = distinct(PurePath(record.name).stem for record, _ in parts)
        for name, (record, sensor) in zip(names, parts, strict=True):
            if sensor.kind in TREE_KINDS and (sensor.tree is None or sensor.kind == "sap_flow"):
                name = f"{name}_{sensor.tree}" if sensor.tree else name
                trees[name] = record.trees.get(sensor.tree or UNNAMED_TREE, TreeSize())
                sensors.append(replace(sensor, tree=name))
            else:
                sensors.append(replace(sensor, label=name))
    order = list(QUANTITIES.values())
    sensors.sort(key=lambda sensor: order.index(sensor_quantity(sensor.kind, sensor.basis)))
    return sensors, trees


def end_to_end(parts: Sequence[pd.Series]) -> pd.Series:
    """One series from several. Where they overlap, the first stands."""
    parts = [part for part in parts if len(part)] or parts[:1]
    joined = pd.concat(parts)
    return joined[~joined.index.duplicated()].sort_index()


def merge(records: Sequence[Record], name: str) -> Record:
    """One record with every row and column of `records`, stamped at the intervals' starts."""
    if len(records) == 1:
        return records[0]
    check_clocks(records)
    means = {name for record in records for name in record.table if name not in record.instants}
    instants = frozenset(name for record in records for name in record.instants) - means
    weather, notes = weather_of(records, instants)
    sensors, trees = sensors_of(records)
    others: dict[str, list[list[pd.Series]]] = {}
    stamps = []
    for record in records:
        times = at_starts(pd.Series(0, record.table.index), record.stamp).index
        stamps.append(pd.Series(0, times))
        generated = {STAMP_COLUMN, INSTANT_COLUMN, *BY_COLUMN, *sensor_columns(record.sensors)}
        for header, column in record.table.set_axis(times).items():
            if header not in generated:
                _stack(others.setdefault(str(header), []), column.dropna())
    columns = [(header, end_to_end(run)) for header, runs in others.items() for run in runs]
    drivers = {header: end_to_end(parts) for header, parts in weather.items()}
    for mean in dict.fromkeys(EXTREMES.values()):  # whose extremes may come in a file each
        low, high = (drivers.get(QUANTITIES[f"{mean.name}_{end}"].column) for end in ("min", "max"))
        if low is not None and high is not None:
            drivers.setdefault(mean.column, ((low + high) / 2).dropna())
    index = end_to_end([*stamps, *drivers.values(), *(item.values for item in sensors)]).index
    headers = distinct(header for header, _ in columns)
    rest = pd.DataFrame(dict(zip(headers, (series for _, series in columns), strict=True)), index)
    if any(record.stamp != "start" for record in records):
        notes.append("Times were moved to the starts of their intervals.")
    return Record(
        clean_table(drivers, rest, sensors, "start", instants),
        tuple(sensors),
        common_site(records),
        trees,
        (*gathered_notes(records), *notes),
        tuple(dict.fromkeys(path for record in records for path in record.paths)),
        name,
        questions={key: text for record in records for key, text in record.questions.items()},
        zone=records[0].zone,
        instants=instants,
        source=records[0].source,
        options=records[0].options,
        max_gap=next((record.max_gap for record in records if record.max_gap), None),
    )


def _stack(runs: list[list[pd.Series]], series: pd.Series) -> None:
    """Add `series` to the first run that it continues, or start another."""
    for run in runs:
        if not any(_clash(series, other) for other in run):
            run.append(series)
            return
    runs.append([series])


def _clash(one: pd.Series, other: pd.Series) -> bool:
    """Whether two series cover much the same times, yet are not copies of one another there."""
    if one.empty or other.empty:
        return False
    start, end = max(one.index[0], other.index[0]), min(one.index[-1], other.index[-1])
    shorter = min(series.index[-1] - series.index[0] for series in (one, other))
    if end - start <= 0.1 * shorter:
        return False
    shared = one.index.intersection(other.index)
    return shared.empty or bool(np.mean(one[shared].to_numpy() != other[shared].to_numpy()) > 0.01)
