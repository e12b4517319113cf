"""TOMST's dendrometers and TMS loggers, as Lolly writes them."""

import re
from collections.abc import Sequence

import numpy as np

from jaxtree.data.parse.dates import looks_dated
from jaxtree.data.parse.numbers import looks_numeric
from jaxtree.data.parse.sheet import Column, Heading, Sheet
from jaxtree.data.parse.sources import File

_NAMES = ["row", "time", "quarter hours east", "T1", "T2", "T3", "count", "status", "error"]
_NO_SENSOR = -200
_COUNTS, _RANGE = (1279, 34000), 8890  # from end to end of a dendrometer's range in µm


def heading(rows: list[list[str]]) -> Heading | None:
    for index, cells in enumerate(rows[:3]):
        worded = sum(map(bool, rows[index - 1])) > 2 and index > 0
        if len(cells) in (9, 10) and looks_dated(cells[1]) and not worded:
            whole = all(re.fullmatch(r"-?\d{1,7}([.,]0+)?", cells[at]) for at in (0, 2, 7, 8))
            if whole and all(map(looks_numeric, cells[3:7])):
                return Heading(-1, index, [*_NAMES, ""][: len(cells)])
    return None


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    for name in ("T1", "T2", "T3"):
        values = sheet.numbers(name)
        sheet.put(name, np.where(values > _NO_SENSOR / 2, values, np.nan))
    count, serial = sheet.numbers("count"), re.search(r"data_(9\d)\d{6}", sheet.name)
    within = np.mean((count >= _COUNTS[0]) & (count <= _COUNTS[1])) > 0.5
    if np.isfinite(sheet["T3"]).any():
        sheet.declared["T3"] = Column("air_temperature", "degC")
        sheet.notes.append(
            "count is soil moisture, and is kept raw: it needs a soil's calibration."
        )
    elif serial[1] == "92" if serial else within:
        if within and not np.any(count % 1 > 0):
            radius = (count - _COUNTS[0]) * _RANGE / (_COUNTS[1] - _COUNTS[0])
            sheet.sources.add("count")
            sheet.put("radius (µm)", radius, Column("radius", "µm"))
        else:
            sheet.declared["count"] = Column("radius", doubt="is no raw count, and may be in µm")
    else:
        sheet.declared["T1"] = Column("air_temperature", "degC")  # a thermologger


def matches(sheet: Sheet) -> bool:
    return sheet.headers[:9] == _NAMES
