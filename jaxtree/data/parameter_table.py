"""A user's table of parameter values: one column a parameter, one row a member."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxtree.data.numbers import decimal_marks, parse_numbers
from jaxtree.data.sources import on_disk
from jaxtree.data.text import text_cells
from jaxtree.errors import InputError


def read_parameter_table(path: Path) -> pd.DataFrame:
    """Read delimited text in any encoding and dialect that field files may have."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    rows = [[cell.strip() for cell in row] for row in text_cells(on_disk(path))]
    rows = [row for row in rows if any(row) and not row[0].startswith("#")]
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
    columns = [
        np.array([row[i] for row in rows[1:]], dtype=np.dtypes.StringDType())
        for i in range(len(names))
    ]
    mark = "," if decimal_marks(columns) == {","} else "."
    table = pd.DataFrame(
        {name: parse_numbers(cells, mark)[0] for name, cells in zip(names, columns, strict=True)}
    )
    for member, column in np.argwhere(table.isna().to_numpy()):
        raise InputError(
            f"{path}, member {member + 1}: {names[column]} is {rows[member + 1][column]!r}. Give "
            "a number."
        )
    return table
