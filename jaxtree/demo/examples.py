"""Synthetic field files, for trying jaxtree before you have your own."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtree.data.prepare.season import read_season
from jaxtree.demo.synthetic import red_noise, varied
from jaxtree.forest.run import run_site
from jaxtree.io.files import PathLike, as_path, write_text
from jaxtree.papers.synthetic import synthetic_weather
from jaxtree.physics.air import saturation_pressure
from jaxtree.sites.inputs import site_inputs

_SITE: dict[str, Any] = {
    "species": "Picea abies",
    "diameter": 32,
    "latitude": 47,
    "timezone": "UTC+1",
}
#: How each tree differs from the one that a fit starts from, and its probe's gain.
_TREES = {
    "north": ({"available_water": 0.55, "capacitance": 1.5, "half_light": 1.3}, 1.0),
    "south": ({"available_water": 0.4, "vpd_sensitivity": 1.4, "half_light": 0.6}, 1.4),
}
_CHANNELS = {
    "air_temperature": ("AirTC_Avg", "Deg C"),
    "humidity": ("RH_Avg", "%"),
    "shortwave": ("SlrW_Avg", "W/m^2"),
    "wind": ("WS_ms_Avg", "meters/second"),
    "rain": ("Rain_mm_Tot", "mm"),
}


class ExampleFiles(NamedTuple):
    logger: Path
    daily: Path
    site: dict[str, Any]


def example_files(folder: PathLike = ".") -> ExampleFiles:
    """Write two files of synthetic data, as a logger and a weather service would.

    `synthetic-logger.dat` has 100 days of hourly weather and the sap flow of two spruces, with a
    dry spell, a gap and a spike. `synthetic-daily.csv` has three years of daily weather at 47° N,
    of which the last has a hot, dry summer.

    Args:
        folder: where to write them.

    Returns:
        The paths `logger` and `daily`, and as `site` the options that describe the spruces.

    Raises:
        InputError: if the folder cannot be written.

    Example:
        >>> files = jt.example_files("data")
    """
    folder = as_path(folder)
    files = ExampleFiles(folder / "synthetic-logger.dat", folder / "synthetic-daily.csv", {**_SITE})
    write_text(_logger(), files.logger)
    write_text(_days().round(2).to_csv(lineterminator="\n"), files.daily)
    return files


def _hours(year: int, days: int) -> pd.DataFrame:
    sampled = synthetic_weather(days, seed=1).sample(np.arange(24 * days) + 0.5)
    times = pd.date_range(f"{year}-05-15", periods=24 * days, freq="h", name="time")
    table = pd.DataFrame({name: np.asarray(x, float) for name, x in sampled.items()}, times)
    saturated = saturation_pressure(table["air_temperature"].to_numpy())
    return table.assign(humidity=100 * (1 - table["vpd"] / saturated))


def _days() -> pd.DataFrame:
    days = _hours(2019, 1330).loc["2020":"2022"].resample("D")
    table = pd.DataFrame(
        {
            "tmin_C": days["air_temperature"].min(),
            "tmax_C": days["air_temperature"].max(),
            "relative_humidity_pct": days["humidity"].mean(),
            "shortwave_MJ_m2_day": 0.0864 * days["shortwave"].mean(),
            "rain_mm": days["rain"].sum(),
        }
    )
    summer = slice("2022-05-01", "2022-09-15")
    table.loc[summer] = table.loc[summer] * [1, 1, 0.8, 1, 0.1] + [2, 4, 0, 0, 0]
    return table.rename_axis("date")


def _logger() -> str:
    table = _hours(2024, 100)[list(_CHANNELS)].round(2)
    table.columns = [f"{name} [{unit}]" for name, unit in _CHANNELS.values()]
    season = read_season(table, **_SITE)
    inputs = site_inputs(season)
    for seed, (tree, (factors, gain)) in enumerate(_TREES.items()):
        flow = gain * np.asarray(run_site(varied(inputs, factors), inputs).mean("sap_flow"))
        noise = (0.015 * flow.max() + 0.05 * flow) * red_noise(len(flow), 0.6, seed)
        table[f"SapFlow_{tree} [kg/h]"] = (flow + noise).round(3)
    table.iloc[500:620, -2], table.iloc[300, -1] = np.nan, 40.0
    table.index += season.step  # a logger stamps the end of its interval
    names, units = zip(*(column.removesuffix("]").split(" [") for column in table), strict=True)
    head = [
        ("TOA5", "Synthetic", "CR1000", "0", "CR1000.Std", "CPU:synthetic.CR1", "0", "Hourly"),
        ("TIMESTAMP", *names),
        ("TS", *units),
        ("", *("Tot" if unit == "mm" else "Avg" for unit in units)),
    ]
    lines = "".join(",".join(f'"{word}"' for word in row) + "\n" for row in head)
    return lines + table.to_csv(header=False, na_rep="NAN", lineterminator="\n")
