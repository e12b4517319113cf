"""One ordinary cell of a grid, read as `read_season` reads a place, and each cell's own site."""

import dataclasses
import functools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxtree.data.columns.checks import possible
from jaxtree.data.options import STAND, Settings
from jaxtree.data.parse.datasets import time_axes
from jaxtree.data.prepare.season import join
from jaxtree.data.quantities import BY_COLUMN
from jaxtree.data.read import read_each
from jaxtree.data.record import UNNAMED_TREE, Record, Season, Site, TreeSize, overlay
from jaxtree.data.wording import listing
from jaxtree.errors import InputError, unknown
from jaxtree.maps.grid import SUFFIXES, VERSIONS, Grid, Tile, by_cell, one_grid, opened
from jaxtree.maps.weather import ROW, Reader, reader_of

#: The options that may have a value for each cell.
GRIDDED = ("species", "elevation", *STAND, "height", "diameter", "sapwood_area", "leaf_area")
_TRIED = 4  # cells


class Place(NamedTuple):
    site: Site
    tree: TreeSize


@dataclasses.dataclass(frozen=True, eq=False)
class Region:
    """A `grid`, the `options` that hold for all its cells, and those that are `gridded`."""

    grid: Grid
    options: Mapping[str, Any]
    gridded: Mapping[str, xr.DataArray]

    @classmethod
    def of(cls, sources: Any, options: Mapping[str, Any]) -> "Region":
        sources = sources if isinstance(sources, list | tuple) else [sources]
        named, options = [x for source in sources for x in opened(source)], dict(options)
        static = {n for _, x in named for n in x.variables if _is_static(x, n)}
        chosen = {name: name for name in GRIDDED if name in static and options.get(name) is None}
        for name in GRIDDED:
            if isinstance(value := options.get(name), str) and value in static:
                chosen[name] = options.pop(name)
            elif (own := _own_grid(name, value)) is not None:
                named.append(own)
                chosen[name], options[name] = f"--{name}", None
        general = Settings(options).general
        if general.inventory is not None:
            raise InputError("A map runs one species in each cell. Leave out the inventory.")
        grid = one_grid(named, (general.place.latitude, general.place.longitude))
        found = {n: x[n] for x in grid.datasets.values() for n in x.variables if _is_static(x, n)}
        for name in (name for name, variable in chosen.items() if variable not in found):
            raise InputError(f"The grid of {name} must have one value for each cell. Select one.")
        return cls(grid, options, {name: found[variable] for name, variable in chosen.items()})

    def _options(self, tile: Tile) -> Iterator[dict[str, Any]]:
        north, east = (x.isel(tile) for x in (self.grid.north, self.grid.east))
        own: dict[str, Any] = {"latitude": north.values.ravel(), "longitude": east.values.ravel()}
        for name, x in self.gridded.items():
            values = by_cell(x.isel(tile, missing_dims="ignore"), north.sizes)
            own[name] = [_as_option(name, value, x.attrs) for value in values.tolist()]
        return (dict(zip(own, row, strict=True)) for row in zip(*own.values(), strict=True))

    def places(self, tile: Tile, usual: Site) -> Iterator[Place | str]:
        """Each cell's, or what is wrong with it."""
        for own in self._options(tile):
            try:
                if blank := [name for name, value in own.items() if pd.isna(value)]:
                    raise InputError(f"There is no {blank[0]}.")
                options = Settings({**self.options, **own}).general
                yield Place(
                    overlay(usual, options.place), options.size_of(UNNAMED_TREE, TreeSize())
                )
            except InputError as error:
                yield str(error)

    def sampled(self, **window: Any) -> tuple[Season, Reader]:
        """The season of a cell that has ordinary values, and how to read all others like it."""
        errors, last = [], None
        for tile in self._ordinary():
            try:
                cells = self._cells(tile)
                own = next(self._options(tile))
                if isinstance(next(self.places(tile, Site())), str):
                    own = {name: own[name] for name in ("latitude", "longitude")}
                records = read_each([x for x, _ in cells], **{**self.options, **own})
                season = join(records, **window)
                marks = Settings(self.options).general.missing
                found = season, reader_of(cells, records, season, marks)
            except InputError as error:
                errors.append(error)
                continue
            if all(map(_is_whole, records)):
                return found
            last = max(last or found, found, key=lambda x: len(x[1].dates))
        if last is None:
            raise errors[0]
        return last

    def _ordinary(self) -> Iterator[Tile]:
        """The cells that are nearest to the median of every variable, in the middle of its file."""
        sizes, oddness = (
            self.grid.north.sizes,
            1e9 * (self.grid.north + self.grid.east).isnull().values,
        )
        for values in map(pd.Series, self.middles):
            apart = (values - values.median()).abs()
            oddness += (
                (apart / apart.mean()).fillna(1e3 * values.isna()).to_numpy().reshape(oddness.shape)
            )
        for cell in np.argsort(oddness, axis=None)[:_TRIED]:
            index = np.unravel_index(cell, oddness.shape)
            yield {str(dim): slice(i, i + 1) for dim, i in zip(sizes, index, strict=True)}

    @functools.cached_property
    def middles(self) -> list[np.ndarray]:
        """Every variable of the weather at one time, with a value for each cell."""
        found = []
        for dataset in self._weather.values():
            middle = dataset.isel({(time := time_axes(dataset)[0]): dataset.sizes[time] // 2})
            found += [
                by_cell(middle[x], self.grid.north.sizes).astype("f4") for x in _series(dataset)
            ]
        return found

    @property
    def _weather(self) -> dict[str, xr.Dataset]:
        return {name: x for name, x in self.grid.datasets.items() if time_axes(x) and _series(x)}

    def _cells(self, tile: Tile) -> list[tuple[xr.Dataset, dict[str, str]]]:
        """One dataset for all the files that have the same times, with each variable's file."""
        groups: list[tuple[xr.Dataset, dict[str, str]]] = []
        for name, dataset in self._weather.items():
            times, sizes = dataset[time_axes(dataset)[0]], dict.fromkeys(tile, 1)
            same = (x for x in groups if np.array_equal(x[0][x[0][ROW].dims[0]], times))
            if (group := next(same, None)) is None:
                frame = xr.Dataset({ROW: (times.dims, np.arange(len(times)))}, dataset.coords)
                frame.attrs = {n: x for n, x in dataset.attrs.items() if n.lower() != "elevation"}
                groups.append(group := (frame, {}))
            cell, files = group
            for variable in _series(dataset):
                if variable in files:
                    raise InputError(
                        f"Both {files[variable]} and {name} have {variable} for the same times. "
                        "Map one at a time."
                    )
                values = by_cell(dataset[variable].isel(tile, missing_dims="ignore"), sizes)[:, 0]
                cell[variable] = cell[ROW].dims, values.astype(float), dataset[variable].attrs
                files[variable] = name
            cell.encoding["name"] = listing(dict.fromkeys(Path(x).name for x in files.values()), 3)
        return groups


def _is_whole(record: Record) -> bool:
    columns = (possible(record.table[x], BY_COLUMN[x]) for x in record.origins if x in record.table)
    return all(x.isna().mean() < 1e-3 for x in columns)


def _series(dataset: xr.Dataset) -> list[Any]:
    time = time_axes(dataset)[0]
    variables = dataset.data_vars.items()
    return [n for n, x in variables if time in x.dims and x.dtype.kind in "fiu" and n != VERSIONS]


def _is_static(dataset: xr.Dataset, name: Any) -> bool:
    dims = dataset.variables[name].dims
    return bool(dims) and name not in dims and {*time_axes(dataset)}.isdisjoint(dims)


def _own_grid(name: str, value: Any) -> tuple[str, xr.Dataset] | None:
    """An option's array, or its FILE or FILE:VARIABLE, as a dataset with the variable `--name`."""
    if isinstance(value, xr.DataArray):
        return f"the grid of {name}", value.to_dataset(name=f"--{name}")
    text = os.fspath(value) if isinstance(value, str | os.PathLike) else ""
    path, _, variable = (text, "", "") if text.lower().endswith(SUFFIXES) else text.rpartition(":")
    if not path.lower().endswith(SUFFIXES):
        return None
    label, dataset = next(opened(path))
    places = ("lat", "lon", "latitude", "longitude")
    names = [str(n) for n, x in dataset.data_vars.items() if x.ndim and n not in places]
    variable = variable or (name if name in names or len(names) != 1 else names[0])
    if variable not in names:
        raise unknown(f"variable of {label}, to be given as FILE:VARIABLE,", variable, names)
    dataset = dataset.drop_vars({*names} - {variable}).rename({variable: f"--{name}"})
    return label, dataset.squeeze(
        [x for x in time_axes(dataset) if dataset.sizes[x] == 1], drop=True
    )


def _as_option(name: str, value: Any, attributes: Mapping[str, Any]) -> Any:
    """A number with its unit, or a name. CF's flags give names to numbers. None if it is blank."""
    if "flag_meanings" in attributes:
        meanings = (x.replace("_", " ") for x in attributes["flag_meanings"].split())
        return dict(zip(np.ravel(attributes["flag_values"]), meanings, strict=False)).get(value)
    if isinstance(value, str | bytes):
        return (value.decode() if isinstance(value, bytes) else value).strip() or None
    if not pd.isna(value) and name in ("species", "soil_texture"):
        raise InputError(
            f"The grid of {name} holds numbers. Name them in its attributes flag_values and "
            "flag_meanings, or give a grid of names."
        )
    return None if pd.isna(value) else f"{value!r} {attributes.get('units', '')}"
