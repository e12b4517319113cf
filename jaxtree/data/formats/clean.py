"""jaxtree's own tables: what `convert` and `simulate` write."""

from jaxtree.data.parse.sheet import Sheet
from jaxtree.data.quantities import CLEAN_NAME


def matches(sheet: Sheet) -> bool:
    return sheet.has("time") and any(map(CLEAN_NAME.fullmatch, sheet.headers))
