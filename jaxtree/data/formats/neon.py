"""NEON's precipitation products, as monthly files or stacked."""

import re
from collections.abc import Sequence

import numpy as np

from jaxtree.data.options import Options
from jaxtree.data.parse.sheet import Sheet
from jaxtree.data.parse.sources import File
from jaxtree.data.record import Site

_COLLECTOR = re.compile(r"\.DP\d\.\d{5}\.\d{3}\.(\d{3})\.\d{3}\.\d{3}\.")


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    failed = np.zeros(len(sheet.lines), bool)
    for header in (header for header in sheet.headers if header.lower().endswith("qf")):
        failed |= sheet.numbers(header) == 1
    # Only the name of a monthly file tells its collector from the others.
    collector = _COLLECTOR.search(sheet.name)
    for header, column in sheet.declared.items():
        sheet.flagged[header] = failed
        # Since 2025 throughfall and open rain share a column's name.
        if column.quantity == "throughfall" or re.search(r"DP1\.00046|THRPRE", sheet.name):
            label = collector[1] if collector else ""
            sheet.declared[header] = column._replace(quantity="throughfall", label=label)
    sheet.site = Site(credit="NEON (National Ecological Observatory Network)")
    sheet.stacked_by = "horizontalPosition"


def select(files: list[File], options: Options) -> list[File]:
    repeated = any(re.search("_[36]0min", file.name) for file in files)
    others = r"(NEON.*|PRE)_([15]min|daily)"
    return [file for file in files if not (repeated and re.search(others, file.name))]
