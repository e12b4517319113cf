"""From a sheet of cells to a record: times, meanings, numbers and units, with what was assumed."""

import fnmatch
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtree.data import rows
from jaxtree.data.clean import build_record
from jaxtree.data.clock import Clock, read_clock
from jaxtree.data.measures import measure
from jaxtree.data.names import CHOSEN, CLEAN, Meaning, meaning_as
from jaxtree.data.networks import STAMP_COLUMN, Convention
from jaxtree.data.numbers import TEXT, decimal_marks, is_missing, parse_numbers
from jaxtree.data.options import Options
from jaxtree.data.quantities import QUANTITIES, TREE_KINDS
from jaxtree.data.record import Record, Stamp
from jaxtree.data.sheet import Sheet
from jaxtree.data.steps import own_step
from jaxtree.data.wording import counted, duration, listing, period
from jaxtree.errors import InputError

_TREE_COLUMN = re.compile(r"(?i)(tree|plant|pl|baum|sensor)[\W_]*(id|code|no|nr|number|name)?|id")
_STAMP_WORDS = {"start": "start", "middle": "middle", "end": "end"}


def matching(pattern: str, headers: list[str]) -> list[str]:
    """The headers that an option names: exactly, in any case, by wildcard or as a comma list."""
    if pattern in headers:
        return [pattern]
    wanted = pattern.strip().lower()
    found = [name for name in headers if name.lower() == wanted]
    found = found or [name for name in headers if fnmatch.fnmatchcase(name.lower(), wanted)]
    if found or "," not in pattern:
        return found
    parts = [matching(part, headers) for part in pattern.split(",")]
    return [name for part in parts for name in part] if all(parts) else []


def interpret(sheet: Sheet, convention: Convention, options: Options) -> Record:
    chosen = {
        role: [name for pattern in patterns for name in matching(pattern, sheet.headers)]
        for role, patterns in options.column.items()
    }
    clock = read_clock(sheet, options, chosen.get("time", ()), convention.zone)
    declared = _declared_stamp(sheet)
    stamp = options.stamp or declared or clock.stamp or convention.stamp
    skipped = {*clock.columns, *([STAMP_COLUMN] if declared else [])}
    headers = [header for header in sheet.headers if header not in skipped]
    meanings = _meanings(sheet, headers, chosen, convention, options)
    table, notes = _cells(sheet, headers, meanings, options)
    meanings = [meaning for meaning in meanings if table[meaning.header].dtype.kind in "fi"]
    notes += _apply_flags(table, meanings, convention, options)
    filled = _publisher_filled(meanings, convention, clock)

    sheet, table, lost = _with_times(sheet, table, clock)
    if isinstance(table.index, pd.DatetimeIndex):
        table.index, rounded = rows.without_jitter(table.index)
        notes += rounded
    tree_column = _tree_column(table, chosen.get("tree", []), meanings)
    groups = table[tree_column].astype(str).to_numpy() if tree_column else None
    notes += lost + rows.backward_steps(sheet, table.index, groups)
    if tree_column:
        table, meanings = _side_by_side(table, tree_column, meanings)
    replicated = [item.header for item in meanings if item.quantity.name.startswith("psi")]
    measured = [item.header for item in meanings]
    table, merged = rows.one_row_each(sheet, table, measured, replicated, groups)

    measures = measure(table, meanings, stamp or "start", options.sap_basis or convention.sap_basis)
    measures.assumed[:0] = clock.assumed
    if stamp is None and isinstance(table.index, pd.DatetimeIndex):
        measures.assumed.append("stamps start their intervals (--stamp)")
    record = Record(
        table,
        name=sheet.name,
        stamp=stamp or "start",
        zone=clock.zone,
        gap_filled=filled,
        notes=(
            _summary(sheet, convention, table.index, stamp, clock),
            *sheet.notes,
            *notes,
            *merged,
        ),
    )
    return build_record(record, measures, convention, options, sheet.facts)


def _declared_stamp(sheet: Sheet) -> Any:
    return _STAMP_WORDS.get(sheet[STAMP_COLUMN][0]) if STAMP_COLUMN in sheet.headers else None


