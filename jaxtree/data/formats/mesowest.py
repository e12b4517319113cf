"""MesoWest's (Synoptic's) station exports."""

from collections.abc import Sequence

import numpy as np

from jaxtree.data.parse.numbers import TEXT
from jaxtree.data.parse.sheet import Sheet
from jaxtree.data.parse.sources import File

# Names that are ambiguous elsewhere, but not in North America.
_ZONES = {"CST": -6, "CDT": -5, "AKST": -9, "AKDT": -8, "HST": -10, "AST": -4, "ADT": -3}


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    header = sheet.find("date.time") or sheet.headers[1]
    if (cells := sheet[header]).dtype == TEXT:
        for name, hours in _ZONES.items():
            cells = np.strings.replace(cells, f" {name}", f" {hours:+03d}:00")
        sheet.put(header, cells)
    # Of the windows that a station reports, the fullest column stands.
    rains = [name for name, column in sheet.declared.items() if column.quantity == "rain"]
    counts = {name: np.isfinite(sheet.numbers(name)).sum() for name in rains}
    for name in rains:
        if counts[name] < 0.5 * max(counts.values()):
            del sheet.declared[name]
