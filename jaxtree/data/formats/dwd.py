"""The station files of the Deutscher Wetterdienst's Climate Data Center."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxtree.data.parse.numbers import TEXT, number_in
from jaxtree.data.parse.sheet import Sheet
from jaxtree.data.parse.sources import File
from jaxtree.data.parse.text import text_cells
from jaxtree.data.record import Site

_PLACES = "Metadaten_Geographie_"


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    header = sheet.find("MESS_DATUM") or ""
    if sheet[header].dtype == TEXT and re.fullmatch(r"\d{10}:\d\d", sheet[header][0]):
        sheet.put(header, np.strings.replace(sheet[header], ":", ""))
    first = str(sheet[header][0]).removesuffix(".0")
    if len(first) == 8:
        sheet.stamp = "start"  # of a day
    elif first.isdecimal() and first < "2000":
        sheet.notes.append("Warning: times before 2000 may be in CET; see Metadaten_Parameter.")
    station = sheet.numbers(sheet.find("STATIONS_ID") or "")[0]
    for file in (file for file in companions if file.name.startswith(_PLACES)):
        # A station that has moved has a row for each place, the latest last.
        for cells in text_cells(file):
            if len(cells) >= 7 and number_in(cells[0]) == station:
                elevation, latitude, longitude = map(number_in, cells[1:4])
                sheet.site = Site(cells[6].strip(), latitude, longitude, elevation)
    sheet.site = replace(sheet.site, credit="Deutscher Wetterdienst")


def beside(path: Path) -> list[Path]:
    return [*path.parent.glob(f"{_PLACES}*")] if "produkt_" in path.name else []
