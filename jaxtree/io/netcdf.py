"""NetCDF files that follow the CF conventions."""

import xarray as xr

import jaxtree
from jaxtree.io.files import PathLike, atomic


def with_conventions(dataset: xr.Dataset, title: str) -> xr.Dataset:
    """A copy with what CF asks of every file, so that its own `to_netcdf` writes a valid one."""
    source = f"jaxtree {jaxtree.__version__}"
    about = {"Conventions": "CF-1.11", "source": source, "history": f"Made by {source}"}
    dataset = dataset.copy().assign_attrs(about | dataset.attrs | {"title": title})
    for name, variable in dataset.variables.items():
        variable.attrs.setdefault("long_name", str(name).replace("_", " "))
        if name in dataset.coords:
            variable.encoding["_FillValue"] = None
        if name in dataset.dims and variable.dtype.kind in "OU":
            variable.encoding["dtype"] = "S1"  # an axis must be numbers, but labels may be letters
        if variable.attrs.get("units") == "degC" and "standard_name" in variable.attrs:
            variable.attrs["units_metadata"] = "temperature: on_scale"
        if variable.dtype.kind == "M":
            variable.attrs["standard_name"] = "time"
    return dataset


def write_netcdf(dataset: xr.Dataset, path: PathLike, command: str | None = None) -> None:
    """Write atomically. The `command` that made the file becomes its history."""
    with atomic(path) as temporary:
        dataset = dataset.assign_attrs(history=command) if command else dataset
        dataset.to_netcdf(temporary, engine="netcdf4")
