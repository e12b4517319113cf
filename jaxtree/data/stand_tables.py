"""A stand's inventory and its soil's profile, from small tables whose columns have known names."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtree.data.formats import sapfluxnet
from jaxtree.data.parameter_table import numbered_rows
from jaxtree.data.parse.numbers import is_missing, number_in
from jaxtree.data.parse.vocabulary import VOCABULARY
from jaxtree.data.record import (
    WHOLE_STAND,
    Cohort,
    Horizon,
    Site,
    TreeSize,
    cross_section,
    mean_diameter,
)
from jaxtree.data.wording import counted, listing, not_used
from jaxtree.errors import InputError, unknown
from jaxtree.physics.pedotransfer import MOST_CLAY, TEXTURES

MOST_COHORTS = 200
_AMOUNTS = ("stems", "leaf_area_index", "basal_area")  # of a cohort, on the ground
_OF_ONE_TREE, _LABELS = ("sapwood_area", "sapwood_depth", "bark_thickness"), ("plot", "cohort")
_UNIT = re.compile(r"units?|\W*(|[cm]?m|m2|m²|%|pct|in|ft|ha|per ha|1/ha)\W*")
_NO_ROW = re.compile(r"(?i)```.*|(grand )?total|sum|mean|average")
_DEAD = re.compile(r"(?i)d|dead.*|snag|standing dead|stump|cut|felled|removed|tot")


class _Row(NamedTuple):
    """The values of a row by what their columns mean. Numbers are in m, m² and shares."""

    place: str
    values: dict[str, Any]
    others: Mapping[str, str] = {}  # the cells of the columns without a meaning

    def refused(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")


class Inventory(NamedTuple):
    """`stand` is what it says of the whole stand, and `paths` are the files that were read.

    `trees` are those that it names one by one, by their ids in lower case.
    """

    cohorts: dict[str, Cohort]
    notes: list[str]
    paths: tuple[Path, ...] = ()
    stand: Site = Site()
    trees: Mapping[str, TreeSize] = {}


def read_inventory(source: Any, plot_area: float | None = None) -> Inventory:
    """Cohorts, single trees on a plot of `plot_area` m², or SAPFLUXNET's metadata."""
    if not isinstance(source, pd.DataFrame) and (found := sapfluxnet.inventory(_path(source))):
        cohorts, stand, paths, notes = found
        return Inventory(cohorts, notes + _idle_area(plot_area), paths, stand)
    name, rows, notes = _read(source, "inventory", "species")
    living = [row for row in rows if not _DEAD.fullmatch(row.values.get("status", ""))]
    if not living:
        raise InputError(f"{name} has no living tree. Check its column of status.")
    notes += [f"Left out {counted(len(rows) - len(living), 'dead tree')}."] * (rows != living)
    for row in (row for row in living if "girth" in row.values):
        row.values.setdefault("diameter", row.values["girth"] / math.pi)
    columns = {key for row in living for key in row.values}
    named = Counter(_name(row) for row in living)
    listed = plot_area or columns & {"plot_area", "count", "tree"}
    if "diameter" in columns and not columns & {*_AMOUNTS} and (listed or max(named.values()) > 1):
        (cohorts, more), trees = _from_trees(name, living, plot_area), _named_trees(living)
    else:
        cohorts, more, trees = _from_cohorts(living, columns), _idle_area(plot_area), {}
        idle = sorted(columns & {"plot_area", "count", *_OF_ONE_TREE})
        more += not_used(idle, "the rows are cohorts")
    if len(cohorts) > MOST_COHORTS:
        raise InputError(
            f"{name} has {len(cohorts)} cohorts. Merge them to {MOST_COHORTS} at most."
        )
    summary = f"{name}: an inventory of {counted(len(cohorts), 'cohort')}."
    notes = [summary, *(f"  {x}" for x in notes + more)]
    return Inventory(cohorts, notes, _paths(source), trees=trees)


