"""One cell out of a grid, chosen before any of its values are loaded."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxtree.data.record import Site
from jaxtree.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_PLACES = ("lat", "latitude", "lon", "longitude", "station", "location", "point", "points")


def positions(dataset: "xr.Dataset") -> "tuple[xr.DataArray, ...]":
    """The latitude and the longitude of every cell, or nothing."""
    import xarray as xr

    found = {
        axis: dataset[key].reset_coords(drop=True)
        for axis in ("latitude", "longitude")
        for key, item in dataset.variables.items()
        if str(key).lower() in (axis, axis[:3]) or item.attrs.get("standard_name") == axis
    }
    return xr.broadcast(*found.values()) if len(found) == 2 else ()


def degrees_apart(north: Any, east: Any, latitude: Any, longitude: Any) -> np.ndarray:
    across = ((east - longitude + 180) % 360 - 180) * np.cos(np.radians(latitude))
    return np.hypot(north - latitude, across)


def nearest_cell(dataset: "xr.Dataset", name: str, place: Site) -> "tuple[xr.Dataset, list[str]]":
    """The dataset at the cell nearest to `place`, with a note that names it."""
    if not (found := positions(dataset)):
        return dataset, []
    north, east = found
    # Trees or plots that each have their coordinates are columns, and no grid.
    if north.size == 1 or (north.ndim == 1 and str(north.dims[0]).lower() not in _PLACES):
        return dataset, []
    extent = (
        f"{name} is a grid of {north.size} cells, from {np.nanmin(north):g} to "
        f"{np.nanmax(north):g}° N and {np.nanmin(east):g} to {np.nanmax(east):g}° E"
    )
    if place.latitude is None or place.longitude is None:
        if north.ndim == 1:
            return dataset, []
        raise InputError(f"{extent}. Give --latitude and --longitude.")

    degrees_from = functools.partial(degrees_apart, north.values, east.values)
    distances = degrees_from(place.latitude, place.longitude)
    cell = np.unravel_index(np.nanargmin(distances), north.shape)
    latitude, longitude = float(north.values[cell]), float(east.values[cell])
    neighbour = np.sort(degrees_from(latitude, longitude), axis=None)[1]
    if distances[cell] > 2 * neighbour:
        raise InputError(f"{extent}, and the site is outside it. Check --latitude and --longitude.")
    note = f"Took the nearest cell, at {latitude:g}° N, {longitude:g}° E."
    return dataset.isel(dict(zip(north.dims, cell, strict=True))), [note]
