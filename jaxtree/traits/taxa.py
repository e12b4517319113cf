"""Names of plants as people write them, each as a taxon and those that contain it.

`common_names.csv` is model-labelled, from general botany.
"""

import csv
import functools
import re
import unicodedata
from collections.abc import Iterable
from importlib import resources

TYPES = ("conifer", "broadleaf", "tree")

_RANKS = {
    **dict.fromkeys(("subsp", "ssp", "subspecies"), "subsp."),
    **dict.fromkeys(("var", "variety"), "var."),
    **dict.fromkeys(("f", "fo", "forma"), "f."),
}
_UNIDENTIFIED = ("sp", "spp", "spec", "species", "cf", "aff", "hybrid")
_IN_AUTHORS = "and auct da de del den der di du emend et al ex fil in la le non sensu van von"
_WORD = re.compile(r"[^\W\d_]+(?:-[^\W\d_]+)*\.?")
_AUTHORS_AND_SIGNS = re.compile(r"\((?:[^a-z)]|syn)[^)]*\)|, *\d{4}|[,&()]")
_CULTIVAR = re.compile(r"""(?<!\w)['"‘’“](.+)['"’”]|\b(?:cv|cultivar|clone)\b\.? *(.+)""", re.I)


def key(taxon: str) -> str:
    """What spellings of one taxon share. The sign in `Populus × canadensis` is optional."""
    return re.sub(r"^× |^(\S+ )× (?=[^A-Z])", r"\1", taxon).casefold()


@functools.cache
def common_names() -> dict[str, str]:
    """Latin names by English ones."""
    with resources.files(__package__).joinpath("common_names.csv").open(encoding="utf-8") as file:
        return {
            name: taxon for taxon, names in [*csv.reader(file)][1:] for name in names.split(";")
        }


def from_common(name: str) -> str | None:
    """The Latin name of `Norway spruce`, `Douglas-fir` or `olive tree`."""
    letters = _letters(re.sub(r"\(.*\)", "", name))
    return _by_letters().get(letters) or _by_letters().get(letters.removesuffix("tree"))


@functools.cache
def _by_letters() -> dict[str, str]:
    pairs = (*common_names().items(), *zip(TYPES, TYPES, strict=True))
    return {_letters(name): taxon for name, taxon in pairs}


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def expansions(taxon: str, known: Iterable[str]) -> list[str]:
    """The species among `known` that `P. nigra` may stand for."""
    start, _, epithet = taxon.partition(". ")
    pairs = (each.partition(" ") for each in known)
    return sorted({f"{g} {e}" for g, _, e in pairs if e and e == epithet and g.startswith(start)})


def lineage(name: str) -> list[str]:
    """A Latin name without its authors, and then each taxon that contains it.

    Example:
        >>> lineage("pinus nigra J.F.Arnold ssp. laricio Maire")
        ['Pinus nigra subsp. laricio', 'Pinus nigra', 'Pinus']
    """
    text = " ".join(unicodedata.normalize("NFKC", name).replace("_", " ").split())
    if text.casefold() in TYPES:
        return [text.casefold()]
    cultivars = []
    if match := _CULTIVAR.search(text):
        cultivars = [(match[1] or match[2]).strip("'\"‘’“” ")]
    latin = _AUTHORS_AND_SIGNS.sub(" ", text[: match.start() if match else None])
    words = re.sub(r"\.(?=[^\W\d])", ". ", latin).replace("×", " × ").split()
    words = ["×" if word in ("x", "X") else word for word in words]
    sign = ["×"] if words[:1] == ["×"] else []  # of a cross between genera
    if not (words := words[len(sign) :]) or not _WORD.fullmatch(words[0]):
        return [text]
    genus, rest = words[0].rstrip(".").capitalize(), words[1:]
    # "Pic. abies" is abbreviated, but R's "Acer.rubrum" is not.
    short = words[0].endswith(".") and (len(genus) < 4 or f"{words[0]} " in latin)
    genus += "." * (bool(rest) and (short or len(genus) == 1))
    found = [" ".join([*sign, genus])]
    if "×" in rest[1:]:
        return _cross(genus, rest, cultivars)
    if rest and rest[0].rstrip(".").lower() in _UNIDENTIFIED:
        mark = re.sub(r"^sp\w*", "sp", rest[0].rstrip(".").lower())
        found.append(" ".join([genus, mark + "." * (mark != "hybrid"), *rest[1:]]))
    elif rest not in ([], ["L."], ["Mill."]):
        length = 1 + (rest[0] == "×")
        found.append(" ".join([found[0], *(word.rstrip(".").lower() for word in rest[:length])]))
        for part in _below_species(rest[length:]):
            found.append(f"{found[-1]} {part}")
    found += [f"{found[-1]} '{cultivar}'" for cultivar in cultivars]
    return found[::-1]


def _cross(genus: str, words: list[str], cultivars: list[str]) -> list[str]:
    """`Populus tremula × P. alba` lies in the genus of its parents, and in neither species."""
    parents: list[str] = []
    for text in " ".join(words).split("×"):
        first, *more = text.split() or [""]
        named = bool(parents and more and (first[0].isupper() or genus.lower() == first))
        same = not named or genus.lower().startswith(first.rstrip(".").lower())
        parents.append(lineage(text if not same else " ".join([genus, *text.split()[named:]]))[0])
    name = " × ".join([parents[0], *(each.removeprefix(f"{genus} ") for each in parents[1:])])
    within = all(each.split()[0] == genus for each in parents)
    return [*(f"{name} '{cultivar}'" for cultivar in cultivars), name, *[genus] * within]


def _below_species(words: list[str]) -> list[str]:
    """The subspecies, variety and the like among the words after an epithet. Authors are not."""
    found, rank = [], None
    for word in words:
        plain = word.rstrip(".").lower()
        if plain in _RANKS and word not in ("F.", "F"):
            rank = _RANKS[plain]
        elif any(map(str.isdigit, word)):
            found.append(f"'{word}'")  # a clone's or a provenance's number
        elif plain in _IN_AUTHORS.split():
            rank = None
        elif word.islower() or rank not in (None, "f."):  # "Hook. f." is an author, and no form
            found.append(f"{rank or 'subsp.'} {plain}")
            rank = None
    return found
