"""Sheets from NetCDF files and xarray datasets, by the CF conventions."""

import json
import re
import shutil
import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtree.data.parse.frames import from_frame
from jaxtree.data.parse.grids import nearest_cell
from jaxtree.data.parse.sheet import NoTable, Sheet
from jaxtree.data.parse.sources import File, check_size, damaged
from jaxtree.data.record import Site, Stamp, TreeSize
from jaxtree.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

#: The NetCDF attribute that holds the site and the trees' sizes, and the one for a column's name.
FACTS_ATTRIBUTE, NAME_ATTRIBUTE = "jaxtree_facts", "original_name"

_LOCATION = {"lat": "latitude", "lon": "longitude", "elevation": "elevation"}
_MEMBERS = ("number", "realization", "member", "member_id", "ensemble_member")


def read_netcdf(file: File, place: Site) -> Sheet:
    """The series in a NetCDF file. Of a grid, only the cell nearest to `place` is loaded."""
    import netCDF4
    import xarray as xr

    with ExitStack() as stack, warnings.catch_warnings():
        # Dates past 2262 become cftime's, which are read as well as any.
        warnings.filterwarnings("ignore", "Unable to decode time axis")
        path = Path(file.location)
        if not path.is_file():  # in a zip
            path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "unpacked.nc")
            with file.open() as stream, path.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
        try:
            raw = stack.enter_context(netCDF4.Dataset(path))
            # Each chunk is read once, and by default every variable would keep 64 MB of them.
            for variable in raw.variables.values() if raw.disk_format == "HDF5" else ():
                variable.set_var_chunk_cache(size=2**20)
            store = xr.backends.NetCDF4DataStore(raw)
            return from_dataset(xr.open_dataset(store, decode_timedelta=False), file.name, place)
        except InputError:
            raise
        except (OSError, ValueError, RuntimeError, OverflowError) as error:
            raise damaged(file, error) from error


def from_dataset(dataset: "xr.Dataset", name: str, place: Site) -> Sheet:
    """The variables along time. One more dimension, such as trees or depths, becomes columns."""
    import xarray as xr

    dataset, picked = nearest_cell(xr.decode_cf(dataset, decode_timedelta=False), name, place)
    dataset, members = first_member(dataset)
    picked += members
    check_size(name, dataset.nbytes)
    if not (axes := time_axes(dataset)):
        raise NoTable(f"{name} has no time coordinate. Add one, with CF units.")
    dataset = dataset.squeeze(
        [key for key, size in dataset.sizes.items() if size == 1 and key != axes[0]]
    )
    columns, units, attributes, left_out = {}, [], {}, []
    for key in [*dataset.coords, *dataset.data_vars]:
        variable = dataset[key]
        others = [dimension for dimension in variable.dims if dimension != axes[0]]
        if axes[0] not in variable.dims or key == _bounds_name(dataset[axes[0]]):
            continue
        header = str(variable.attrs.get(NAME_ATTRIBUTE, key))
        if not others:
            parts = {header: variable}
        elif len(others) == 1:
            across = variable[others[0]]
            suffix = across.attrs.get("units", "")
            parts = {
                f"{header}_{label}{suffix}": variable.isel({others[0]: index})
                for index, label in enumerate(across.values)
            }
        else:
            left_out.append(header)
            continue
        for label, part in parts.items():
            columns[label] = part.values
            units.append(str(variable.attrs.get("units", "")))
            attributes[label] = {
                "height": height_of(variable),
                "ensemble": members,
            } | variable.attrs
    sheet = from_frame(pd.DataFrame(columns), name)
    sheet.units, sheet.attributes = units, attributes
    sheet.site, sheet.trees = _facts(dataset)
    time = dataset[axes[0]]
    since, zone = time.encoding.get("units", ""), time.attrs.get("time_zone")
    # By CF a reference time without an offset is in UTC, and xarray has applied any other.
    offset = re.search(r"UTC|GMT|\dZ|\+|:[\d.]+ ?-\d", since)
    if offset or ("since" in since and zone is None) or getattr(time.dtype, "tz", None):
        sheet.zone = "UTC"
    sheet.above, sheet.notes = [[f"time zone: {zone}"]], picked
    sheet.stamp = _stamp_within_bounds(dataset, time)
    sheet.calendar = getattr(time.values[0], "calendar", "")
    if left_out:
        sheet.notes.append(
            f"Warning: left out {', '.join(left_out)}: too many dimensions. Select a level."
        )
    return sheet


def first_member(dataset: "xr.Dataset") -> "tuple[xr.Dataset, list[str]]":
    members = [key for key in _MEMBERS if dataset.sizes.get(key, 0) > 1]
    notes = [f"Took the first of {dataset.sizes[key]} ensemble members." for key in members]
    return dataset.isel(dict.fromkeys(members, 0)), notes


def time_axes(dataset: "xr.Dataset") -> list[Any]:
    return [
        item.dims[0]
        for key, item in dataset.variables.items()
        if item.ndim == 1 and (_holds_times(item) or str(key).lower() in ("time", "hours"))
    ]


def _holds_times(item: "xr.Variable") -> bool:
    other_calendar = item.dtype == object and item.size and hasattr(item.values[0], "calendar")
    return item.dtype.kind in "Mm" or bool(other_calendar)


def _bounds_name(time: "xr.DataArray") -> str | None:
    return time.attrs.get("bounds") or time.encoding.get("bounds")


def height_of(variable: "xr.DataArray") -> float | None:
    """The height above the ground in m, where a scalar coordinate gives it."""
    # xarray lends every scalar coordinate of a file to all its variables.
    own = variable.encoding.get("coordinates", "").split() or variable.coords
    found = (variable.coords.get(key) for key in own if str(key).startswith("height"))
    return next((float(item) for item in found if item is not None and item.ndim == 0), None)


def _stamp_within_bounds(dataset: "xr.Dataset", time: "xr.DataArray") -> Stamp | None:
    """Where the times lie in the intervals that a CF bounds variable gives."""
    bounds = dataset.variables.get(_bounds_name(time))
    if bounds is None or bounds.shape != (time.size, 2):
        return None
    if bounds.dtype.kind != time.dtype.kind or not _holds_times(time.variable):
        return None
    start, end = np.sort(bounds.values[0])
    if not start < end:
        return None
    share = (time.values[0] - start) / (end - start)
    return "start" if share < 0.25 else "middle" if share < 0.75 else "end"


def _facts(dataset: "xr.Dataset") -> tuple[Site, dict[str, TreeSize]]:
    if FACTS_ATTRIBUTE in dataset.attrs:
        facts = json.loads(dataset.attrs[FACTS_ATTRIBUTE])
        trees = {key: TreeSize(**size) for key, size in facts["trees"].items()}
        return Site(**facts["site"]), trees
    scalars = {key: item.values for key, item in dataset.variables.items() if item.ndim == 0}
    site: dict[str, Any] = {
        fact: round(float(value), 5)
        for key, value in {**dataset.attrs, **scalars}.items()
        for short, fact in _LOCATION.items()
        if str(key).lower() in (short, fact) and np.size(value) == 1 and np.isreal(value)
    }
    if site.get("longitude", 0) > 180:
        site["longitude"] -= 360
    return Site(**site), {}
