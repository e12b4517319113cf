"""What the lines above a table say of its site."""

import re
from collections.abc import Sequence

from jaxtree.data.parse.numbers import looks_numeric, number_in
from jaxtree.data.record import Site

_VALUE = r"\s*([(\[][^)\]]*[)\]])?[\s:=]*([-+−]?\d+(?:[.,]\d+)?)(?![\d.,]*\s*°\s*\d)\s*°?\s*(\w*)"
_FACTS = {
    "latitude": ("lat(?:itude)?", -90, 90),
    "longitude": ("lon(?:g|gitude)?", -180, 180),
    "elevation": ("elev(?:ation)?|alti(?:tude)?", -450, 6500),
}


def named_values(rows: Sequence[Sequence[str]]) -> dict[str, str]:
    """Values by their names in lower case, from a row of names above a row of values."""
    return dict(zip(map(str.lower, rows[0]), rows[1], strict=False)) if len(rows) > 1 else {}


def stated_site(rows: Sequence[Sequence[str]]) -> Site:
    """The place in lines such as `Latitude: 47.5 N`, or in a row of names above one of values."""
    lines = [" ".join(cells) for cells in rows]
    for index, cells in enumerate(rows):
        if sum(map(bool, cells)) > 2 and not any(map(looks_numeric, cells)):
            lines += map(" ".join, named_values(rows[index:]).items())
    place: dict = {}
    for fact, (name, low, high) in _FACTS.items():
        pattern = re.compile(rf"(?i)(?<![a-z])(?:{name}){_VALUE}")
        found = next(filter(None, map(pattern.search, lines)), None)
        if found and (value := number_in(found[2])) is not None:
            words = set(re.findall(r"[a-z]+", f"{found[1]} {found[3]}".lower()))
            if fact == "elevation":
                value *= 0.3048 if words & {"ft", "feet"} else 1
            elif words & {"s", "w", "south", "west"}:
                value = -abs(value)
            place[fact] = value if low <= value <= high else None
    return Site(**place)
