"""Units as field files spell them. This module reads the spelling; pint does the algebra."""

import functools
import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pint

from jaxtree.data.parse.vocabulary import VOCABULARY

# Loggers ignore case and run symbols together ("umolm-2s-1"), so pint's own parser would take
# "ms-1" for a rate per millisecond and "C" for coulombs.
_SYMBOLS = {symbol: unit for unit, symbols in VOCABULARY["units"].items() for symbol in symbols}
_FACTOR = re.compile(rf"({'|'.join(sorted(_SYMBOLS, key=len, reverse=True))})\^?([-+]?[1-3])?|/")

# "0.1 mm" and "10^-3 kg/s" are units with a factor, but "0.1 m" is a depth.
_SCALED = re.compile(r"[(\[]?(?:(0\.\d*[1-9])|(?:10\^|1e)(-?\d))(?![\d.]) *(?!c?m\W*$)([^\d\s].*)")


@functools.cache
def _registry() -> pint.UnitRegistry:
    return pint.UnitRegistry()


@functools.lru_cache(maxsize=4096)
def readings(text: str) -> tuple[str, ...]:
    """What `text` may mean, in pint's words and likeliest first. Empty if it is no unit.

    Names such as `W_m2` leave the division out, so they get a second reading as a ratio.
    """
    text = _without_factor(text)[1]
    text = "in" if text in ('"', "″") else text
    text = re.sub(r"(?<=[a-z])Per(?=[A-Z])", "/", text).replace("W-h", "W h").replace("mp/h", "mph")
    text = unicodedata.normalize("NFKC", text).lower().replace("**", "^")
    text = text.translate(str.maketrans("μ−–", "u--"))
    text = re.sub(r"(?<![a-z])per(?![a-z])", "/", text)
    text = re.sub(r"h2o|photons?|quanta|sapwood|leaf|tree|[(){}\[\]]", "", text)
    words = re.sub(r"[\s_.*·⋅]+", " ", text).split()
    for unit, pattern in VOCABULARY["whole_units"].items():
        if re.fullmatch(pattern, "".join(words)):
            return (unit,)
    words = ["inhg"] if words == ["in", "hg"] else words
    if not words or any(_FACTOR.sub("", word) for word in words):
        return ()
    factors: list[tuple[str, int]] = []
    divided = False
    for match in _FACTOR.finditer(" ".join(words)):
        if match[0] == "/":
            divided = True
        else:
            power = int(match[2] or 1)
            factors.append((_SYMBOLS[match[1]], -abs(power) if divided else power))
    if not factors or len(factors) > 4:
        return ()
    forms = [factors]
    if len(factors) > 1 and all(power > 0 for _, power in factors):
        forms.append([factors[0], *((unit, -power) for unit, power in factors[1:])])
    if len(words) > 1 and "".join(words) in _SYMBOLS:  # "h Pa"
        forms.append([(_SYMBOLS["".join(words)], 1)])
    return tuple(" * ".join(f"{unit} ** {power}" for unit, power in form) for form in forms)


@functools.lru_cache(maxsize=4096)
def converter(text: str, target: str) -> Callable[[np.ndarray], np.ndarray] | None:
    """The function from values in `text` to values in `target`, or None if they are unlike."""
    if text == target:
        return np.asarray
    goals, factor = readings(target), _without_factor(text)[0]
    if not goals:
        return None
    alike = (item for item in readings(text) if _registry().Unit(item).is_compatible_with(goals[0]))
    if (source := next(alike, None)) is None:
        return None
    return lambda values: _registry().convert(values * factor, source, goals[0])


def _without_factor(text: str) -> tuple[float, str]:
    if match := _SCALED.fullmatch(text):
        return float(match[1] or f"1e{match[2]}"), match[3]
    return 1.0, text
