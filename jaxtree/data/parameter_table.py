"""A user's tables of values: parameters by member, and traits by species."""

import csv
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from jaxtree.data.parse.numbers import decimal_marks, is_missing, looks_numeric, parse_numbers
from jaxtree.data.parse.sheet import Row
from jaxtree.data.parse.sources import on_disk
from jaxtree.data.parse.text import read_text
from jaxtree.data.parse.workbooks import OLD_WORKBOOK, open_workbook
from jaxtree.errors import InputError


def read_parameter_table(path: Path) -> pd.DataFrame:
    """Read delimited text in any encoding and dialect that field files may have."""
    rows = _rows(path)
    names = [name for name in rows[0] if name] if rows else []
    if len(rows) < 2 or len(set(names)) < len(names):
        raise InputError(
            f"{path} needs a header of distinct parameter names, then one row a member."
        )
    for number, row in enumerate(rows[1:], start=1):
        if len(row) < len(names) or any(row[len(names) :]):
            raise InputError(
                f"{path}, member {number}: give one value for each of {', '.join(names)}."
            )
    columns = [np.array([row[i] for row in rows[1:]], "T") for i in range(len(names))]
    marks = decimal_marks(columns)
    mark = "," if marks == {","} else "."
    for cell in (cell for row in rows[1:] for cell in row):
        if not marks and "," in cell and looks_numeric(cell):
            raise InputError(
                f"{path}: the comma in {cell!r} may mark decimals or thousands. Write decimals "
                "with a point, and no thousands separators."
            )
    table = pd.DataFrame(
        {name: parse_numbers(cells, mark)[0] for name, cells in zip(names, columns, strict=True)}
    )
    for member, column in np.argwhere(table.isna().to_numpy()):
        raise InputError(
            f"{path}, member {member + 1}: {names[column]} is {rows[member + 1][column]!r}. Give "
            "a number."
        )
    return table


def read_traits(path: str | os.PathLike) -> tuple[list[str], list[list[str]]]:
    """The header, and rows as long as it, in which a missing value is empty."""
    if not isinstance(path, str | os.PathLike):
        raise InputError("traits takes a mapping by trait, or the path of a table.")
    header, *rows = _rows(Path(path).expanduser()) or [[]]
    for number, row in enumerate(rows, start=1):
        if any(row[len(header) :]):
            raise InputError(f"{path}, row {number} has more cells than the header. Quote commas.")
    padded = ((row + [""] * len(header))[: len(header)] for row in rows)
    return header, [["" if is_missing(cell) else cell for cell in row] for row in padded]


def _rows(path: Path) -> list[list[str]]:
    return [cells for _, cells in numbered_rows(path)]


def numbered_rows(path: Path) -> list[Row]:
    """Those of a text file or of a workbook's first sheet, without comments and titles."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    if (file := on_disk(path)).head(4) in (b"PK\x03\x04", OLD_WORKBOOK):
        with open_workbook(file) as pages:
            rows = [*next(iter(pages.values()), ())]
    else:
        rows = read_text(file, lambda rows: [row for row in rows if any(row[1])])[0]
    lines = [" ".join(cells) for _, cells in rows]
    # The separator was guessed from the numbers, which a table of species may lack.
    if unsplit := re.search(r'(?im)(?<=^species)[,;]|[,;](?="?species\b)', "\n".join(lines[:2])):
        split = (next(csv.reader([line], delimiter=unsplit[0]), []) for line in lines)
        rows = [(number, cells) for (number, _), cells in zip(rows, split, strict=True)]
    rows = [(number, [cell.strip() for cell in cells]) for number, cells in rows]
    rows = [(number, cells) for number, cells in rows if any(cells) and not _is_comment(cells)]
    while len(rows) > 2 and _is_title(rows[0][1], rows[1][1]):
        del rows[0]
    return rows


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's #DIV/0! or #### starts a member's row, and not a comment."""
    overflow = len(row[0]) > 2 and not row[0].strip("#") and any(map(looks_numeric, row))
    return row[0].startswith("#") and not (is_missing(row[0]) or overflow)


def _is_title(row: list[str], below: list[str]) -> bool:
    """Whether `row` is a lone cell above further words, such as a title or Excel's `sep=;`."""
    words = not any(looks_numeric(cell) or (cell and is_missing(cell)) for cell in below)
    return sum(map(bool, row)) == 1 and words and (len(row) > 1 or len(below) > 1 or " " in row[0])
