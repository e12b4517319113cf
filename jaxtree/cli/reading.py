"""The options that say how to read field files, shared by every command that reads them."""

import argparse
from typing import Any

from jaxtree.cli import flags
from jaxtree.errors import InputError

# Each flag's placeholder and help. jaxtree.data.options checks the values, for Python too.
_FILES = {
    "config": ("FILE", "a TOML file of these options, with sections for single files and trees"),
    "timezone": ("ZONE", "the clock of files that state none: UTC+1, or Europe/Zurich"),
    "date_order": ("ORDER", "dmy, mdy or ymd, where the dates leave it open"),
    "stamp": ("WHEN", "start, middle or end: the moment of its interval that a time marks"),
    "decimal": ("MARK", "the decimal mark, . or ,"),
    "encoding": ("NAME", "the text encoding, such as cp1250"),
    "sheet": ("NAME", "the one sheet of a workbook to read"),
    "site": ("CODE", "the SAPFLUXNET site or the station, where there are several"),
    "sap_basis": ("AREA", "sapwood or leaf: what a sap flux per area refers to"),
    "tree_id": ("ID", "the tree that all the sensors are on"),
}
_SIZES = {
    "species": ("NAME", "the tree's species, such as 'Picea abies'"),
    "height": ("M", "its height in m"),
    "diameter": ("CM", "its diameter at breast height in cm"),
    "sapwood_area": ("CM2", "its sapwood area in cm²"),
    "sapwood_depth": ("CM", "or the sapwood's depth in cm"),
    "leaf_area": ("M2", "its leaf area in m²"),
    "bark_thickness": ("MM", "its bark thickness in mm"),
    "sensor_height": ("M", "the height of the sap-flow sensor in m"),
    "latitude": ("DEGREES", "degrees north"),
    "longitude": ("DEGREES", "degrees east"),
    "elevation": ("M", "metres above sea level"),
    "soil_texture": ("CLASS", "the USDA class, such as 'sandy loam'"),
    "soil_depth": ("M", "the soil's depth in m"),
    "leaf_area_index": ("LAI", "the stand's leaf area in m² per m² of ground"),
    "soil_layers": ("FILE", "from the top: thickness_m, sand_pct, clay_pct and stones_pct"),
    "inventory": ("FILE", "cohorts or single trees, which are then run as one stand"),
    "plot_area": ("M2", "that of each plot, if the inventory is a list of trees"),
}
_SIGNALS = {
    "zero_flow": ("RULE", "moving-window (the default), predawn, double-regression or weather"),
    "zero_flow_nights": ("N", "the nights that it looks back over (default: 7)"),
    "calibration": ("NAME|A,B", "granier (the default), flo, peters, or a K^b in cm³/cm²/h"),
    "damping": ("PERCENT", "the share of K that wound tissue has taken"),
    "probe_length": ("MM", "corrects for the part of a probe that is beyond the sapwood"),
    "radial_profile": ("KIND", "conifer or broadleaf: corrects for slower sap further in"),
    "wound": ("MM", "the width of a heat-ratio probe's wound"),
    "probe_spacing": ("MM", "from its heater to each needle: 5 or 6"),
    "wood_density": ("KG_M3", "the sapwood's dry mass over its fresh volume"),
    "wood_moisture": ("PERCENT", "its water over its dry mass"),
}
SIZING = tuple(x for x in _SIZES | _SIGNALS if x not in ("latitude", "longitude", "elevation"))


def add_reading_options(
    parser: argparse.ArgumentParser, *, joining: bool = True, sizing: bool = True
) -> None:
    """Add the flags, less `--max-gap` without `joining`. Without `sizing`, hide `SIZING`."""
    files = parser.add_argument_group("reading files", "Needed only where a file does not say.")
    files.add_argument(
        "--column",
        action="append",
        metavar="QUANTITY=NAME",
        help="which column is which, such as air_temperature=T2 or 'granier=probe*'",
    )
    files.add_argument(
        "--unit",
        action="append",
        metavar="NAME=UNIT",
        help="the unit of a column or of a quantity, such as vpd=hPa",
    )
    files.add_argument("--missing", action="append", metavar="MARK", help="a missing-value mark")
    files.add_argument(
        "--drop-flagged",
        action="store_true",
        default=None,
        help="leave out values that SAPFLUXNET or NEON flag as suspect",
    )
    if joining:
        files.add_argument(
            "--max-gap",
            metavar="LENGTH",
            help="the longest gap in radiation or VPD to fill (default: any; 7d in a simulation)",
        )
    sizes = parser.add_argument_group(
        "tree and site", "A unit may follow, as in --elevation 1.3km."
    )
    signals = parser.add_argument_group("raw signals of sap-flow probes")
    for group, described in ((files, _FILES), (sizes, _SIZES), (signals, _SIGNALS)):
        for name, (placeholder, text) in described.items():
            text = text if sizing or name not in SIZING else argparse.SUPPRESS
            group.add_argument("--" + name.replace("_", "-"), metavar=placeholder, help=text)


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, as keywords for `read` and `read_season`."""
    names = (*_FILES, *_SIZES, *_SIGNALS, "missing", "drop_flagged", "max_gap")
    options: dict[str, Any] = {name: getattr(arguments, name, None) for name in names}
    if arguments.column:
        options["column"] = {}
        for quantity, name in flags.pairs("--column", "QUANTITY=NAME", arguments.column):
            options["column"].setdefault(quantity, []).append(name)
    if arguments.unit:
        options["unit"] = {}
        for name, unit in flags.pairs("--unit", "NAME=UNIT", arguments.unit):
            if options["unit"].setdefault(name, unit) != unit:
                raise InputError(f"--unit gives {name} two units. Keep one.")
    return {name: value for name, value in options.items() if value is not None}