def _named_trees(rows: list[_Row]) -> dict[str, TreeSize]:
    """An id that several plots use names no tree."""
    counts = Counter(row.values.get("tree", "").casefold() for row in rows)
    return {
        name: TreeSize(
            **{
                key: row.values.get(key) for key in ("species", "height", "diameter", *_OF_ONE_TREE)
            },
            labels={**row.others, **{x: row.values[x] for x in _LABELS if x in row.values}},
        )
        for row in rows
        if (name := row.values.get("tree", "").casefold()) and counts[name] == 1
    }


def _idle_area(plot_area: float | None) -> list[str]:
    return ["Warning: did not use plot_area: the inventory is no list of trees."] * bool(plot_area)


def _name(row: _Row) -> str:
    name = row.values.get("cohort", row.values["species"])
    if name.casefold() == WHOLE_STAND:
        raise row.refused(f"{name} is the name of all the cohorts together. Choose another.")
    return str(name)


def _from_cohorts(rows: list[_Row], columns: set[str]) -> dict[str, Cohort]:
    """Rows of one species without a name are numbered."""
    cohorts: dict[str, Cohort] = {}
    counts, seen = Counter(map(_name, rows)), Counter[str]()
    for row in rows:
        name, get = _name(row), row.values.get
        seen[name] += 1
        if counts[name] > 1 and "cohort" not in row.values:
            name += f" {seen[name]}"
        if name in cohorts:
            raise row.refused(f"an earlier cohort is called {name} too. Give each its own name.")
        if columns & {*_AMOUNTS} and not row.values.keys() & {*_AMOUNTS}:
            raise row.refused(f"{name} has no stems_per_ha or leaf_area_index. Give either.")
        stems, basal, diameter = get("stems"), get("basal_area"), get("diameter")
        if stems and basal and not diameter:
            diameter = mean_diameter(basal, stems)
        elif diameter and (stems or basal):
            stems = stems or basal / cross_section(diameter)
            basal = stems * cross_section(diameter)
        size = TreeSize(get("height"), diameter, species=get("species"))
        cohorts[name] = Cohort(size, stems, get("leaf_area_index"), basal)
        _require_room(row, cohorts)
    return cohorts


def _require_room(row: _Row, cohorts: Mapping[str, Cohort]) -> None:
    totals = {"basal_area": (0.04, 1e4, "m²/ha"), "leaf_area_index": (25, 1, "m²/m²")}
    for field, (most, factor, unit) in totals.items():
        if (total := sum(getattr(x, field) or 0 for x in cohorts.values())) > most:
            raise row.refused(
                f"this takes the stand's {field.replace('_', ' ')} to {factor * total:.3g} {unit}, "
                "which no forest has. Check the numbers and their units."
            )


def _from_trees(
    name: str, rows: list[_Row], plot_area: float | None
) -> tuple[dict[str, Cohort], list[str]]:
    """A cohort has its trees' basal area, and their mean height by basal area (Lorey's)."""
    groups, plots = defaultdict(list), dict[Any, float]()
    for row in rows:
        if "diameter" not in row.values:
            raise row.refused("this tree has no diameter. Give it, or delete the row.")
        groups[_name(row)].append(row)
        if (first := groups[_name(row)][0].values["species"]) != row.values["species"]:
            raise row.refused(f"the cohort {_name(row)} is of {first}. Give each one species.")
        plot, area = row.values.get("plot"), row.values.get("plot_area", plot_area)
        if area and plots.setdefault(plot, area) != area:
            raise row.refused("its plot has another area above. Give each plot one, and a name.")
    if plots and (lacking := [x for x in rows if x.values.get("plot") not in plots]):
        raise lacking[0].refused("its plot has no area. Give one, or --plot-area for each plot.")
    area, cohorts = sum(plots.values()), {}
    for cohort, own in groups.items():
        table = pd.DataFrame(x.values for x in own).reindex(columns=["diameter", "height", "count"])
        counts = table["count"].fillna(1.0)
        basal, tall = counts * cross_section(table["diameter"]), table["height"].notna()
        height = (
            float(np.average(table["height"][tall], weights=basal[tall])) if tall.any() else None
        )
        diameter = mean_diameter(basal.sum(), counts.sum())
        size = TreeSize(height, diameter, species=own[0].values["species"])
        # Without an area only the cohorts' shares are known.
        stems = float(counts.sum() / area) if area else None
        cohorts[cohort] = Cohort(size, stems, None, float(basal.sum() / (area or 1e9)))
    _require_room(_Row(name, {}), cohorts)
    where = f"on {counted(len(plots), 'plot')}, {area:,.0f} m² in all"
    if not area:
        where = "in unknown numbers on the ground; give --plot-area"
    return cohorts, [
        f"{'Warning: read' if not area else 'Read'} {len(rows)} single trees, {where}."
    ]


