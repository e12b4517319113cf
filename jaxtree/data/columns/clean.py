"""The clean table: the weather under fixed names, the other columns, and then the sensors."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from jaxtree.data.columns.checks import against_physics, impossible_values
from jaxtree.data.columns.measures import Measures
from jaxtree.data.columns.names import AS_GIVEN, PERIODS, Meaning, meaning_of
from jaxtree.data.columns.periods import PERIOD_COLUMN, at_their_hours, period_of
from jaxtree.data.intervals import is_regular
from jaxtree.data.options import Options
from jaxtree.data.parse.sheet import Sheet, distinct
from jaxtree.data.quantities import (
    BY_COLUMN,
    HUMIDITY_PROXIES,
    SOIL_KINDS,
    SUMMED_KINDS,
    TREE_KINDS,
    WEATHER,
    sensor_quantity,
)
from jaxtree.data.record import (
    FILLED_COLUMN,
    INSTANT_COLUMN,
    STAMP_COLUMN,
    UNNAMED_TREE,
    Record,
    Sensor,
    Stamp,
    TreeSize,
    overlay,
)
from jaxtree.data.wording import listing


def build_record(
    raw: Record, measures: Measures, sheet: Sheet, options: Options, renamed: Mapping[str, str]
) -> Record:
    """Finish a record whose table still has the file's own columns."""
    site, known = overlay(sheet.site, options.place), sheet.trees
    values, hours = at_their_hours(measures.values, raw.zone, site)
    measures.assumed += hours
    on_sensors = {key: series for key, series in values.items() if key.quantity.kind}
    sensors = _sensors(on_sensors, options)
    names = dict.fromkeys(item.tree or UNNAMED_TREE for item in sensors if item.kind in TREE_KINDS)
    options.used.update(["tree_id"] if names else [])
    trees = {name: options.size_of(name, known.get(name, TreeSize())) for name in names}
    sensors = [per_tree(item, trees.get(item.tree or UNNAMED_TREE, TreeSize())) for item in sensors]

    weather = {
        key.quantity.column: series for key, series in values.items() if key not in on_sensors
    }
    replaced = [key.header for key in measures.values if _is_replaced(key, on_sensors)]
    # The mean over depths that a clean table holds is worked out afresh.
    replaced += [
        sensor_quantity(item.kind, "tree").column for item in sensors if item.kind in SOIL_KINDS
    ]
    others = raw.table.drop(columns=replaced, errors="ignore")
    read = {FILLED_COLUMN, *sheet.sources, *(key.header for key in measures.values)}
    unused = [name for name in others if name not in read]
    # Whatever stands under a clean name is used in runs, so what was not read must not.
    renamed = {**renamed, **{name: name + AS_GIVEN for name in others if name in BY_COLUMN}}
    settled = {key.quantity.kind or key.quantity for key in values}
    later = {name: meaning_of(name) for name in renamed}
    others = others.rename(
        columns={
            name: renamed[name]
            for name, meaning in later.items()
            if meaning and (meaning.quantity.kind or meaning.quantity) not in settled
        }
    )
    if hours:
        times = pd.concat(values.values(), axis=1, sort=True).dropna(how="all").index
        only = all(period_of(key) for key, series in values.items() if series.count())
        times = times if only else times.union(others.index)
        others = others.reindex(times, method="ffill" if only else None)
    table = clean_table(weather, others, sensors, raw.stamp, raw.instants)
    notes = [raw.notes[0], *_what_was_read(measures)]
    notes += [f"Assumed: {'; '.join(measures.assumed)}."] if measures.assumed else []
    notes += [*raw.notes[1:], *impossible_values(measures.values)]
    notes += against_physics(table, sensors, raw.stamp, site)
    notes += [f"Not used in runs: {listing(unused, 12)}."] if unused else []
    notes += [f"Not read: {question}" for question in measures.questions.values()]
    return replace(
        raw,
        table=table,
        sensors=tuple(sensors),
        site=site,
        trees=trees,
        standing={
            name: options.size_of(name, known.get(name, TreeSize()))
            for name in known or options.trees or [UNNAMED_TREE]
        },
        notes=tuple(notes),
        questions=measures.questions,
        origins={key.quantity.column: key for key in values if key not in on_sensors},
    )


def clean_table(
    weather: Mapping[str, pd.Series],
    others: pd.DataFrame,
    sensors: Sequence[Sensor],
    stamp: Stamp,
    instants: Collection[str],
) -> pd.DataFrame:
    leading = dict(weather)
    trailing = {name: series for name, series in weather.items() if name not in WEATHER}
    for kind in SOIL_KINDS:
        depths = [sensor.values for sensor in sensors if sensor.kind == kind]
        if depths:
            live = [series for series in depths if series.notna().any()] or depths
            mean = pd.concat(live, axis=1, sort=True).mean(axis=1, skipna=False)
            leading[sensor_quantity(kind, "tree").column] = mean
    leading = {name: leading[name] for name in WEATHER if name in leading}
    trailing |= sensor_columns(sensors)
    trailing = {name: series for name, series in trailing.items() if name not in leading}
    # A column of the file's own may bear a name that the clean table needs.
    taken = ["time", *leading, *trailing]
    others = others.set_axis(distinct([*taken, *others.columns])[len(taken) :], axis=1)
    columns = {**leading, **dict(others.items()), **trailing}
    table = pd.DataFrame(columns, others.index, copy=False).rename_axis("time")
    if instants := [name for name in weather if name in instants]:
        table = table.assign(**{INSTANT_COLUMN: " ".join(instants)})
    return table if stamp == "start" else table.assign(**{STAMP_COLUMN: stamp})


