"""Tables with the trees one below another, and a column that says which tree a row is about."""

import re
import unicodedata
from dataclasses import replace

import pandas as pd

from jaxtree.data.columns.names import Meaning
from jaxtree.data.quantities import TREE_KINDS
from jaxtree.data.wording import counted, listing
from jaxtree.errors import InputError

_TREE_COLUMN = re.compile(
    r"(?i)(tree|plant|pl|baum|individual|sensor)[\W_]*(id|code|no|nr|number|name)?|id"
)
_GROUP_COLUMNS = (re.compile(r"(?i)cohort"), re.compile(r"(?i)(pl_)?species|taxon|spp?"))
_MOST_CELLS = 5 * 10**8


def find_tree_column(table: pd.DataFrame, named: list[str], meanings: list[Meaning]) -> str | None:
    """The column that the user `named`, or else one whose name and values look the part."""
    if named:
        return named[0]
    if not any(meaning.quantity.kind in TREE_KINDS for meaning in meanings):
        return None
    measured = {meaning.header for meaning in meanings}
    for header in table.columns:
        if _TREE_COLUMN.fullmatch(header) and header not in measured:
            count = table[header].nunique()
            whole = table[header].dtype.kind != "f" or not (table[header] % 1 > 0).any()
            if whole and 0 < count <= 1000 and (count < len(table) or header.lower() != "id"):
                return str(header)
    return None


def find_group_column(table: pd.DataFrame, meanings: list[Meaning], stand: bool) -> str | None:
    """The column of cohorts or species, if it tells rows apart or they are a `stand`'s."""
    if not any(x.quantity.kind in (*TREE_KINDS, "stand_transpiration") for x in meanings):
        return None
    found = (name for kind in _GROUP_COLUMNS for name in table if kind.fullmatch(name))
    return next((name for name in found if table[name].nunique() > (not stand)), None)


def plain_text(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip(" .")


def tree_ids(column: pd.Series) -> tuple[pd.Series, list[str]]:
    """The ids as text, with a warning about any that are missing or look like slips of the pen."""
    ids = column.map(lambda tree: f"{tree:.15g}" if isinstance(tree, float) else str(tree))
    ids = ids.where(column.notna().to_numpy(), "unknown")
    spellings: dict[str, list[str]] = {}
    for name in ids.unique():
        spellings.setdefault(plain_text(name), []).append(name)
    alike = [" and ".join(names) for names in spellings.values() if len(names) > 1]
    notes = [f"Warning: {listing(alike, 3)} were taken for different trees."] if alike else []
    if missing := int(column.isna().sum()):
        notes.append(
            f"Warning: {counted(missing, 'row')} without a {column.name} went to 'unknown'."
        )
    return ids, notes


def side_by_side(
    table: pd.DataFrame, tree_column: str, meanings: list[Meaning], are_groups: bool = False
) -> tuple[pd.DataFrame, list[Meaning]]:
    """Give each tree its own columns for what is measured on trees or differs between them."""
    trees = table[tree_column]
    names = list(dict.fromkeys(trees))
    kinds = (*TREE_KINDS, "throughfall", *["stand_transpiration"] * are_groups)
    on_trees = {item.header for item in meanings if item.quantity.kind in kinds}
    if len(names) == 1:
        others = [item for item in meanings if item.header not in on_trees]
        named = [replace(item, label=names[0]) for item in meanings if item.header in on_trees]
        return table, others + named
    if len(names) * table.size > _MOST_CELLS:
        raise InputError(f"{tree_column} names too many trees ({len(names)}). Split the file.")
    table = table.drop(columns=tree_column)
    varying = table.groupby(level=0).nunique().max() > 1
    split = [header for header in table.columns if header in on_trees or varying[header]]
    parts = {
        f"{header}_{tree}": table[header].where((trees == tree).to_numpy()).array
        for header in split
        for tree in names
    }
    wide = pd.concat([table.drop(columns=split), pd.DataFrame(parts, table.index)], axis=1)
    spread = [item for item in meanings if item.header not in split]
    spread += [
        replace(item, header=f"{item.header}_{tree}", label=tree)
        for item in meanings
        if item.header in split
        for tree in names
    ]
    return wide, spread
