"""Gridded files, opened lazily and put on the cells of one of them."""

import dataclasses
import itertools
import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxtree.data.parse.datasets import first_member, height_of, time_axes
from jaxtree.data.parse.grids import degrees_apart, positions
from jaxtree.data.wording import listing
from jaxtree.errors import InputError
from jaxtree.io.files import as_path
from jaxtree.io.formats import MAP

SUFFIXES = (".nc", ".nc4", ".cdf", ".zarr")
VERSIONS = "expver"  # ERA5's, of which each time has one
_SAME = 0.05  # of the cells' spacing
_DEGREE = 111.0  # km

Tile = dict[str, slice]


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """`datasets` by name, all on the dimensions of `north` and `east`, each cell's degrees.

    Attributes:
        frame: the coordinates and the projection, without any data.
    """

    datasets: dict[str, xr.Dataset]
    north: xr.DataArray
    east: xr.DataArray
    frame: xr.Dataset
    notes: list[str]

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(map(str, self.north.dims))

    def cuts(self, cells: int) -> list[np.ndarray]:
        """Along each dimension, the edges of tiles that are near square and have so many cells."""
        counts = {}
        for left, (dim, size) in enumerate(sorted(self.north.sizes.items(), key=lambda x: x[1])):
            counts[dim] = math.ceil(size / int(cells ** (1 / (self.north.ndim - left))))
            cells //= math.ceil(size / counts[dim])
        return [
            np.linspace(0, n, counts[dim] + 1).astype(int) for dim, n in self.north.sizes.items()
        ]

    def tiles(self, cells: int) -> list[Tile]:
        sides = ([*itertools.starmap(slice, itertools.pairwise(x))] for x in self.cuts(cells))
        return [dict(zip(self.dims, x, strict=True)) for x in itertools.product(*sides)]


def opened(source: Any) -> Iterator[tuple[str, xr.Dataset]]:
    """A dataset, a file or a store, or those in a folder, each with its name."""
    if isinstance(source, xr.Dataset | xr.DataArray):
        whole = (
            source if isinstance(source, xr.Dataset) else source.to_dataset(name=source.name or "x")
        )
        yield "the dataset", xr.decode_cf(whole, decode_timedelta=False)
        return
    path = as_path(source)
    if path.is_dir() and not any((path / x).exists() for x in ("zarr.json", ".zgroup")):
        inside = (x for x in sorted(path.glob("[!.]*")) if x.suffix.lower() in SUFFIXES)
        if not (
            found := [x for one in inside for x in opened(one) if MAP.marker not in x[1].attrs]
        ):
            raise InputError(
                f"{path} holds no NetCDF file or Zarr store. Give those of the weather."
            )
        yield from found
        return
    if not path.exists():
        raise InputError(f"{path} does not exist. Check its name.")
    try:
        with warnings.catch_warnings(action="ignore"):  # of dates past 2262, and of Zarr's metadata
            engine = "zarr" if path.is_dir() else "netcdf4"
            dataset = xr.open_dataset(
                path.resolve(), engine=engine, decode_timedelta=False, cache=False
            )
    except (OSError, ValueError, RuntimeError, OverflowError) as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(f"Cannot read {path} ({cause}). Give whole NetCDF or Zarr.") from error
    yield os.fspath(path), dataset


def one_grid(sources: Sequence[tuple[str, xr.Dataset]], place: Sequence[float | None]) -> Grid:
    """On the cells whose positions most of the weather shares, unless `place` has the only one."""
    named, notes = {}, []
    for name, dataset in sources:
        dataset, members = first_member(dataset)
        others = (f"{name} ({n})" for n in itertools.count(2))
        named[next(x for x in itertools.chain([name], others) if x not in named)] = dataset
        notes += members
    if not (weather := [name for name, x in named.items() if time_axes(x) and _cell_dims(x)]):
        raise InputError(
            f"There is no grid with times in {listing(named)}. Give gridded weather; for a single "
            "place there is `predict`."
        )
    placed = {name: found for name in weather if (found := positions(named[name]))}
    first = max(
        placed, default=weather[0], key=lambda n: sum(_agree(placed[n], x) for x in placed.values())
    )
    dims, reference = _cell_dims(named[first]), named[first]
    if None in place and not placed:
        raise InputError(
            f"{first} has no latitude and longitude. Add them as `lat` and `lon`, or give one "
            "--latitude and --longitude for all the cells."
        )
    blank = xr.DataArray(np.zeros([reference.sizes[x] for x in dims]), dims=dims)
    north, east = (
        blank + (placed[first][i].variable if x is None else x) for i, x in enumerate(place)
    )
    datasets = {}
    for name, dataset in named.items():
        dataset = _matched(dataset, name, reference, first)
        if None in place and (own := positions(dataset)) and own[0].ndim == len(dims):
            notes += _misplaced([x.transpose(*dims) for x in own], (north, east), name, first)
        datasets[name], left = _on_cells(dataset, dims)
        notes += [f"Warning: left out {listing(left)}: too many dimensions."] * bool(left)
    projections = [
        name for name, x in reference.variables.items() if "grid_mapping_name" in x.attrs
    ]
    axes = {n: x for n, x in reference.variables.items() if x.dims and {*x.dims} <= {*dims}}
    axes = {n: x for n, x in axes.items() if n in reference.coords or _is_position(reference, n)}
    frame = xr.Dataset({n: reference.variables[n] for n in projections}, axes).compute()
    return Grid(datasets, north, (east + 180) % 360 - 180, frame, notes)