def read_soil_layers(source: Any) -> tuple[tuple[Horizon, ...], list[str], tuple[Path, ...]]:
    """The horizons from the top, with notes and the file."""
    name, rows, notes = _read(source, "soil_layers")
    horizons: list[Horizon] = []
    for row in rows:
        values, depth = row.values, sum(each.thickness for each in horizons)
        if abs(values.get("top", depth) - depth) > 1e-6:
            raise row.refused(f"the layer above ends at {depth:g} m. Leave no gap or overlap.")
        if not (thickness := values.get("thickness", values.get("bottom", 0.0) - depth)) > 0:
            raise row.refused("this layer has no thickness. Give thickness_m, from the top down.")
        if "texture" in values and not values.keys() >= {"sand", "clay"}:
            if (texture := _words(values["texture"])) not in TEXTURES:
                raise row.refused(str(unknown("soil texture", texture, TEXTURES)))
            values |= dict(zip(("sand", "clay"), TEXTURES[texture], strict=True))
        if not values.keys() >= {"sand", "clay"}:
            raise row.refused("give this layer's sand_pct and clay_pct, or its texture.")
        if (fine := values["sand"] + values["clay"]) > 1.005:
            raise row.refused(f"sand and clay add up to {fine:.0%}. Give shares of the fine earth.")
        if values["clay"] > MOST_CLAY:
            notes.append(f"Warning: {row.place}: clay beyond {MOST_CLAY:.0%} counts as that much.")
        horizons.append(
            Horizon(thickness, values["sand"], values["clay"], values.get("stones", 0.0))
        )
    if all(each.sand + each.clay <= 0.01 for each in horizons):
        raise InputError(f"{name}: sand and clay look like fractions. Give them in percent.")
    notes += ["Assumed: no stones."] * all("stones" not in row.values for row in rows)
    depth = sum(each.thickness for each in horizons)
    summary = f"{name}: {depth:g} m of soil in {counted(len(horizons), 'layer')}."
    return tuple(horizons), [summary, *(f"  {note}" for note in notes)], _paths(source)


def _path(source: Any) -> Path:
    try:
        return Path(source).expanduser()
    except TypeError:
        raise InputError("An inventory or a soil's layers are a path or a DataFrame.") from None


def _paths(source: Any) -> tuple[Path, ...]:
    return () if isinstance(source, pd.DataFrame) else (_path(source),)


