"""GHCN-Daily, which NOAA delivers in three systems of units under the same names."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtree.data.parse.sheet import Sheet
from jaxtree.data.parse.sources import File

_CUSTOMARY = {"rain": "in", "wind": "mph"}


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    """Only inches have hundredths, and only the archive's tenths are whole numbers throughout."""
    table = pd.DataFrame({name: sheet.numbers(name) for name in sheet.declared})
    rain = table.filter(regex="(?i)^PRCP").fillna(0).to_numpy()
    for name, column in sheet.declared.items():
        if (np.round(rain * 100) % 10).any():
            unit = column.unit or _CUSTOMARY.get(column.quantity, "°F")
            sheet.declared[name] = column._replace(unit=unit)
        elif rain.any() and not column.unit and not (table % 1 > 0).any(axis=None):
            doubt = "has only whole numbers, and may be in tenths, as in '0.1 mm' or '0.1 degC'"
            sheet.declared[name] = column._replace(doubt=doubt)
