"""Writing files so that nothing is lost: atomically, and never over an input."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from jaxtree.errors import InputError
from jaxtree.io.staging import NEW, stage

PathLike = str | os.PathLike[str]

TIME_FORMAT = "%Y-%m-%dT%H:%M:%S"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_path(path: PathLike) -> Path:
    """A path that a user gave, in which `~` is the home folder."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected a path, not a {type(path).__name__}. Check the arguments.")
    return Path(path).expanduser()


def refuse_overwrite(target: PathLike, inputs: Iterable[PathLike]) -> None:
    """Raise if `target` is one of `inputs`, or a file already inside one of them."""
    target = as_path(target)
    if not target.exists():
        return
    for source in map(as_path, inputs):
        if not source.exists():
            continue
        inside = target.is_file() and target.resolve().is_relative_to(source.resolve())
        if inside or target.samefile(source):
            raise InputError(f"Writing {target} would overwrite an input. Choose another --out.")


def table_format(path: PathLike) -> str:
    """`"csv"` or `"netcdf"`, by the extension of an output file."""
    formats = {".csv": "csv", ".nc": "netcdf"}
    suffix = Path(path).suffix.lower()
    if suffix not in formats:
        raise InputError(f"Cannot tell what to write to {path}. End its name in .csv or .nc.")
    return formats[suffix]


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block has succeeded."""
    path = as_path(path)
    with writing(path), stage(path.parent) as place:
        temporary = place / f"{NEW}{path.suffix}"
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        temporary.replace(path)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's failure to write `path` into an error that names the remedy."""
    try:
        yield
    except BrokenPipeError:  # from printing meanwhile, and no fault of this path
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Free some space or choose another "
            "place."
        ) from error


def write_text(text: str, path: PathLike) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write the columns of `table`, with ISO times and text that spreadsheets leave as text."""
    safe = table.copy()
    for name, column in table.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            safe[name] = column.dt.tz_convert("UTC").dt.strftime(TIME_FORMAT + "Z")
        elif name == "date" and pd.api.types.is_datetime64_dtype(column.dtype):
            whole_days = (column.dropna() == column.dropna().dt.floor("D")).all()
            safe[name] = column.dt.strftime("%Y-%m-%d" if whole_days else TIME_FORMAT)
        elif pd.api.types.is_string_dtype(column.dtype):
            safe[name] = column.map(_inert)
    with atomic(path) as temporary:
        safe.rename(columns=_inert).to_csv(
            temporary, index=False, float_format="%.10g", date_format=TIME_FORMAT
        )


def _inert(cell: Any) -> Any:
    """Prefix an apostrophe to text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
