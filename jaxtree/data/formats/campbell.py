"""Campbell Scientific's TOA5 tables."""

import re

from jaxtree.data.parse.sheet import Heading, Sheet, is_value


def heading(rows: list[list[str]]) -> Heading | None:
    """The logger's line, the names, the units, and how each value was processed."""
    for index, cells in enumerate(rows[:5]):
        if cells[0].upper() == "TOA5" and len(rows) > index + 3:
            data = (at for at in range(index + 2, index + 5) if is_value(rows[at % len(rows)][0]))
            if (first := next(data, None)) is not None:
                units = rows[index + 2] if first > index + 2 else None
                return Heading(index + 1, first, units=units)
    return None


def matches(sheet: Sheet) -> bool:
    return bool(re.search(r"(?im)^TOA5\b", sheet.preamble)) or sheet.units[:2] == ["TS", "RN"]
