"""METER's ZL6 and EM60 loggers, as ZENTRA downloads them."""

import re
from collections.abc import Sequence

from jaxtree.data.parse.facts import stated_site
from jaxtree.data.parse.sheet import Heading, NoTable, Sheet
from jaxtree.data.parse.sources import File
from jaxtree.data.parse.text import text_cells
from jaxtree.data.parse.workbooks import open_workbook
from jaxtree.data.record import overlay


def heading(rows: list[list[str]]) -> Heading | None:
    """A row of ports, one of sensors, and one of names that start with their units."""
    for top, ports in enumerate(rows[:-3][:5]):
        names = rows[top + 2]
        if not any(map(_is_port, ports)) or not any(n.lower().startswith("timest") for n in names):
            continue
        headers, units = [], []
        for port, name in zip(ports, names, strict=False):
            unit, _, rest = name.partition(" ")
            if not _is_port(port) or re.fullmatch("[A-Z][a-z]{3,}", unit):  # "Lightning Activity"
                unit, rest = "", name
            headers.append(f"{port} {rest}" if _is_port(port) else name)
            units.append("" if unit == "RH" else unit)
        return Heading(top + 2, top + 3, headers, units)
    return None


def _is_port(cell: str) -> bool:
    return re.fullmatch(r"(?i)port ?\d+", cell) is not None


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    if re.search(r"(?i)sheet raw|-raw-", sheet.name):
        raise NoTable(f"{sheet.name} holds raw counts. Give the processed data.", "raw counts")
    rows: list[list[str]] = []
    logger = re.match(r"(?i)z6-\d+", sheet.name)
    for file in companions:
        if file.location == sheet.location and sheet.line_word == "row":
            with open_workbook(file) as pages:
                rows += [cells for _, cells in pages.get("Metadata", ())]
        elif logger and file.name.startswith(logger[0]) and "Metadata" in file.name:
            rows += text_cells(file)
    sheet.site = overlay(sheet.site, stated_site(rows))
    sheet.above += [cells for cells in rows if "Time Zone" in cells]
