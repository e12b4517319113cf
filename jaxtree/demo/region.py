"""Synthetic weather on a grid, for trying `predict_map`."""

import numpy as np
import pandas as pd
import scipy.signal
import xarray as xr

from jaxtree.errors import InputError, require_seed
from jaxtree.physics.air import saturation_pressure
from jaxtree.physics.diurnal import Days


def example_region(rows: int = 12, columns: int = 16, years: int = 10, seed: int = 0) -> xr.Dataset:
    """Synthetic daily weather from 2001 on, named as a climate model names it.

    The land runs from dry summers at 38° N to wet ones at 52° N. It has a range of hills, and sea
    in its north-west corner. All cells share their fronts and their hot summers.

    Args:
        rows, columns: its cells, from south to north and from west to east.
        years: its length.
        seed: for the weather.

    Returns:
        `tasmin`, `tasmax`, `hurs`, `rsds`, `pr` and `elevation`.

    Raises:
        InputError: if a size is below 1.

    Example:
        >>> jt.example_region(2, 3, years=1)["pr"].shape
        (365, 2, 3)
    """
    require_seed(seed)
    if min(rows, columns, years) < 1:
        raise InputError("A region needs at least one row, one column and one year.")
    dates = pd.date_range("2001-01-01", f"{2000 + years}-12-31", unit="s")
    random, numbers = np.random.default_rng(seed), dates.day_of_year.to_numpy()

    def noise(days: float) -> np.ndarray:
        kept = np.exp(-1 / days)
        shocks = np.sqrt(1 - kept**2) * random.normal(size=len(dates))
        return scipy.signal.lfilter([1], [1, -kept], shocks).astype("f4")[:, None, None]

    north, east = (np.linspace(0, 1, n, dtype="f4") for n in (rows, columns))
    latitude, y = 38 + 14 * north.astype(float), north[:, None]
    elevation = 100 + 1300 * np.exp(-(((y - 0.3 - 0.3 * east) / 0.12) ** 2)) * east
    summer = -np.cos(2 * np.pi * (numbers - 15) / 365.25).astype("f4")[:, None, None]
    spell = noise(60)
    wet = noise(1.5) * (1 - east / 2) + 0.7 * east * noise(1.5) - 0.25 * spell
    wet = wet + elevation / 3000 - 0.65 + 0.4 * y - 0.8 * (1 - y) * summer
    clear = 1 / (1 + np.exp(1.5 * wet))
    mean = 17 - 8 * y - 0.006 * elevation + (7 + 2 * east) * summer + 2 * noise(4) + spell
    top = np.stack([Days(numbers, x).top_of_atmosphere.mean(axis=1) for x in latitude], axis=1)
    half = 2.5 + 4.5 * clear
    vapour = saturation_pressure(mean - half - 3 * clear * (1 - y) * (1 + summer) / 2)
    variables = {
        "tasmin": (mean - half + 273.15, "K"),
        "tasmax": (mean + half + 273.15, "K"),
        "hurs": (100 * vapour / saturation_pressure(mean), "%"),
        "rsds": (top[..., None].astype("f4") * (0.22 + 0.53 * clear), "W m-2"),
        "pr": (8.5 * wet.clip(0) ** 1.3 / 86400, "kg m-2 s-1"),
    }
    sea = np.where((y - 1) ** 2 + east**2 < 0.09, np.nan, 0).astype("f4")
    sea = sea if rows * columns > 1 else np.zeros_like(elevation)
    dims = "time", "lat", "lon"
    found = {name: (dims, x + sea, {"units": unit}) for name, (x, unit) in variables.items()}
    found["elevation"] = dims[1:], elevation + sea, {"units": "m"}  # type: ignore[assignment]
    axes = {"time": dates, "lat": latitude, "lon": -2 + 20 * east.astype(float)}
    return xr.Dataset(found, axes, {"title": "Synthetic weather"})
