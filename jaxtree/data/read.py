"""The one way in for field data."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from jaxtree.data.columns.combine import merge
from jaxtree.data.columns.conversion import with_flows
from jaxtree.data.columns.interpret import interpret
from jaxtree.data.formats.declaration import formats, is_metadata, known_heading, recognise
from jaxtree.data.options import SIZES, TABLES, Options, Settings
from jaxtree.data.parse.datasets import from_dataset, read_netcdf
from jaxtree.data.parse.frames import from_frame, read_parquet
from jaxtree.data.parse.sheet import NoTable, Sheet
from jaxtree.data.parse.sources import File, check_size, files_at, on_disk
from jaxtree.data.parse.text import text_sheet
from jaxtree.data.parse.workbooks import OLD_WORKBOOK, read_workbook
from jaxtree.data.record import Record
from jaxtree.data.unused import Seen, idle_options, idle_sizes, refuse_unknown_columns
from jaxtree.data.wording import listing
from jaxtree.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray"


def read(source: Source, **options: Any) -> Record:
    """Read a file, a zip, a folder, a pandas table or an xarray dataset.

    Args:
        source: What to read. The files of a folder or a zip become one table.
        **options: What the source does not say itself, named as on the command line: for example
            `column={"sap_flow": "probe*"}`, `unit={"vpd": "hPa"}`, `timezone="UTC+1"`,
            `diameter="31 cm"`, or `config="site.toml"` for a file of them. With an option for raw
            signals, such as `zero_flow="predawn"`, their sap flow is worked out too.

    Returns:
        The clean table and the sensors, with notes on what was read, assumed and left open.

    Raises:
        InputError: If the source cannot be read, or its dates are ambiguous.

    Example:
        >>> record = jt.read(files.logger, timezone="UTC+1")
    """
    name = Path(source).name if isinstance(source, str | os.PathLike) else "the table"
    record = with_flows(merge(read_each([source], **options), name))
    idle = [] if record.trees else idle_sizes(options, "no sensor is on a tree", SIZES)
    idle += idle_sizes(options, "only a season has a stand and a soil", TABLES)
    return replace(record, notes=(*record.notes, *idle))


def read_each(sources: Iterable[Source], **options: Any) -> list[Record]:
    """One record for each table in `sources`."""
    reader = _Reader(Settings(options))
    try:
        records = [record for source in sources for record in reader.records(source)]
    except MemoryError:
        raise InputError("The data do not fit in memory. Split them, or drop columns.") from None
    if not records:
        raise InputError("There is nothing to read. Give a file or a folder.")
    refuse_unknown_columns(reader.seen)
    return _with_notes(records, idle_options(reader.settings, reader.seen, records))


def _with_notes(records: list[Record], notes: Iterable[str]) -> list[Record]:
    return [*records[:-1], replace(records[-1], notes=(*records[-1].notes, *notes))]


class _Reader:
    """Reads sources, and remembers their names to catch options that matched nothing."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.seen: list[Seen] = []

    def records(self, source: Source) -> list[Record]:
        if isinstance(source, str | os.PathLike):
            return self._at(Path(source).expanduser())
        sheet = _in_memory(source, self.settings.general)
        self.seen.append(Seen(sheet.name, self.settings.general, sheet.headers))
        record = interpret(
            sheet, recognise(sheet, (), self.settings.general), self.settings.general
        )
        return [replace(record, paths=self.settings.paths, options=self.settings.keywords)]

    def _at(self, path: Path) -> list[Record]:
        given, others = files_at(path)
        files = given
        for kind in formats():
            files = kind.select(files, self.settings.general)
        # Of a grid only one cell is loaded, and that is measured later.
        check_size(path, sum(file.size for file in files if not _is_netcdf(file)))
        beside = [item for kind in formats() for item in kind.beside(path) if path.is_file()]
        companions = [*given, *map(on_disk, beside)]
        data = [file for file in files if not is_metadata(file.name)]
        records, failures = [], []
        for file in data or files:
            for outcome in self._tables(file, companions):
                if isinstance(outcome, Record):
                    records.append(outcome)
                else:
                    failures.append(outcome)
        if not records:
            if not data:
                raise NoTable(f"{path} holds only metadata. Give the site's folder.")
            raise failures[0][1]
        configs = [item.name for item in self.settings.paths]
        kept = {file.location for file in files}
        passed = {
            "a subfolder, or no data file by its name": [
                name for name in others if name not in configs
            ],
            "another site, level or step": [
                item.name for item in given if item.location not in kept
            ],
        }
        passed = {why: [n for n in names if not is_metadata(n)] for why, names in passed.items()}
        for name, failure in failures:
            passed.setdefault(failure.reason, []).append(name)
        notes = (f"Passed over {listing(names)}: {why}." for why, names in passed.items() if names)
        records = _with_notes(records, notes)
        paths = (path, *(item for item in beside if item != path), *self.settings.paths)
        return [
            replace(record, paths=paths, source=path, options=self.settings.keywords)
            for record in records
        ]

    def _tables(
        self, file: File, companions: Sequence[File]
    ) -> Iterator[Record | tuple[str, NoTable]]:
        options = self.settings.for_file(file.location)
        try:
            sheets = _sheets(file, options)
        except NoTable as failure:
            yield file.name, failure
            return
        for sheet in sheets:
            sheet.location = file.location
            try:
                yield interpret(sheet, recognise(sheet, companions, options), options)
            except NoTable as failure:
                yield sheet.name, failure
            self.seen.append(Seen(file.location, options, sheet.headers))


def _in_memory(source: Any, options: Options) -> Sheet:
    if isinstance(source, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(source)
        frame.attrs = source.attrs
        return from_frame(frame, "the table")
    import xarray as xr

    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "values")
    if isinstance(source, xr.Dataset):
        return from_dataset(source, source.encoding.get("name", "the dataset"), options.place)
    raise InputError(
        f"Cannot read a {type(source).__name__}. Give a path, a DataFrame or a Dataset, or a list "
        "of them to read_season."
    )


def _is_netcdf(file: File) -> bool:
    return file.head(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def _sheets(file: File, options: Options) -> list[Sheet]:
    """The tables in a file, whose first bytes say more reliably than its name what it is."""
    magic = file.head(8)
    if magic.startswith((b"PK\x03\x04", OLD_WORKBOOK)):
        options.used.add("sheet")
        return read_workbook(file, options.sheet, known_heading, is_metadata)
    if _is_netcdf(file):
        return [read_netcdf(file, options.place)]
    if magic.startswith(b"PAR1\x15"):
        return [read_parquet(file)]
    if magic.startswith((b'"TOB1', b'"TOB2', b'"TOB3')):
        raise InputError(f"{file.name} is a binary Campbell table. Convert it to TOA5 first.")
    options.used.add("encoding")
    return [text_sheet(file, options.encoding, known_heading)]