def _read(source: Any, kind: str, key: str | None = None) -> tuple[str, list[_Row], list[str]]:
    """The table's name, its rows, each of which must have the `key`, and notes."""
    name, unit, lines = _cells(source, kind)
    specs = VOCABULARY[kind]
    starts = (i for i, (_, cells) in enumerate(lines) if any(_meaning(x, specs) for x in cells))
    first = next(starts, 0)
    header, body = (lines[first][1] if lines else []), lines[first + 1 :]
    if body and all(_UNIT.fullmatch(cell) for cell in body[0][1]):
        for i, written in enumerate(body.pop(0)[1][: len(header)]):
            if written and _meaning(both := f"{header[i]} {written}", specs):
                header[i] = both
            elif _words(written) not in f"{_words(header[i])} units":
                raise InputError(
                    f"{name}: cannot read {header[i]} in {written}. Give another unit."
                )
    body = [line for line in body if not _NO_ROW.fullmatch(line[1][0])]
    commas = any(re.fullmatch(r"\d+,\d+", cell) for _, cells in body for cell in cells)
    grouped = re.compile(r"[1-9]\d{0,2}" + ("[.,]" if commas else ",") + r"\d{3}")
    columns = {i: found for i, heading in enumerate(header) if (found := _meaning(heading, specs))}
    meanings = Counter(meaning for meaning, _ in columns.values())
    if not body or not columns or (key and key not in meanings):
        raise InputError(f"{name} needs a header such as {specs['example']}, and a row under it.")
    if twice := [meaning for meaning, count in meanings.items() if count > 1]:
        raise InputError(f"{name} has two columns for {twice[0]}. Keep one.")
    rows, spelt = [], dict[tuple[int, str], str]()  # a column's first spelling stands, in any case
    for number, written_cells in body:
        cells = [spelt.setdefault((i, x.casefold()), x) for i, x in enumerate(written_cells)]
        pairs = enumerate(zip(header, cells, strict=False))
        others = {_words(x): y for i, (x, y) in pairs if i not in columns and not is_missing(y)}
        row = _Row(f"{name}, {unit} {number}", {}, others)
        if any(cells[len(header) :]):
            raise row.refused("it has more cells than the header. Quote any that hold a comma.")
        for i, (meaning, factor) in columns.items():
            if i < len(cells) and not is_missing(cells[i]):
                if factor and grouped.fullmatch(cells[i]):
                    raise row.refused(
                        f"{cells[i]} may have decimals or thousands. Write it plainly."
                    )
                row.values[meaning] = _value(row, header[i], cells[i], factor, specs[meaning])
        if key and key not in row.values:
            raise row.refused(f"it names no {key}. Give one, or delete the row.")
        rows.append(row)
    idle = [heading for i, heading in enumerate(header) if heading and i not in columns]
    note = f"Warning: did not use the column {listing(idle, 12)}."
    if "tree" in meanings:
        note = f"Except for --group, did not use the column {listing(idle, 12)}."
    return name, rows, [note] * bool(idle)


def _cells(source: Any, kind: str) -> tuple[str, str, list[tuple[int, list[str]]]]:
    if not isinstance(source, pd.DataFrame):
        return _path(source).name, "line", numbered_rows(_path(source))
    table = source.reset_index() if source.index.name else source
    rows = [table.columns, *table.itertuples(index=False)]
    return (
        f"the {kind} table",
        "row",
        [(i, [str(x).strip() for x in r]) for i, r in enumerate(rows)],
    )


def _words(text: str) -> str:
    text = text.lower().replace("%", " pct ").replace("²", "2").replace("/", " per ")
    return " ".join(re.findall(r"[^\W_]+", text))


def _meaning(heading: str, specs: Mapping[str, Any]) -> tuple[str, float | None] | None:
    """What a column holds, and for numbers the factor from its unit."""
    for meaning, spec in specs.items():
        if isinstance(spec, dict):
            for unit, factor in spec.get("units", {"": None}).items():
                if re.fullmatch(f"({spec['names']}) ?({unit})", _words(heading)):
                    return meaning, factor
    return None


def _value(
    row: _Row, heading: str, cell: str, factor: float | None, spec: Mapping[str, Any]
) -> Any:
    if factor is None:
        return " ".join(cell.split())
    if (number := number_in(cell)) is None:
        raise row.refused(f"{heading} is {cell!r}. Give a number, or leave it empty.")
    low, high = (end / factor for end in spec["limits"])
    if not low * (1 - 1e-9) <= number <= high * (1 + 1e-9):
        raise row.refused(
            f"{heading} is {cell}, but lies between {low:g} and {high:g}. Check its unit."
        )
    return number * factor
