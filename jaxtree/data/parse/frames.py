"""Sheets from pandas tables and Parquet files."""

import datetime
import io
from typing import Any

import numpy as np
import pandas as pd

from jaxtree.data.parse.numbers import TEXT
from jaxtree.data.parse.sheet import NoTable, Sheet, distinct
from jaxtree.data.parse.sources import File, damaged
from jaxtree.errors import InputError


def read_parquet(file: File) -> Sheet:
    with file.open() as stream:
        contents = io.BytesIO(stream.read())
    try:
        frame = pd.read_parquet(contents)
    except ImportError:
        raise InputError(
            f"{file.name} is a Parquet file, which needs pyarrow: pip install 'jaxtree[parquet]'."
        ) from None
    except (OSError, ValueError, NotImplementedError) as error:
        raise damaged(file, error) from error
    return from_frame(frame, file.name)


def from_frame(frame: pd.DataFrame, name: str) -> Sheet:
    if frame.empty:
        raise NoTable(f"{name} is empty.")
    headers = [" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in frame]
    columns = [column for _, column in frame.items()]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        if index.name is not None or index.dtype.kind not in "iu":
            headers.insert(0, str(index.name or "time"))
            columns.insert(0, index.to_series())
            if isinstance(index, pd.IntervalIndex):
                headers[0], columns[0] = "time_start", index.left.to_series()
    sheet = Sheet(name, [], [""] * len(columns), [], np.arange(1, len(frame) + 1), line_word="row")
    for number, column in enumerate(columns):
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            column, sheet.units[number] = column.dt.tz_convert(None), "UTC"
        elif isinstance(column.dtype, pd.PeriodDtype):
            column, sheet.stamp = column.dt.start_time, "start"
        elif column.dtype.kind == "m":
            column = column / pd.Timedelta(hours=1)
            if number == 0 or headers[number] == "time":
                headers[number] = "hours"
        if column.dtype.kind == "M":
            sheet.cells.append(column.to_numpy())
        elif column.dtype.kind in "fiub":
            sheet.cells.append(column.to_numpy(float, na_value=np.nan))
        else:
            sheet.cells.append(np.array([cell_text(cell).strip() for cell in column], TEXT))
    sheet.headers = distinct(headers)
    stated = frame.attrs.get("units")
    if isinstance(stated, dict):
        sheet.units = [str(stated.get(name, sheet.unit_of(name))) for name in sheet.headers]
    elif isinstance(stated, str) and frame.shape[1] == 1:
        sheet.units[-1] = stated
    return sheet


def cell_text(cell: Any) -> str:
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