def _is_position(dataset: xr.Dataset, name: Any) -> bool:
    return any(x.name == name for x in positions(dataset))


def _cell_dims(dataset: xr.Dataset) -> tuple[Any, ...]:
    if (found := positions(dataset)) and found[0].ndim:
        return found[0].dims
    times = time_axes(dataset)
    own: Any = (
        [d for d in x.dims if d not in times and x.sizes[d] > 1] for x in dataset.data_vars.values()
    )
    return tuple(max(own, key=len, default=[]))[-2:]


def _agree(one: Sequence[xr.DataArray], other: Sequence[xr.DataArray]) -> bool:
    return one[0].shape == other[0].shape and not _apart(one, other)


def _apart(one: Sequence[xr.DataArray], other: Sequence[xr.DataArray]) -> float:
    """The most degrees between two cells in the same place of two grids, unless that is nothing."""
    north, east = (x.values.ravel() for x in other)
    spacing = np.nanmin(degrees_apart(north[1:], east[1:], north[0], east[0]), initial=1.0)
    apart = degrees_apart(one[0].values.ravel(), one[1].values.ravel(), north, east)
    most = np.nanmax(apart, initial=0.0)
    return float(most) * bool(most > _SAME * spacing)


def _misplaced(own: Any, usual: Any, name: str, first: str) -> list[str]:
    if not (degrees := _apart(own, usual)):
        return []
    cause = f"{name} puts its cells up to {_DEGREE * degrees:,.0f} km from those of {first}"
    if own[0].ndim == 1:
        raise InputError(f"The grids do not match: {cause}. List the same places in one order.")
    # Files from projected models often carry stale latitudes, and their rows and columns hold.
    return [f"Warning: {cause}. Its rows and columns are taken to be theirs; check that they are."]


def _matched(dataset: xr.Dataset, name: str, reference: xr.Dataset, first: str) -> xr.Dataset:
    """With the reference's dimensions, and its cells in the same order."""
    own, dims = _cell_dims(dataset), _cell_dims(reference)
    if not own:  # one value for all cells, such as CO₂
        return dataset
    own, remedy = dims if {*own} == {*dims} else own, "Regrid one onto the other."
    shapes = [
        " × ".join(str(x.sizes[d]) for d in y) for x, y in ((dataset, own), (reference, dims))
    ]
    if shapes[0] != shapes[1]:
        raise InputError(
            f"The grids do not match: {name} has {shapes[0]} cells, and {first} {shapes[1]}. "
            + remedy
        )
    for mine, theirs in zip(own, dims, strict=True):
        if mine not in dataset.coords or theirs not in reference.coords:
            continue
        a, b = given = dataset[mine].values, reference[theirs].values
        if np.array_equal(a, b) or {a.dtype.kind, b.dtype.kind} - {*"fiu"}:
            continue
        spacing = np.abs(np.diff(b)).min(initial=np.ptp(b) or 1.0)
        if (found := positions(reference)) and found[1].name == theirs:
            a, b = ((x + spacing / 2) % 360 for x in given)
        order = np.argsort(a)[np.argsort(np.argsort(b))]
        if np.abs(a[order] - b).max() > _SAME * spacing:
            spans = [f"from {x.min():g} to {x.max():g}" for x in given]
            raise InputError(
                f"The grids do not match: {mine} runs {spans[0]} in {name}, and {theirs} "
                f"{spans[1]} in {first}. {remedy}"
            )
        dataset = dataset.isel({mine: order})
    return dataset.rename_dims({a: b for a, b in zip(own, dims, strict=True) if a != b})


def _on_cells(dataset: xr.Dataset, dims: Sequence[str]) -> tuple[xr.Dataset, list[str]]:
    """Its variables over the cells and one time, without coordinates but that; and the rest."""
    time = next(iter(time_axes(dataset)), None)
    known = {time, VERSIONS, *dims}
    dataset = dataset.squeeze(
        [d for d, size in dataset.sizes.items() if size == 1 and d not in known]
    )
    clock = [] if time is None else [n for n in time_variables(dataset) if n in dataset.variables]
    kept, left = {}, []
    for name in {*dataset.variables} - {*clock}:
        variable = dataset[name]
        if variable.dims and {*variable.dims} <= known:
            if name in dataset.data_vars or name == "elevation":
                kept[name] = variable.variable.copy(deep=False)
                kept[name].attrs = {"height": height_of(variable)} | variable.attrs
        elif time in variable.dims and {*dims} <= {*variable.dims}:
            left.append(str(name))
    kept = {n: kept[n] for n in dataset.variables if n in kept and not _is_position(dataset, n)}
    found = xr.Dataset(kept, {n: dataset.variables[n] for n in clock}, dataset.attrs)
    return found, sorted(left)


def time_variables(dataset: xr.Dataset) -> list[Any]:
    """The names of its times, and of their bounds."""
    axis = time_axes(dataset)[0]
    names = [n for n, x in dataset.variables.items() if x.dims == (axis,) and x.dtype.kind in "MO"]
    times = dataset[axis]
    return [*names, times.attrs.get("bounds") or times.encoding.get("bounds")]


def by_cell(variable: xr.DataArray, sizes: Mapping[Any, int]) -> np.ndarray:
    """Its values with any times first, and then one axis for the cells of a tile of that size."""
    loaded = variable.variable.compute(scheduler="synchronous")
    loaded = loaded.max(VERSIONS) if VERSIONS in loaded.dims else loaded
    times = {dim: size for dim, size in loaded.sizes.items() if dim not in sizes}
    return loaded.set_dims({**times, **sizes}).values.reshape(*times.values(), -1)
