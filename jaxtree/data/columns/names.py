"""What a column's header says: the quantity, its unit, and which tree or depth it belongs to."""

import re
from dataclasses import dataclass, replace

from jaxtree.data.parse import units
from jaxtree.data.parse.vocabulary import WORDS
from jaxtree.data.quantities import BY_COLUMN, CLEAN_NAME, QUANTITIES, Quantity, form_for

# Lower ranks win where several columns could hold the same quantity.
CHOSEN, CLEAN, DECLARED, NAMED, VAGUE = 0, 10, 11, 20, 30

_EDGE = r"(?:(?<![^\W\d_])|(?![^\W\d_])|(?<=[a-z])(?=[A-Z]))"
_POSITION = re.compile(r"(?i)(?<![\d^])(\d+(?:[.,]\d+)?) ?(cm|m)(?![a-z]|[-^]?\d|/s|[ .]s\^?-1)")
_BRACKETED = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_PLAIN_BRACKETS = str.maketrans("（）［］", "()[]")
# These convert to nothing, so the user is asked and no usual unit is assumed.
_RAW_UNIT = re.compile(r"(?i)bft|beaufort|tips?|pulses|counts")
# Names without a separator, such as AirTC, SlrkW and tmean.
_RUN_ON = re.compile(
    r"(?i)air_?t(?=[cf](?![a-z]))|slr(?=k?w)"
    r"|(?<![a-z])(t|rh|tas|hurs|temp)(?=mean|avg|ave|min|max)|(?<![a-z])(min|max)(?=t\b|temp|rh|rel)"
    r"|(?:psi|wp|ψ)(?=[pm]d(?![a-z]))|(?<![a-z])[pm]d(?=l?wp)"
)
_EXTREME = re.compile(rf"(?<!\d)(?<!\d ){_EDGE}(?i:(min|max)(imum)?){_EDGE}")
#: The times of day at which a pressure chamber is used.
PERIODS = {
    "predawn": re.compile(rf"{_EDGE}(?i:pre[\W_]?dawn|pd){_EDGE}"),
    "midday": re.compile(rf"{_EDGE}(?i:mid[\W_]?day|md|noon){_EDGE}"),
}
#: Ends the name of a column that a clean table carries along, and that must not be read by name.
AS_GIVEN = " (as given)"
_TOKEN = re.compile(r"[^\s_,:]+")
_STATISTIC = re.compile(
    r"(?i)(?<![a-z])(avg|mean|average|ave|tot|total|sum|smp|s_wvt|wvt)(?![a-z])"
)
_WORD = re.compile(r"TM[xn]|[A-Z]+(?![a-z])|[A-Z]?[a-z]+")


@dataclass(frozen=True)
class Meaning:
    """One reading of a column."""

    header: str
    quantity: Quantity
    unit: str | None = None
    label: str = ""
    position: float | None = None
    rank: int = NAMED
    unit_given: bool = False  # by the user, so that it is not doubted
    period: str = ""  # of a water potential: one of PERIODS
    doubt: str = ""  # why its format leaves its unit open
    instant: bool = False  # read at its stamp, whatever that marks for the other columns


def meaning_of(header: str, stated: str = "") -> Meaning | None:
    """The best reading of a header and of the `stated` entry of a units row."""
    if clean := CLEAN_NAME.fullmatch(header):
        quantity = next(BY_COLUMN[name] for name in BY_COLUMN if name.lower() == clean[1].lower())
        position = float(clean[3]) if clean[3] else None
        unit = stated if _is_unit(stated) else quantity.unit
        return Meaning(header, quantity, unit, clean[2] or "", position, CLEAN)
    if header.endswith(AS_GIVEN):
        return None
    name = _RUN_ON.sub(r"\g<0>_", header.translate(_PLAIN_BRACKETS))
    meaning = _extreme(name, stated) or _of_period(name, stated) or _by_name(name, stated)
    return meaning and replace(meaning, header=header)


def in_period(meaning: Meaning, period: str) -> Meaning:
    """A water potential as measured before dawn or at midday."""
    leaf = meaning.quantity.name == "psi_leaf"
    quantity = QUANTITIES[f"psi_{period}"] if leaf else meaning.quantity
    return replace(meaning, quantity=quantity, period=period)


def _extreme(header: str, stated: str) -> Meaning | None:
    end = _EXTREME.search(header)
    mean = _by_name(_EXTREME.sub(" ", header, 1), stated) if end else None
    if not end or not mean:
        return None
    which = end[1].lower()
    if mean.quantity.name == "relative_humidity" and words_of(mean.label) & {"t", "temp"}:
        which = {"min": "max", "max": "min"}[which]  # the air is driest when it is warmest
    extreme = QUANTITIES.get(f"{mean.quantity.name}_{which}")
    return replace(mean, quantity=extreme) if extreme else None


def _of_period(header: str, stated: str) -> Meaning | None:
    """Beside a word such as "predawn", a potential is a leaf's, and so is a column with no name."""
    for period, word in PERIODS.items():
        rest, count = word.subn(" ", header, 1)
        if not count:
            continue
        meaning = _by_name(rest, stated) or _by_name(f"leaf {rest}", stated)
        if meaning is None and (bare := _by_name(f"leaf psi {rest}", stated)) and not bare.label:
            meaning = bare
        if meaning and meaning.quantity.name in ("psi_leaf", "psi_stem"):
            return in_period(meaning, period)
    return None


