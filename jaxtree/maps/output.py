"""From the blocks' records to a dataset that follows the CF conventions, and to its file."""

import itertools
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask
import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from jaxtree.errors import InputError
from jaxtree.io.files import refuse_overwrite, writing
from jaxtree.io.formats import MAP
from jaxtree.io.netcdf import with_conventions, write_netcdf
from jaxtree.io.staging import NEW, OLD, move_together, stage
from jaxtree.io.store import Store
from jaxtree.maps.block import CAUSES, Status
from jaxtree.maps.grid import Grid, opened
from jaxtree.sites.outcomes import DATE, DATES

#: Each quantity's meaning and unit.
QUANTITIES = {
    "sap_flow_kg": ("sap flow of one tree", "kg"),
    "transpiration_mm": ("transpiration", "mm"),
    "psi_predawn_MPa": ("lowest leaf potential before dawn", "MPa"),
    "psi_midday_MPa": ("lowest leaf potential at midday", "MPa"),
    "conductivity_loss_pct": ("largest loss of conductivity", "percent"),
    "safety_margin_MPa": ("least margin of the xylem above P50", "MPa"),
    "growth_mm": ("growth in diameter", "mm"),
    "water_deficit_mm": ("largest shrinkage that lasts a night", "mm"),
    "shut_days": ("number of days with shut stomata", "1"),
    "failure_chance": ("chance of death by the end of the year", "1"),
    DATE: ("median date of the deaths so far", "d"),
    "failure_risk": ("smooth measure of how near death is, which comes at 0.5", "1"),
    "weather_filled_pct": ("share of the weather that was filled in", "percent"),
    "rain_filled_pct": ("share of the rain that was missing, and taken as none", "percent"),
    "leaf_area_index": ("leaf area index in summer, without any scenario", "1"),
}
DECODING: Any = {
    "decode_times": xr.coders.CFDatetimeCoder(time_unit="s"),
    "decode_timedelta": False,
}
_PER = dict(zip(CAUSES, ("K-1", "percent-1", "percent-1"), strict=True))
_POSITIONS = {"lat": ("latitude", "degrees_north"), "lon": ("longitude", "degrees_east")}


def assembled(
    store: Store, fields: np.dtype, grid: Grid, cells: int, dates: pd.DatetimeIndex, about: Any
) -> xr.Dataset:
    """The whole map, whose values stay in the `store` until they are asked for."""
    sizes = [np.diff(edges) for edges in grid.cuts(cells)]
    parts = np.empty([*map(len, sizes)], object)
    shapes = itertools.product(*(x.tolist() for x in sizes))
    for number, shape in enumerate(shapes):
        parts.flat[number] = dask.delayed(_loaded)(store, number, fields, shape), shape
    years, days = np.unique(dates.year.to_numpy("i4"), return_counts=True)
    dataset = grid.frame.copy().assign_coords(year=years)
    mapping = dict(zip(["grid_mapping"], grid.frame.data_vars, strict=False))
    for name in fields.names or ():
        kind, over = fields[name], ("year",) * fields[name].ndim
        arrays = np.empty(parts.shape, object)
        for index, (part, shape) in np.ndenumerate(parts):
            arrays[index] = dask.array.from_delayed(part[name], (*kind.shape, *shape), kind.base)
        values = dask.array.block(arrays.tolist())
        dataset[name] = (*over, *grid.dims), values, _attributes(name, dates[0]) | mapping
    dataset["days"] = "year", days.astype("i4"), {"long_name": "number of days that were run"}
    for key, variable in grid.frame.variables.items():
        own = dataset.variables[key]
        own.attrs, own.encoding = {n: x for n, x in variable.attrs.items() if n != "bounds"}, {}
        if position := _POSITIONS.get(str(key).lower()[:3]):
            own.attrs |= dict(zip(("standard_name", "units"), position, strict=True))
    dataset = xr.decode_cf(dataset, **DECODING)
    for key in dataset.keys() & DATES:
        dataset[key].encoding |= {"dtype": "f4", "_FillValue": np.nan}
    dataset.attrs = {MAP.marker: np.int32(MAP.version), **about}
    return with_conventions(dataset, "Water use and drought stress of trees, simulated by jaxtree")


def _loaded(store: Store, number: int, fields: np.dtype, shape: Sequence[int]) -> dict[str, Any]:
    if (records := store.load(number)) is None:
        raise InputError(f"A block is missing from {store.folder}. Repeat the map to run it again.")
    blank, found = np.zeros(len(records), fields), {}
    for name in fields.names or ():
        values = records[name] if name in (records.dtype.names or ()) else blank[name] + np.nan
        found[name] = values.T.reshape(*fields[name].shape, *shape)
    return found


def _attributes(name: str, first: pd.Timestamp) -> dict[str, Any]:
    if name == "status":
        meanings = " ".join(x.name.lower() for x in Status)
        return {"flag_values": np.array([*Status], np.int8), "flag_meanings": meanings}
    if name.startswith("d_"):
        quantity, _, cause = name[2:].rpartition("_d_")
        meaning, unit = QUANTITIES[quantity]
        meaning = f"derivative by {cause.replace('_', ' ')} of the {meaning}"
        return {"long_name": meaning, "units": f"{unit} {_PER[cause]}"}
    plain = name.removeprefix("change_")
    meaning, unit = QUANTITIES[plain.replace("_lower_", "_").replace("_upper_", "_")]
    meaning = f"scenario less baseline: {meaning}" if plain != name else meaning
    ends = [f", {end} end of its 95% interval" for end in ("lower", "upper") if f"_{end}_" in name]
    found = {"long_name": meaning + "".join(ends), "units": unit}
    when = {"units": f"days since {first:%Y-%m-%d}", "calendar": "proleptic_gregorian"}
    return found | (when if name in DATES else {})


def check_target(path: Path, inputs: Sequence[Any]) -> None:
    if path.suffix.lower() not in (".nc", ".zarr"):
        raise InputError(f"Cannot tell what to write to {path}. End its name in .nc or .zarr.")
    refuse_overwrite(path, [x for x in inputs if Path(x).suffix or not _is_map(path)])
    if path.is_dir() and not _is_map(path):
        raise InputError(
            f"{path} is a folder, and no map that jaxtree wrote. Choose another --out."
        )


def _is_map(path: Path) -> bool:
    try:
        with next(opened(path))[1] as dataset:
            return MAP.marker in dataset.attrs
    except InputError:
        return False


def write_map(dataset: xr.Dataset, path: Path) -> None:
    """Atomically, and a block at a time."""
    with dask.config.set(scheduler="synchronous"), warnings.catch_warnings(action="ignore"):
        if path.suffix.lower() == ".nc":
            return write_netcdf(dataset, path)
        even = {dim: max(sizes) for dim, sizes in dataset.chunksizes.items()}
        with writing(path), stage(path.parent) as place:
            dataset.chunk(even).to_zarr(place / NEW)
            move_together([(path, place / OLD)] * path.exists() + [(place / NEW, path)])