def sensor_columns(sensors: Sequence[Sensor]) -> dict[str, pd.Series]:
    """The sensors' columns. A tree's leaf potentials share one, and another names their periods."""
    marked = [item for item in sensors if item.kind.removeprefix("psi_") in PERIODS]
    plain = [item for item in sensors if item not in marked]
    names = distinct(map(sensor_column, plain))
    columns = {name: item.values for name, item in zip(names, plain, strict=True)}
    for sensor in marked:
        values = sensor.values.dropna()
        leaves = sensor_column(replace(sensor, kind="psi_leaf"))
        period = pd.Series(sensor.kind.removeprefix("psi_"), values.index)
        for name, series in ((leaves, values), (PERIOD_COLUMN, period)):
            columns[name] = columns[name].combine_first(series) if name in columns else series
    if marked:
        columns[PERIOD_COLUMN] = columns.pop(PERIOD_COLUMN)
    return columns


def sensor_column(sensor: Sensor) -> str:
    """A sensor's name in a clean table, such as `sap_flow_kg_h:oak3@1.3m`."""
    label = sensor.tree or sensor.label
    name = sensor_quantity(sensor.kind, sensor.basis).column + (f":{label}" if label else "")
    return name if sensor.position is None else f"{name}@{sensor.position:g}m"


def per_tree(sensor: Sensor, size: TreeSize) -> Sensor:
    """Scale a flux per sapwood or leaf area to the tree, if that area is known."""
    area = {"sapwood": size.sapwood_area, "leaf": size.leaf_area}.get(sensor.basis)
    return replace(sensor, values=sensor.values * area, basis="tree") if area else sensor


def _sensors(columns: Mapping[Meaning, pd.Series], options: Options) -> list[Sensor]:
    places = Counter((key.quantity, key.label, key.position) for key in columns)
    sensors = []
    for meaning, series in columns.items():
        quantity = meaning.quantity
        assert quantity.kind is not None
        unique = places[quantity, meaning.label, meaning.position] == 1
        label = meaning.label if unique or quantity.name.startswith("psi") else meaning.header
        on_tree = quantity.kind in TREE_KINDS
        sensor = Sensor(
            quantity.kind,
            tree=(options.tree_id or label or None) if on_tree else None,
            position=meaning.position,
            values=series.rename(None),
            column=meaning.header,
            label="" if on_tree else label,
            basis=quantity.basis,
            instant=_is_instant(quantity.kind, series.dropna().index),
            conversion=options.conversion if quantity.kind == "sap_flow" else None,
        )
        sensors.append(sensor)
    return sensors


def _is_instant(kind: str, times: pd.Index) -> bool:
    if kind.removeprefix("psi_") in PERIODS:
        return True
    if kind.startswith("psi"):
        # A day with a pressure chamber can be as regular as a psychrometer, but not as long.
        return len(times) < 100 or not is_regular(times)
    summed = kind in ("sap_flow", *SUMMED_KINDS)
    return not summed and len(times) > 0 and not is_regular(times)


def _is_replaced(meaning: Meaning, sensors: Iterable[Meaning]) -> bool:
    """Whether a column gives way to its clean form. Other sensors keep their original beside it."""
    quantity = meaning.quantity
    if meaning.header.lower().startswith(quantity.column.lower()) or period_of(meaning):
        return True
    if quantity.kind is None:
        return quantity.column not in HUMIDITY_PROXIES
    alone = sum(other.quantity == quantity for other in sensors) <= 1
    return quantity.column in WEATHER and alone


def _what_was_read(measures: Measures) -> list[str]:
    groups: dict[tuple[str, str | None], list[str]] = {}
    for meaning, series in measures.values.items():
        header = meaning.header.split(" (LGR")[0]
        unit = meaning.unit if series.notna().any() else "empty"
        unit = None if unit and unit in header and len(unit) > 1 else unit
        groups.setdefault((meaning.quantity.name, unit), []).append(header)
    parts = [
        f"{name.replace('_', ' ')} from {listing(headers, 2)}" + (f" [{unit}]" if unit else "")
        for (name, unit), headers in groups.items()
    ]
    if parts or measures.questions:
        return [f"Read {'; '.join(parts)}."] if parts else []
    return ["No column was recognised. Say what they hold with --column QUANTITY=NAME."]
