"""Numbers from text: decimal marks, digit groups and the marks of missing values."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtree.data.parse.vocabulary import VOCABULARY

TEXT = np.dtypes.StringDType()

_MISSING_WORDS = frozenset(VOCABULARY["missing"]["words"])
_NUMERIC = re.compile(r"[-+−]?(\d[\d.,'’]*( \d{3}[\d.,]*)*|[.,]\d+)([eE][-+]?\d+)? ?%?")
_PLAIN_FORMS = str.maketrans("\u00a0\u202f\u2009−－．，０１２３４５６７８９", "   --.,0123456789")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+(?:[{mark}]\d*)?"
_PLAIN = r"[-+]?(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eE][-+]?\d+)?"
_PATTERNS = {
    mark: re.compile(f"{_PLAIN}|{_GROUPED}".format(mark=mark, group=group))
    for mark, group in (".,", ",.")
}


class Numbers(NamedTuple):
    values: np.ndarray
    unreadable: np.ndarray  # a mask of the cells that are neither a number nor a missing mark

    @property
    def mostly_text(self) -> bool:
        return bool(self.unreadable.sum() > np.isfinite(self.values).sum())


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING_WORDS


def looks_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell.translate(_PLAIN_FORMS)) is not None


def decimal_marks(columns: Iterable[np.ndarray]) -> set[str]:
    """The decimal marks that the cells prove: `1,5` proves a comma, but `1,500` proves nothing."""
    marks = set()
    for cells in columns:
        if cells.dtype != TEXT:
            continue
        for mark, other in (".,", ",."):
            marked = cells[np.strings.find(cells, mark) >= 0]
            spread = marked[:: len(marked) // 200 + 1].tolist()
            if any(
                _number(cell, mark) is not None and _number(cell, other) is None for cell in spread
            ):
                marks.add(mark)
    return marks


def parse_numbers(cells: np.ndarray, mark: str = ".", missing: Iterable[str] = ()) -> Numbers:
    """The value of each cell, NaN where it is missing or unreadable."""
    missing = tuple(missing)
    unreadable = np.zeros(len(cells), bool)
    values = _plain_numbers(cells, mark)
    if values is None:
        codes, texts = pd.factorize(cells.astype(object))
        parsed = [_number(text, mark) for text in texts]
        values = np.array(parsed, float)[codes]
        words = np.array([is_missing(text) or text in missing for text in texts], bool)
        unreadable = np.isnan(values) & ~words[codes]
    marks = [
        *VOCABULARY["missing"]["numbers"],
        *(_number(text.replace(",", "."), ".") for text in missing),
    ]
    values[np.isin(values, np.array(marks, float)) | (np.abs(values) > 1e30)] = np.nan
    return Numbers(values, unreadable)


def loose_numbers(cells: np.ndarray) -> np.ndarray:
    """The values of one column, with the decimal mark that it shows itself."""
    return parse_numbers(cells, "," if decimal_marks([cells]) == {","} else ".").values


def number_in(text: str) -> float | None:
    """The value of a lone cell, such as a latitude, whose comma can only mark decimals."""
    value = parse_numbers(np.array([text.strip().replace(",", ".")], TEXT)).values[0]
    return float(value) if np.isfinite(value) else None


def _plain_numbers(cells: np.ndarray, mark: str) -> np.ndarray | None:
    """The fast way, for columns with nothing in them but numbers and the commonest blanks."""
    if cells.dtype != TEXT:
        return cells.astype(float)
    # Python would read the name "1_2" as twelve.
    if (np.strings.find(cells, "_") >= 0).any():
        return None
    if mark == ",":
        if (np.strings.find(cells, ".") >= 0).any():
            return None
        cells = np.strings.replace(cells, ",", ".")
    present = (cells != "") & (cells != "NA")
    values = np.full(len(cells), np.nan)
    try:
        values[present] = cells[present].astype(float)
    except ValueError:
        return None
    return values


def _number(cell: str, mark: str) -> float | None:
    cell = cell.translate(_PLAIN_FORMS).removeprefix("'").removesuffix("%").strip()
    if not _PATTERNS[mark].fullmatch(cell):
        return None
    return float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
