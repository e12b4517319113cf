"""SAPFLUXNET's site folders (Poyatos et al. 2021): data, flags and metadata in separate files."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePath

import numpy as np
import pandas as pd

from jaxtree.data.options import Options
from jaxtree.data.parse.numbers import is_missing, loose_numbers
from jaxtree.data.parse.sheet import Column, Sheet
from jaxtree.data.parse.sources import File, files_at, on_disk
from jaxtree.data.parse.text import text_cells, text_sheet
from jaxtree.data.parse.vocabulary import VOCABULARY
from jaxtree.data.quantities import QUANTITIES, form_for
from jaxtree.data.record import SOIL_TEXTURES, Cohort, Site, TreeSize, cross_section, mean_diameter
from jaxtree.data.wording import listing
from jaxtree.errors import InputError, unknown

_FILE = re.compile(
    r"(?i)(.+)_((?:env|sapf)_(?:data|flags)|(?:site|stand|species|plant|env)_md)\.csv"
)
_TREE, _STAND = VOCABULARY["sapfluxnet"]["tree"], VOCABULARY["sapfluxnet"]["stand"]
# Sap flux peaks at 1 to 100 cm³/cm²/h of sapwood, and below 0.1 per leaf area.
_LEAF_PEAK = 0.2
_MEAN_SIZES = ("height", "diameter")
_LABELS = ("pl_treatment", "pl_social", "pl_sens_meth")
_IRRIGATED = re.compile(r"(?i)^(?!.*\b(pre|post|before|after|non?|not|without|un)\W*irrig).*irrig")

Entry = dict[str, str]


def _part(name: str) -> tuple[str, str]:
    """The site code and the part (`env_data`, `plant_md`, ...) that a file's name gives."""
    match = _FILE.fullmatch(name)
    return (match[1], match[2].lower()) if match else ("", "")


def select(files: list[File], options: Options) -> list[File]:
    """The files of one site, out of a folder that may hold the whole database."""
    wanted = options.site
    codes = sorted({_part(file.name)[0] for file in files} - {""})
    if codes and wanted is not None:
        options.used.add("site")
        if wanted not in codes:
            raise unknown("site", wanted, codes)
        files = [file for file in files if _part(file.name)[0] == wanted]
    elif len(codes) > 1:
        raise InputError(f"There are {len(codes)} sites here ({listing(codes)}). Give --site CODE.")
    levels = sorted({PurePath(file.location).parent for file in files if _part(file.name)[0]})
    if len(levels) > 1:
        level = next((item for item in levels if item.name == "plant"), levels[0])
        files = [file for file in files if PurePath(file.location).parent == level]
    return files


def beside(path: Path) -> list[Path]:
    code, _ = _part(path.name)
    near = path.parent.iterdir() if code else ()
    return [item for item in near if item.name.startswith(f"{code}_") and item.is_file()]


def matches(sheet: Sheet) -> bool:
    named = _part(sheet.name)[1].endswith("data") and sheet.has("timestamp")
    return named or sheet.has("timestamp", "solar_timestamp")


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    (code, part), folder = _part(sheet.name), PurePath(sheet.location).parent
    if part.endswith("flags"):
        sheet.declared.clear()
        return
    near = [file for file in companions if code and _part(file.name)[0] == code]
    parts = {_part(item.name)[1]: item for item in near if PurePath(item.location).parent == folder}
    site, stand, weather = (
        (_entries(parts.get(name)) or [{}])[0] for name in ("site_md", "stand_md", "env_md")
    )
    for header, column in sheet.declared.items():
        if depth := _number(weather, f"env_{header.lower()}_depth", 1e-2):
            sheet.declared[header] = column._replace(position=abs(depth))
    plants = {entry.get("pl_code", ""): entry for entry in _entries(parts.get("plant_md"))}
    trees = {name: plants.get(name, {}) for name in sheet.headers if _is_tree(name, plants)}
    units = {tree: plant.get("pl_sap_units", "").strip("“”") for tree, plant in trees.items()}
    sheet.declared |= {tree: Column("sap_flow", unit or None, tree) for tree, unit in units.items()}
    species = {entry.get("sp_name"): entry for entry in _entries(parts.get("species_md"))}
    sheet.trees = {tree: _size(plant, species) for tree, plant in (trees or plants).items()}
    sheet.site, sheet.sap_basis = _site(code or None, site, stand), _level(sheet, units)
    if any(_IRRIGATED.match(plant.get("pl_treatment", "")) for plant in plants.values()):
        sheet.site = replace(sheet.site, irrigated=True)
    sheet.flagged = _flagged(sheet, parts.get(part.replace("data", "flags")))