def _meanings(
    sheet: Sheet,
    headers: list[str],
    chosen: dict[str, list[str]],
    convention: Convention,
    options: Options,
) -> list[Meaning]:
    roles = {header: role for role, names in chosen.items() for header in names}
    meanings = []
    for header in headers:
        stated = sheet.units[sheet.headers.index(header)]
        meaning = convention.meaning(header, stated)
        role = roles.get(header) or sheet.roles.get(header)
        if role in ("tree", "ignore"):
            continue
        if role and meaning and meaning.quantity.name == role:
            meaning = replace(meaning, rank=CHOSEN)
        elif role:
            meaning = meaning_as(header, stated, QUANTITIES[role])
        if meaning is None:
            continue
        if role and header not in roles:
            meaning = replace(meaning, rank=CLEAN)
        for key, unit in options.unit.items():
            # A unit for a whole quantity must not spoil a clean table that is read alongside.
            general = key == meaning.quantity.name and meaning.rank != CLEAN
            if general or header in matching(key, headers):
                meaning = replace(meaning, unit=unit)
        meanings.append(meaning)
    # In a clean table, the originals of converted sensors stand beside them.
    settled = {item.quantity.kind for item in meanings if item.rank <= CLEAN and item.quantity.kind}
    return [item for item in meanings if item.rank <= CLEAN or item.quantity.kind not in settled]


def _decimal_mark(sheet: Sheet, header: str, in_file: set[str]) -> str:
    cells = sheet[header]
    proved = in_file if len(in_file) < 2 else decimal_marks([cells])
    if len(proved) == 1:
        return next(iter(proved))
    if cells.dtype == TEXT and len(commas := np.flatnonzero(np.strings.find(cells, ",") >= 0)):
        if np.isfinite(parse_numbers(cells[commas], ",").values).any():
            raise InputError(
                f"{sheet.name}, {sheet.where(commas[:1])}: the comma in {cells[commas[0]]!r} may "
                "mark decimals or thousands. Give --decimal , or --decimal . to say which marks "
                "decimals."
            )
    return "."


def _cells(
    sheet: Sheet, headers: list[str], meanings: list[Meaning], options: Options
) -> tuple[pd.DataFrame, list[str]]:
    """Each column as numbers if it holds numbers, and otherwise as it stands."""
    measured = {meaning.header: meaning for meaning in meanings}
    marks = {options.decimal} if options.decimal else decimal_marks(sheet[name] for name in headers)
    columns: dict[str, Any] = {}
    notes = []
    for header in headers:
        cells = sheet[header]
        if cells.dtype.kind == "M":
            columns[header] = cells
            continue
        numbers = parse_numbers(cells, _decimal_mark(sheet, header, marks), options.missing)
        values, unreadable = numbers
        if header in measured and not numbers.mostly_text:
            columns[header] = values
            if unreadable.any():
                notes.append(
                    f"Warning: {header} has {counted(unreadable.sum(), 'cell')} without a number, "
                    f"such as {cells[unreadable][0]!r} ({sheet.where(unreadable)}); left empty."
                )
        elif unreadable.any() or _has_leading_zeros(cells):
            codes, texts = pd.factorize(cells.astype(object))
            kept = [
                None if is_missing(text) else re.sub(r"^'(?=[-=+@])", "", text) for text in texts
            ]
            columns[header] = pd.Series(np.array(kept, object)[codes])
            if header in measured and any(re.search(r"\d", text) for text in texts):
                notes.append(f"Warning: {header} is mostly not numbers, so it was kept as text.")
        else:
            # Long whole numbers, such as 202405011200, would lose digits when written as floats.
            present = np.abs(values[np.isfinite(values)])
            long = len(present) and 1e9 < present.max() < 2**53 and not (present % 1).any()
            columns[header] = pd.array(values, "Int64") if long else values
    return pd.DataFrame(columns, pd.RangeIndex(len(sheet.lines)), copy=False), notes


def _has_leading_zeros(cells: np.ndarray) -> bool:
    return cells.dtype == TEXT and any(re.fullmatch(r"0\d+", cell) for cell in cells[:50].tolist())


def _apply_flags(
    table: pd.DataFrame, meanings: list[Meaning], convention: Convention, options: Options
) -> list[str]:
    counts = {}
    for header in {item.header: None for item in meanings if item.header in convention.flagged}:
        flagged = convention.flagged[header] & table[header].notna()
        counts[header] = int(flagged.sum())
        if options.drop_flagged:
            table[header] = table[header].mask(flagged)
    if not any(counts.values()):
        return []
    fate = "were left out" if options.drop_flagged else "were kept (--drop-flagged leaves them out)"
    names = listing((header for header, count in counts.items() if count), 3)
    return [f"{counted(sum(counts.values()), 'value')} of {names} flagged as suspect {fate}."]