def _by_name(header: str, stated: str) -> Meaning | None:
    name, position = _without_position(header)
    found = []
    for quantity in QUANTITIES.values():
        for rank, pattern in ((NAMED, quantity.names), (VAGUE, quantity.vague)):
            match = _longest(pattern, name, anchored=rank == VAGUE)
            if match is None:
                continue
            rest = f"{name[: match.start()]} {name[match.end() :]}"
            unit, label = _unit_and_label(rest, stated, quantity)
            # Loggers write a flux both as a mean and as a total, and the mean is the surer.
            totalled = quantity.unit != "mm" and re.search(r"(?i)_tot(al)?\b", header) is not None
            meaning = Meaning(header, quantity, unit, label, position, rank + totalled)
            found.append((len(match[0]), _is_credible(meaning, match[0]), meaning))
    # "Soil water potential" must not pass for soil water when its own reading is ruled out.
    longest = max((length for length, _, _ in found), default=0)
    best = [meaning for length, credible, meaning in found if credible and length == longest]
    return best[0] if len(best) == 1 or (best and len(best[0].header) > 1) else None


def meaning_as(header: str, stated: str, quantity: Quantity) -> Meaning:
    """The reading of a column that the user has declared to be `quantity`."""
    own = meaning_of(header, stated)
    if own and (own.quantity == quantity or own.quantity.kind == quantity.kind is not None):
        return replace(own, quantity=quantity, rank=CHOSEN)
    name, position = _without_position(header.removesuffix(AS_GIVEN))
    unit, label = _unit_and_label(re.sub(r"(?i)water[\W_]*potential", " ", name), stated, quantity)
    return Meaning(header, quantity, unit, label, position, CHOSEN)


def _is_unit(text: str) -> bool:
    return bool(units.readings(text) or _RAW_UNIT.fullmatch(text))


def words_of(text: str) -> set[str]:
    return {word.lower() for word in _WORD.findall(_STATISTIC.sub(" ", text))}


def _longest(pattern: str, name: str, anchored: bool) -> re.Match[str] | None:
    if not pattern:
        return None
    spaced = pattern.replace(" ", r"[\W_]*")
    matches = re.finditer(rf"{_EDGE}(?i:{spaced}){_EDGE}", name)
    if anchored:
        matches = (item for item in matches if words_of(name[: item.start()]) <= WORDS["fillers"])
    return max(matches, key=lambda match: len(match[0]), default=None)


def _without_position(name: str) -> tuple[str, float | None]:
    match = _POSITION.search(name)
    if not match:
        return name, None
    metres = float(match[1].replace(",", ".")) / (100 if match[2].lower() == "cm" else 1)
    return f"{name[: match.start()]} {name[match.end() :]}", metres


def _unit_and_label(rest: str, stated: str, quantity: Quantity) -> tuple[str | None, str]:
    """Split what a header holds beside the quantity's name. An unfitting unit is returned too."""
    rest = _STATISTIC.sub(" ", re.sub(r"(?i)\(LGR S/N.*\)", "", rest))
    unit = None
    for match in _BRACKETED.finditer(rest):
        inner = match[1] or match[2] or ""
        if re.search(r"[^\d\s,.-]", inner) and (_is_unit(inner) or "/" in inner):
            unit, rest = inner, rest.replace(match[0], " ")
            break
    else:
        unit, rest = _trailing_unit(rest, quantity)
    stated = stated.strip().strip("[]").strip()
    if re.search(r"[^\W\d]|%", stated) and (unit is None or _is_unit(stated)):
        unit = stated
    return unit, re.sub(r"[\s_,:()\[\]]+", "_", rest).strip("_.-/")


def _trailing_unit(rest: str, quantity: Quantity) -> tuple[str | None, str]:
    tokens = list(_TOKEN.finditer(rest))
    spans = [(a.start(), b.end()) for i, a in enumerate(tokens) for b in tokens[i : i + 5]]
    spans.sort(key=lambda span: span[0] - span[1])
    for fitting in (True, False):
        for start, end in spans:
            text = rest[start:end].removeprefix("/")
            if text.lower() in ("in", "f") and (quantity.name, text.lower()) not in (
                ("rain", "in"),
                ("air_temperature", "f"),
                ("dew_point", "f"),
            ):
                continue  # "incoming" and "filled", more often than inches and Fahrenheit
            if text[:1].isdigit() or re.search(r"(?i)tree|leaf", text) or not units.readings(text):
                continue
            if quantity.name in ("shortwave", "net_radiation") and text.lower() in ("w", "kw"):
                text += "/m2"  # Campbell's SlrW and SlrkW
            # Short tokens that do not fit are more likely labels ("S1", "B") than wrong units.
            unmistakable = re.fullmatch(r"(?i)mv|lux|mj|\S+/\S+", text)
            if form_for(quantity, text) if fitting else unmistakable:
                return text, f"{rest[:start]} {rest[end:]}"
    return None, rest


def _is_credible(meaning: Meaning, matched: str) -> bool:
    quantity = meaning.quantity
    words = words_of(meaning.label)
    if words & WORDS["about"] or (quantity.kind is None and words & WORDS["not_weather"]):
        return False
    if quantity.name == "granier":
        return meaning.rank < VAGUE or matched.lower() != "dt" or meaning.unit is not None
    fitting = meaning.unit is not None and form_for(quantity, meaning.unit) is not None
    if meaning.rank < VAGUE:
        # A unit that is merely unknown leads to a question; a known wrong one rules the name out.
        return fitting or quantity.kind is not None or not units.readings(meaning.unit or "")
    if meaning.unit is not None and not fitting:
        return False
    if quantity.kind is None and words - WORDS["fillers"]:
        return False
    # "T1" may be a tree, and "P" rain or pressure.
    return fitting or len(matched) > 1 or (matched.lower() == "t" and not meaning.label)
