"""NASA POWER's point downloads."""

import re
from collections.abc import Sequence
from dataclasses import replace

from jaxtree.data.parse.numbers import number_in
from jaxtree.data.parse.sheet import Heading, Sheet
from jaxtree.data.parse.sources import File


def heading(rows: list[list[str]]) -> Heading | None:
    if not any("-END HEADER-" in cells for cells in rows):
        return None
    return next((Heading(at, at + 1) for at, row in enumerate(rows) if "YEAR" in row), None)


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    text = sheet.preamble
    for header, column in sheet.declared.items():
        if unit := re.search(rf"(?m)^{re.escape(header)}\s.*\((.+)\)\s*$", text):
            sheet.declared[header] = column._replace(unit=unit[1].replace("MJ/hr", "MJ/m2/h"))
    if height := re.search(r"= *(-?[\d.,]+) meters", text):
        sheet.site = replace(sheet.site, elevation=number_in(height[1]))
    if re.search(r"\bin UTC\b", text):
        sheet.zone = "UTC"
    elif re.search(r"\bin LST\b", text) and sheet.site.longitude is not None:
        # Local solar time is that of the middle of a band 15° wide.
        sheet.zone = f"UTC{round(sheet.site.longitude / 15):+d}"