def _publisher_filled(
    meanings: list[Meaning], convention: Convention, clock: Clock
) -> pd.Series | None:
    masks = []
    for name in ("shortwave", "vpd"):
        rivals = [meaning for meaning in meanings if meaning.quantity.name == name]
        best = min(rivals, key=lambda meaning: meaning.rank, default=None)
        if best and best.header in convention.gap_filled:
            masks.append(convention.gap_filled[best.header])
    return pd.Series(np.any(masks, axis=0), clock.times).groupby(level=0).any() if masks else None


def _with_times(
    sheet: Sheet, table: pd.DataFrame, clock: Clock
) -> tuple[Sheet, pd.DataFrame, list[str]]:
    """Index the rows by time, leaving out and reporting those whose time is unreadable."""
    table.index = clock.times.rename("time")
    lost = np.asarray(clock.times.isna())
    if not lost.any():
        return sheet, table, []
    example = " ".join(str(sheet[header][lost][0]) for header in clock.columns)
    problem = f"{counted(lost.sum(), 'row')} without a readable time, such as {example[:40]!r}"
    if lost.mean() > 0.5:
        raise InputError(
            f"{sheet.name} has {problem} ({sheet.where(lost)}). Check --date-order, or name the "
            "time with --column time=NAME."
        )
    note = f"Warning: left out {problem} ({sheet.where(lost)})."
    return replace(sheet, lines=sheet.lines[~lost]), table[~lost], [note]


def _tree_column(table: pd.DataFrame, named: list[str], meanings: list[Meaning]) -> str | None:
    """The column that says which tree a row is about, in a table with the trees one below another."""
    if named:
        return named[0]
    if not any(meaning.quantity.kind in TREE_KINDS for meaning in meanings):
        return None
    measured = {meaning.header for meaning in meanings}
    for header in table.columns:
        if _TREE_COLUMN.fullmatch(header) and header not in measured:
            count = table[header].nunique()
            whole = table[header].dtype.kind != "f" or not (table[header] % 1 > 0).any()
            if whole and 0 < count <= 1000 and (count < len(table) or header.lower() != "id"):
                return str(header)
    return None


def _side_by_side(
    table: pd.DataFrame, tree_column: str, meanings: list[Meaning]
) -> tuple[pd.DataFrame, list[Meaning]]:
    """Give each tree its own columns for what is measured on trees or differs between them."""
    trees = table[tree_column].map(lambda id: f"{id:.15g}" if isinstance(id, float) else str(id))
    names = list(dict.fromkeys(trees))
    on_trees = {item.header for item in meanings if item.quantity.kind in TREE_KINDS}
    if len(names) == 1:
        return table, [
            _on_tree(item, item.header, names[0]) if item.header in on_trees else item
            for item in meanings
        ]
    if len(names) * table.size > 2e9:
        raise InputError(
            f"{tree_column} names {len(names)} trees, too many for one file. Split it."
        )
    table = table.drop(columns=tree_column)
    varying = table.groupby(level=0).nunique().max() > 1
    split = [header for header in table.columns if header in on_trees or varying[header]]
    parts = {
        f"{header}_{tree}": table[header].where((trees == tree).to_numpy()).array
        for header in split
        for tree in names
    }
    wide = pd.concat([table.drop(columns=split), pd.DataFrame(parts, table.index)], axis=1)
    spread = [item for item in meanings if item.header not in split]
    spread += [
        _on_tree(item, f"{item.header}_{tree}", tree)
        for item in meanings
        if item.header in split
        for tree in names
    ]
    return wide, spread


def _on_tree(meaning: Meaning, header: str, tree: str) -> Meaning:
    return replace(meaning, header=header, label=tree)


def _summary(
    sheet: Sheet, convention: Convention, times: pd.Index, stamp: Stamp | None, clock: Clock
) -> str:
    step = own_step(times)
    facts = [convention.name, counted(len(times), "row")]
    if isinstance(times, pd.TimedeltaIndex):
        facts.append(f"{duration(times[-1] - times[0])} without dates")
    else:
        facts.append(period(times[0], times[-1]))
        if clock.zone is None:
            facts[-1] += " on the printed clock (--timezone)"
        elif clock.zone != "UTC":
            facts[-1] += f" (from {clock.zone})"
    facts += [f"every {duration(step)}"] if step else []
    facts += [f"stamped at the interval's {stamp}"] if stamp not in (None, "start") else []
    return f"{sheet.name}: {', '.join(facts)}."