def inventory(path: Path) -> tuple[dict[str, Cohort], Site, tuple[Path, ...], list[str]] | None:
    """A cohort for each species, by its share of the basal area, if `path` is of this database.

    Also returns the stand, the files that were read, and notes.
    """
    paths = (*beside(path),) if path.is_file() else ()
    if not (paths or path.is_dir() or path.suffix.lower() == ".zip"):
        return None
    files = select([*map(on_disk, paths)] or files_at(path)[0], Options())
    parts = {_part(file.name)[1]: file for file in files}
    if not (species := _entries(parts.get("species_md"))):
        raise InputError(f"{path} has no *_species_md.csv. Give a site of SAPFLUXNET, or a table.")
    stand = _site(None, {}, (_entries(parts.get("stand_md")) or [{}])[0])
    habits, name = {x.get("sp_name"): x for x in species}, parts["species_md"].name
    measured = [_size(plant, habits) for plant in _entries(parts.get("plant_md"))]
    shares = [
        _number(entry, "sp_basal_area_perc") or 100.0 * (len(species) == 1) for entry in species
    ]
    for line, (entry, share) in enumerate(zip(species, shares, strict=True), 2):
        if share <= 0 or "sp_name" not in entry:
            raise InputError(f"{name}, line {line} lacks sp_name or sp_basal_area_perc. Add it.")
    cohorts, basal, stems = {}, stand.basal_area, stand.stem_density
    for entry, share in zip(species, np.divide(shares, sum(shares)).tolist(), strict=True):
        own = [tree for tree in measured if tree.species == entry["sp_name"]]
        heights, diameters = ([*filter(None, (getattr(x, n) for x in own))] for n in _MEAN_SIZES)
        diameter = float(np.mean(np.square(diameters)) ** 0.5) if diameters else None
        if basal and stems:
            diameter = mean_diameter(basal, stems)
        count = share * basal / 1e4 / cross_section(diameter) if basal and diameter else None
        height = float(np.mean(heights)) if heights else stand.stand_height
        size = replace(
            _size({"pl_species": entry["sp_name"]}, habits), height=height, diameter=diameter
        )
        count = count or (stems and share * stems / 1e4)
        cohorts[entry["sp_name"]] = Cohort(size, count, None, share * (basal or 1.0) / 1e4)
    notes = [f"{name}: an inventory of {listing(cohorts, 9)}, by their shares of the basal area."]
    if abs(sum(shares) - 100) > 1:
        notes.append(f"  Warning: those add up to {sum(shares):g}%, and stand for all the trees.")
    return cohorts, replace(stand, credit=None), paths or (path,), notes


def _is_tree(header: str, plants: dict[str, Entry]) -> bool:
    return header in plants or re.search(r"_J[stl]_\d+$", header) is not None


def _level(sheet: Sheet, units: dict[str, str]) -> str | None:
    """Sapwood and leaf level share one unit, so the folder's name or the values must tell."""
    forms = {tree: form_for(QUANTITIES["sap_flow"], unit) for tree, unit in units.items()}
    per_area = [tree for tree, form in forms.items() if form and form.per_area]
    if not per_area:
        return None
    for folder in reversed(PurePath(sheet.location).parts[-3:-1]):
        if folder.lower() in ("sapwood", "leaf"):
            return folder.lower()
    values = np.concatenate([sheet.numbers(tree) for tree in per_area])
    values = values[np.isfinite(values)]
    if not len(values):
        return None
    return "leaf" if np.quantile(values, 0.99) < _LEAF_PEAK else "sapwood"


def _flagged(sheet: Sheet, file: File | None) -> dict[str, np.ndarray]:
    """The rows that the database warns of as outliers or as out of range."""
    if file is None:
        return {}
    flags = text_sheet(file)
    stamps = pd.Index(sheet.cells[0].astype(object))
    warned = {
        header: flags.cells[0][np.strings.find(cells, "_WARN") >= 0].astype(object)
        for header, cells in zip(flags.headers, flags.cells, strict=True)
    }
    clear = np.zeros(len(stamps), bool)
    return {name: stamps.isin(times) if len(times) else clear for name, times in warned.items()}


def _entries(file: File | None) -> list[Entry]:
    """The rows of a metadata file, without their missing values."""
    if file is None:
        return []
    rows = text_cells(file)
    return [
        {
            key.strip().lower(): value.strip()
            for key, value in zip(rows[0], cells, strict=False)
            if not is_missing(value)
        }
        for cells in rows[1:]
    ]


def _number(entry: Entry, key: str, factor: float = 1.0) -> float | None:
    value = loose_numbers(np.array([entry.get(key, "")], "T"))[0]
    return float(f"{value * factor:.12g}") if np.isfinite(value) else None


def _sizes(entry: Entry, variables: dict[str, tuple[str, float]]) -> dict:
    """The positive measures in `entry`. Contributors sometimes enter zero for unknown."""
    numbers = {name: _number(entry, *variable) for name, variable in variables.items()}
    return {name: value for name, value in numbers.items() if value and value > 0}


def _size(plant: Entry, species: dict[str | None, Entry]) -> TreeSize:
    name = plant.get("pl_species")
    habit = species.get(name, {}).get("sp_leaf_habit", "").replace("marcescent", "cold deciduous")
    labels = {key.removeprefix("pl_"): plant[key] for key in _LABELS if key in plant}
    size = TreeSize(species=name, leaf_habit=habit or None, labels=labels, **_sizes(plant, _TREE))
    return size.with_sapwood()


def _site(code: str | None, site: Entry, stand: Entry) -> Site:
    people = []
    for role in ("contact", "addcontr"):
        name = " ".join(site.get(f"si_{role}_{part}", "") for part in ("firstname", "lastname"))
        institution = site.get(f"si_{role}_institution")
        if name.strip():
            people.append(name.strip() + (f" ({institution})" if institution else ""))
    textures = (stand.get(key, "").lower() for key in ("st_usda_soil_texture", "st_soil_texture"))
    place = Site(
        name=site.get("si_code", code),
        latitude=_number(site, "si_lat"),
        longitude=_number(site, "si_long"),
        elevation=_number(site, "si_elev"),
        soil_texture=next((texture for texture in textures if texture in SOIL_TEXTURES), None),
        irrigated=bool(_IRRIGATED.match(stand.get("st_treatment", ""))) or None,
        credit="; ".join([*people, "SAPFLUXNET (Poyatos et al. 2021)"]),
    )
    return replace(place, **_sizes(stand, _STAND))
