"""A table's cells before any meaning is given to them, and where in a file the table lies."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxtree.data.parse import units
from jaxtree.data.parse.dates import looks_dated
from jaxtree.data.parse.numbers import TEXT, is_missing, looks_numeric, loose_numbers
from jaxtree.data.parse.side_tables import side_columns
from jaxtree.data.record import Site, Stamp, TreeSize
from jaxtree.data.wording import counted, listing
from jaxtree.errors import InputError

Row = tuple[int, list[str]]  # the line number and the cells

SAMPLE_ROWS = 400
_CHUNK_CELLS = 10_000
_TIME_WORD = re.compile(r"(?i)time|date|datum|zeit|year|hour|doy")


class NoTable(InputError):
    """A file holds no time series. Among the other files of a folder, it is passed over."""

    def __init__(self, message: str, reason: str = "no time series found") -> None:
        super().__init__(message)
        self.reason = reason


class Column(NamedTuple):
    """What a format says that a column holds. Of two for one quantity, the lower rank is read."""

    quantity: str
    unit: str | None = None
    label: str = ""  # its tree, or what else tells it from others of its kind
    position: float | None = None  # height or depth in m
    rank: int = 0
    doubt: str = ""  # why its unit must be asked for
    instant: bool = False  # read at its stamp, where the other columns are means or sums


class Heading(NamedTuple):
    """Where a table starts, among the rows that are not empty."""

    header: int  # the row of names, or -1 if there is none
    first: int  # the first row of data
    names: list[str] | None = None  # in place of that row's
    units: list[str] | None = None
    followed: bool = False  # whether other tables may come below, which are then passed over


HeadingFinder = Callable[[list[list[str]]], Heading | None]


@dataclass
class Sheet:
    """Columns of text, numbers or times, and what their file and its format say of them."""

    name: str
    headers: list[str]
    units: list[str]
    cells: list[np.ndarray]
    lines: np.ndarray
    above: list[list[str]] = field(default_factory=list)  # the rows above the data, but the header
    line_word: str = "line"
    zone: str | None = None
    stamp: Stamp | None = None
    date_order: str | None = None  # where the dates leave it open
    calendar: str = ""  # by its CF name
    added: np.ndarray | None = None  # the rows of days that this calendar lacks
    location: str = ""  # of its file
    attributes: dict[str, dict] = field(default_factory=dict)  # of NetCDF variables
    sources: set[str] = field(default_factory=set)  # columns that others were worked out from
    declared: dict[str, Column] = field(default_factory=dict)
    site: Site = field(default_factory=Site)
    trees: dict[str, TreeSize] = field(default_factory=dict)
    sap_basis: str | None = None
    stacked_by: str | None = None  # the column that tells sensors apart, if they share columns
    flagged: dict[str, np.ndarray] = field(default_factory=dict)  # suspect rows, by column
    gap_filled: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __getitem__(self, header: str) -> np.ndarray:
        return self.cells[self.headers.index(header)]

    @property
    def preamble(self) -> str:
        return "\n".join(" ".join(cells) for cells in self.above)

    def find(self, pattern: str) -> str | None:
        """The first header that `pattern` matches whole, in any case, with `_` also for a space."""
        wanted = re.compile(pattern.replace("_", "[_ ]"), re.IGNORECASE)
        return next(filter(wanted.fullmatch, self.headers), None)

    def numbers(self, header: str) -> np.ndarray:
        return loose_numbers(self[header])

    def put(self, header: str, cells: np.ndarray, meaning: Column | None = None) -> None:
        """Add a column, or replace the cells of one."""
        if header not in self.headers:
            self.headers, self.units = [*self.headers, header], [*self.units, ""]
            self.cells.append(cells)
        self.cells[self.headers.index(header)] = cells
        if meaning:
            self.declared[header] = meaning

    def take(self, rows: np.ndarray) -> None:
        """Keep the rows that the mask or index `rows` picks."""
        self.cells, self.lines = [cells[rows] for cells in self.cells], self.lines[rows]

    def unit_of(self, header: str) -> str:
        """The entry of the units row."""
        return self.units[self.headers.index(header)]

    def has(self, *headers: str) -> bool:
        """Whether all these columns are there, as `find` matches them."""
        return all(map(self.find, headers))

    def where(self, rows: np.ndarray) -> str:
        """The lines of the rows that the mask or index `rows` picks."""
        return _lines(self.line_word, self.lines[rows].tolist())


def is_value(cell: str) -> bool:
    return looks_numeric(cell) or looks_dated(cell)


def without_guard(text: str) -> str:
    """Text without the apostrophe that stops a spreadsheet from running it as a formula."""
    return re.sub(r"^'(?=[-=+@])", "", text)


def distinct(headers: Iterable[str]) -> list[str]:
    """Headers with stray spaces removed, blanks named and repeats numbered."""
    names: dict[str, None] = {}
    for number, header in enumerate(headers, 1):
        name = without_guard(" ".join(header.split())) or f"column_{number}"
        repeats = (f"{name}_{count}" for count in itertools.count(2))
        names[next(item for item in itertools.chain([name], repeats) if item not in names)] = None
    return list(names)


def build_sheet(
    name: str, rows: Iterable[Row], line_word: str = "line", known: HeadingFinder | None = None
) -> Sheet:
    """Find the header, the units and the data among `rows`, and gather the columns.

    `known` finds the heading of the formats whose own is too unusual to be guessed.
    """
    filled: Iterable[Row] = filter(_has_text, rows)
    sample = [
        (line, [cell.strip() for cell in cells])
        for line, cells in itertools.islice(filled, SAMPLE_ROWS)
    ]
    heading, aside = known([cells for _, cells in sample]) if known and sample else None, []
    if heading is None:
        if side := side_columns([cells for _, cells in sample]):
            words = (cell for _, cells in sample for i, cell in enumerate(cells) if i in side)
            aside = [
                f"Passed over a second table beside the data ({listing(filter(None, words), 3)})."
            ]
            sample = list(filter(_has_text, (_without(row, side) for row in sample)))
            filled = filter(_has_text, (_without(row, side) for row in filled))
        heading = Heading(*_locate(name, [cells for _, cells in sample]))
    header, first = heading.header, heading.first
    if first >= len(sample):
        raise NoTable(f"{name} has no data below its header. Check the export.")
    names = heading.names or sample[header][1]
    names = [re.sub(r"^#+\s*(?=\S)", "", names[0]), *names[1:]]
    widths = [len(cells) for _, cells in sample[first:]]
    usual = max(set(widths), key=widths.count)
    if usual == len(names) + 1 and not heading.names and _numbers_its_rows(sample[first:]):
        names = ["", *names]
    between = [cells for _, cells in sample[header + 1 : first]]
    unit_row = max(between, key=_unit_share, default=[])
    unit_row = heading.units or (unit_row if _unit_share(unit_row) > 0 else [])
    body = itertools.chain(sample[first:], filled)
    cells, lines, notes = _gather(
        name, body, names, between, min(usual, len(names)), line_word, heading.followed
    )
    if not len(lines):
        raise InputError(
            f"{name}: the header on {line_word} {sample[header][0]} has {len(names)} cells but the "
            f"rows have {usual}. Give each column a name, and quote cells that hold the separator."
        )
    unit_row = unit_row + [""] * (len(names) - len(unit_row))
    kept = [index for index, column in enumerate(cells) if names[index] or (column != "").any()]
    return Sheet(
        name,
        distinct(names[index] for index in kept),
        [unit_row[index] for index in kept],
        [cells[index] for index in kept],
        lines,
        above=[cells for index, (_, cells) in enumerate(sample[:first]) if index != header],
        line_word=line_word,
        notes=aside + notes,
    )


def _has_text(row: Row) -> bool:
    return any(row[1]) and not "".join(row[1]).isspace()


def _without(row: Row, columns: set[int]) -> Row:
    return row[0], [cell for index, cell in enumerate(row[1]) if index not in columns]


def _lines(word: str, numbers: list[int]) -> str:
    return f"{word}{'s' * (len(numbers) > 1)} {listing(numbers)}"


def _filled(cells: Sequence[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "//")) and not is_missing(cells[0])


def _numbers_its_rows(rows: list[Row]) -> bool:
    """R writes a first column of row numbers that has no header."""
    firsts = [cells[0] for _, cells in rows]
    if not all(cell.isdecimal() and len(cell) < 8 for cell in firsts):
        return False
    return all(int(before) < int(after) for before, after in itertools.pairwise(firsts))


def _locate(name: str, rows: list[list[str]]) -> tuple[int, int]:
    """The index of the header and of the first row of data."""
    counts = [0 if _is_comment(cells) else sum(map(is_value, cells)) for cells in rows]
    if not any(counts):
        raise NoTable(f"{name} has no data: no rows of numbers or dates. Check the export.")
    late = [cells for cells, count in zip(rows, counts, strict=True) if count]
    late = late[len(late) // 2 :]
    columns = list(itertools.zip_longest(*late, fillvalue=""))
    dated = [i for i, cells in enumerate(columns) if 2 * sum(map(looks_dated, cells)) > len(late)]
    valued = [i for i, cells in enumerate(columns) if 2 * sum(map(is_value, cells)) > len(late)]
    keys, test = (dated[:1], looks_dated) if dated else (valued[:3], is_value)
    width = sum(any(cells) for cells in columns)

    def fits(cells: list[str]) -> bool:
        return 2 * sum(map(bool, cells)) >= width and len(cells) >= max(2, width // 2)

    def merit(index: int) -> tuple[bool, bool, int, int]:
        cells = rows[index]
        words = {cell for cell in cells if cell and not is_value(cell) and not units.readings(cell)}
        complete = sum(map(bool, cells)) >= width - 1 and not any(map(looks_dated, cells))
        timed = any(_TIME_WORD.search(cell) and not cell.endswith(":") for cell in cells)
        return complete and timed, not _is_comment(cells), len(words), index

    headers: list[int] = []
    for index, cells in enumerate(rows):
        is_data = counts[index] and all(key < len(cells) and test(cells[key]) for key in keys)
        if not is_data and fits(cells):
            headers.append(index)
        elif is_data and headers:
            header = max(headers, key=merit)
            # Rows of numbers with a garbled date are data too, to be reported and not skipped.
            while index - 1 > header and counts[index - 1] and _unit_share(rows[index - 1]) == 0:
                index -= 1
            return header, index
    raise NoTable(f"{name} has no header above its data. Add a row that names the columns.")


def _unit_share(cells: list[str]) -> float:
    filled = [cell for cell in cells if cell]
    known = [cell for cell in filled if units.readings(cell) and not looks_numeric(cell)]
    return len(known) / len(filled) if filled else 0.0


def _is_units(cells: list[str]) -> bool:
    return _unit_share(cells) > 0 and not any(map(is_value, cells))


def _gather(
    name: str,
    rows: Iterable[Row],
    names: Sequence[str],
    subheads: list[list[str]],
    least: int,
    line_word: str,
    followed: bool,
) -> tuple[list[np.ndarray], np.ndarray, list[str]]:
    """Columns of text. Packed a chunk at a time, a cell takes 16 bytes and not a Python string."""
    width = len(names)
    ragged: list[int] = []
    hidden: list[int] = []
    beside: list[int] = []
    notes: list[str] = []
    known = [_filled(cells) for cells in subheads]

    def regular() -> Iterable[Row]:
        below_header = False
        for line, cells in rows:
            if _is_comment(cells):
                if len(cells) == width and any(map(is_value, _filled(cells[1:]))):
                    hidden.append(line)
                continue
            if below_header and _is_units(_filled(cells)) and _filled(cells) not in known:
                raise InputError(
                    f"{name}, {line_word} {line}: a second table with other units starts here. "
                    "Put it in a file of its own."
                )
            below_header = cells[0] == names[0] and _filled(cells) == _filled(names)
            if names[0] and cells[0] == names[0] and _filled(cells) != _filled(names):
                if followed:
                    notes.append(f"Passed over the second table, from {line_word} {line} on.")
                    return
                raise InputError(
                    f"{name}, {line_word} {line}: a second table with other columns starts here. "
                    "Put it in a file of its own."
                )
            if len(cells) == width:
                yield line, cells
            elif len(cells) >= least and not "".join(cells[width:]).strip():
                yield line, cells[:width] + [""] * (width - len(cells))
            elif line_word == "row" and len(cells) > width and not cells[width].strip():
                # A workbook's cells cannot have slipped, as those of a line of text can.
                beside.append(line)
                yield line, cells[:width]
            else:
                ragged.append(line)

    source = iter(regular())
    blocks, numbers = [np.empty((0, width), TEXT)], [np.empty(0, int)]
    while chunk := list(itertools.islice(source, _CHUNK_CELLS // width + 1)):
        numbers.append(np.array([line for line, _ in chunk]))
        blocks.append(np.strings.strip(np.array([cells for _, cells in chunk], dtype=TEXT)))
    columns = [np.concatenate([block[:, index] for block in blocks]) for index in range(width)]
    note = (
        f"Warning: left out {counted(len(ragged), 'row')} without the header's {width} cells "
        f"({_lines(line_word, ragged)})."
    )
    notes += [note] if ragged else []
    if beside:
        notes.append(f"Passed over the cells beside the table ({_lines(line_word, beside)}).")
    if hidden:
        notes.append(
            f"Warning: left out {counted(len(hidden), 'row')} of values marked as a comment "
            f"({_lines(line_word, hidden)})."
        )
    return columns, np.concatenate(numbers), notes
