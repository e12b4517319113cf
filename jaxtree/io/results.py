"""A simulation's result as a table, a dataset or a file."""

import numpy as np
import pandas as pd
import xarray as xr

from jaxtree.declare import parameters
from jaxtree.errors import InputError
from jaxtree.io.files import PathLike, as_path, table_format, write_csv
from jaxtree.io.formats import MAP, RESULT, SWEEP
from jaxtree.io.netcdf import with_conventions, write_netcdf
from jaxtree.methods.given import single
from jaxtree.models.base import describe
from jaxtree.solve.result import Result
from jaxtree.solve.status import Status
from jaxtree.variables import column_name


def to_dataframe(result: Result) -> pd.DataFrame:
    """The time series, one column each with the unit in its name.

    Args:
        result: one run.

    Returns:
        A row for each output time.

    Raises:
        InputError: if the result is a batch of runs.

    Example:
        >>> "sap_flow_mm_h" in jt.to_dataframe(result)
        True
    """
    table = {"hours": _hours(result)}
    if result.start is not None:
        table["time"] = _times(result)
    for name in _in_order(result):
        table[column_name(name, describe(result.model, name).unit)] = np.asarray(
            result.series[name]
        )
    return pd.DataFrame(table)


def to_xarray(result: Result) -> xr.Dataset:
    """Series, profiles, cumulated flows and all parameters, with CF units.

    Args:
        result: one run.

    Returns:
        A dataset over time, and over height for profiles.

    Raises:
        InputError: if the result is a batch of runs.

    Example:
        >>> jt.to_xarray(result).to_netcdf("run.nc")
    """
    model = single(result).model
    basis = "per tree" if model.basis == "tree" else "per ground area"
    coordinates = {
        "hours": ("hours", _hours(result), {"units": "h", "long_name": "time since the start"})
    }
    if result.start is not None:
        times = _times(result)
        zone = {"time_zone": "unknown" if times.tz is None else "UTC"}
        coordinates["time"] = ("hours", times.tz_localize(None), zone)

    variables: dict[str, tuple] = {}
    for name in [*_in_order(result), *result.profiles]:
        output, dimensions = describe(model, name), ["hours"]
        if name in result.profiles:
            axis = output.axis if output.axis in (*result.axes, "cohort") else f"{name}_index"
            dimensions.append(axis)
            if axis in result.axes:
                about = {"units": "m", "positive": "up", "long_name": "height above the ground"}
                about["standard_name"] = "height"
                coordinates[axis] = (axis, np.asarray(result.axes[axis]), about)
        about = {"units": output.unit, "long_name": output.doc}
        if "water" in model.outputs.get(name, output).unit:
            about["basis"] = basis
        if output.cf_name:
            about["standard_name"] = output.cf_name
        variables[name] = (dimensions, np.asarray(result[name]), about)
    if names := getattr(model, "names", ()):
        coordinates["cohort_name"] = (
            "cohort",
            np.array(names),
            {"long_name": "name of the cohort"},
        )
    for name, total in result.totals.items():
        unit, per = describe(model, "storage_change").unit, basis
        if total.ndim > 1 and describe(model, name).unit.startswith("kg"):
            unit, per = "kg", "per tree"
        about = {"units": unit, "long_name": f"{name} since the start", "basis": per}
        variables[f"{name}_total"] = (["hours", "cohort"][: total.ndim], np.asarray(total), about)
    for name, found in parameters(model).items():
        label = "parameter_" + name.replace(".", "_")
        about = {
            "units": found.declaration.unit,
            "long_name": found.declaration.doc,
            "parameter": name,
        }
        axes = [f"{label}_{i}" for i in range(found.value.ndim)]
        variables[label] = (axes, np.asarray(found.value), about)

    attributes = {
        RESULT.marker: RESULT.version,
        "model": type(model).__name__,
        "status": Status(int(result.status)).label,
    }
    dataset = xr.Dataset(variables, coordinates, attributes)
    return with_conventions(dataset, f"A run of a {type(model).__name__}")


def write_result(result: Result, path: PathLike, command: str | None = None) -> None:
    """Write CSV or NetCDF, by the extension of `path`."""
    if table_format(path) == "csv":
        write_csv(to_dataframe(result), path)
    else:
        write_netcdf(to_xarray(result), path, command)


def load_dataset(path: PathLike) -> xr.Dataset:
    """Read a result, a sweep or a map that any jaxtree up to this one wrote as NetCDF.

    Args:
        path: the file.

    Returns:
        The dataset, in today's layout.

    Raises:
        InputError: if the file is not jaxtree's, or is from a later release.

    Example:
        >>> jt.to_xarray(result).to_netcdf("run.nc")
        >>> "sap_flow" in jt.load_dataset("run.nc")
        True
    """
    remedy = "Give a .nc file from `jaxtree simulate`, `sweep` or `map`."
    try:
        dataset = xr.load_dataset(as_path(path), engine="netcdf4", decode_timedelta=False)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. {remedy}") from None
    for kind in (RESULT, SWEEP, MAP):
        if kind.marker in dataset.attrs:
            current = kind.upgrade(dataset, dataset.attrs[kind.marker], path)
            return current.assign_attrs({kind.marker: kind.version})
    raise InputError(f"{path} holds no result of jaxtree's. {remedy}")


def _in_order(result: Result) -> list[str]:
    return [name for name in {**result.model.outputs, **result.series} if name in result.series]


def _hours(result: Result) -> np.ndarray:
    return np.asarray(single(result).hours, dtype=float)


def _times(result: Result) -> pd.DatetimeIndex:
    start = pd.Timestamp(result.start)
    start = start if start.tz is None else start.tz_convert("UTC")
    return start + pd.to_timedelta(_hours(result), unit="h").round("s")
