"""The folder that a fit or a forecast is written to."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from jaxtree.data.record import WHOLE_STAND
from jaxtree.errors import InputError
from jaxtree.io.files import PathLike, as_path, refuse_overwrite, write_csv
from jaxtree.io.fit_folder import write_posteriors
from jaxtree.io.folders import file_names, replacing
from jaxtree.io.model_file import read_about, save_model
from jaxtree.report.contrasts import plot_contrasts
from jaxtree.report.drought import plot_drought
from jaxtree.report.figures import pixels_of, save_pixels
from jaxtree.report.fits import plot_fit, plot_sensors
from jaxtree.report.fits.selection import probed
from jaxtree.report.page import write_page
from jaxtree.report.stand import plot_stand
from jaxtree.sites.forecast import Forecast
from jaxtree.sites.season_fit import SeasonFit
from jaxtree.sites.tables import correlations

# Each is an attribute of the fit, except the correlations. One without rows is not written.
_TABLES = (
    "series",
    "scores",
    "parameters",
    "correlations",
    "sensors",
    "sensor_scores",
    "water_use",
    "contrasts",
    "daily",
    "yearly",
    "stand",
    "stand_yearly",
    "unknowns",
)
_FORECAST_TABLES = (
    "series",
    "scores",
    *_TABLES[_TABLES.index("daily") :],
    "change",
    "stand_change",
)

# How the files began before folders had a manifest. A new table needs no entry.
_FORMER_STARTS = {
    "scores.csv": b"tree,split,n,r2,",
    "series.csv": b"time,tree,",
    "parameters.csv": b"tree,name,",
    "correlations.csv": b"tree,name,other,",
    "sensors.csv": b"time,tree,sensor,",
    "sensor_scores.csv": b"tree,sensor,unit,split,",
    "fit.png": b"\x89PNG",
    "report.html": b"<!DOCTYPE html>",
}


def check_folder(folder: PathLike, inputs: Iterable[PathLike]) -> None:
    """Raise now, before the fit, if writing `folder` would fail or replace an input."""
    folder, inputs = as_path(folder), list(inputs)
    for place in (folder / "models", folder, *folder.parents):
        if place.is_file():
            raise InputError(f"{place} is a file, where a folder must go. Choose another --out.")
    for name in (*_TABLES, *_FORECAST_TABLES):
        refuse_overwrite(folder / f"{name}.csv", inputs)


def write_forecast(forecast: Forecast, folder: PathLike, command: str | None = None) -> None:
    """As `write_folder`. It never replaces a fit, which would be lost."""
    check_forecast_folder(folder, forecast.season.paths)
    with replacing(as_path(folder), lambda folder: ()) as new:
        for name in _FORECAST_TABLES:
            if len(table := getattr(forecast, name)):
                write_csv(table, new / f"{name}.csv")
        for tree, name in file_names(forecast.models).items():
            save_model(forecast.models[tree], new / "models" / f"{name}.json", about={"tree": tree})
        drawn = _drawn_stand(forecast, new)
        if len(forecast.daily):
            first = forecast.daily["tree"][0]
            drawn[plot_drought, first] = pixels = pixels_of(plot_drought(forecast, first))
            save_pixels(pixels, new / "drought.png")
        write_page(forecast, new / "report.html", command, drawn)


def check_forecast_folder(folder: PathLike, inputs: Iterable[PathLike]) -> None:
    check_folder(folder, inputs)
    if (as_path(folder) / "parameters.csv").exists():
        raise InputError(
            f"{folder} holds a fit, which a prediction would replace. Choose another --out."
        )


def write_folder(fitted: SeasonFit, folder: PathLike, command: str | None = None) -> None:
    """The tables, a model file for each tree, the plot and the report, in place of earlier ones."""
    check_folder(folder, fitted.season.paths)
    with replacing(as_path(folder), _former_files) as new:
        _save_models(fitted, new / "models")
        if fitted.outlooks is not None:
            write_posteriors(fitted.outlooks.stored, new)
        plot, trees = plot_fit, probed(fitted)
        if not trees:
            plot, trees = plot_sensors, [*fitted.sensors["tree"].unique()]
        save_pixels(pixels := pixels_of(plot(fitted, trees)), new / "fit.png")
        drawn = _drawn_stand(fitted, new) | _drawn_contrasts(fitted.contrasts, new)
        write_page(fitted, new / "report.html", command, drawn | {(plot, *trees): pixels})
        for name in _TABLES:
            if len(table := _table(fitted, name)):
                write_csv(table, new / f"{name}.csv")


def write_contrasts(contrasts: pd.DataFrame, folder: Path) -> None:
    """Those between sites, beside the sites' own folders."""
    with replacing(folder, _former_files) as new:
        write_csv(contrasts, new / "contrasts.csv")
        _drawn_contrasts(contrasts, new)


def _table(fitted: SeasonFit, name: str) -> pd.DataFrame:
    """A stand's measured trees come before its cohorts."""
    table = correlations(fitted.fits) if name == "correlations" else getattr(fitted, name)
    if fitted.trees is None or name not in _TABLES[: _TABLES.index("sensors")]:
        return table
    return pd.concat([_table(fitted.trees, name), table], ignore_index=True)


def _drawn_contrasts(contrasts: pd.DataFrame, folder: Path) -> dict[Any, Any]:
    if not len(contrasts):
        return {}
    save_pixels(pixels := pixels_of(plot_contrasts(contrasts)), folder / "contrasts.png")
    return {(plot_contrasts,): pixels}


def _drawn_stand(result: SeasonFit | Forecast, folder: Path) -> dict[Any, Any]:
    if not len(result.stand):
        return {}
    save_pixels(pixels := pixels_of(plot_stand(result)), folder / "stand.png")
    return {(plot_stand,): pixels}


def _save_models(fitted: SeasonFit, folder: Path) -> None:
    weather, extent = fitted.season.weather, {}
    if "soil_water_m3_m3" in weather:
        trained = fitted.series["time"][fitted.series["split"] == "train"].max()
        extent["driest_soil_water"] = float(weather["soil_water_m3_m3"].loc[:trained].min())
    for tree, name in file_names([WHOLE_STAND] if fitted.season.cohorts else fitted.fits).items():
        about = {
            "tree": tree,
            "site": fitted.season.site.name,
            "start": fitted.season.start.isoformat(),
            "end": fitted.season.end.isoformat(),
            "clock_offset_h": fitted.fits[tree].clock_offset,
            **extent,
        }
        save_model(fitted.fits[tree].model, folder / f"{name}.json", about=about)


def _former_files(folder: Path) -> Iterator[Path]:
    """What a fit wrote before folders had a manifest, known by name and content together."""

    def is_ours(name: str) -> bool:
        with suppress(OSError), (folder / name).open("rb") as file:
            return file.read(100).lstrip().startswith(_FORMER_STARTS[name])
        return False

    if not is_ours("scores.csv"):
        return
    yield from (folder / name for name in _FORMER_STARTS if is_ours(name))
    with (folder / "scores.csv").open(encoding="utf-8", errors="replace", newline="") as file:
        trees = {row[0].removeprefix("'") for row in csv.reader(file) if row}
    for path in folder.glob("models/*.json"):
        with suppress(InputError):
            tree = str(read_about(path).get("tree"))
            name = re.sub(r"[^\w.-]+", "_", tree).strip("._-")[:100] or "tree"
            if tree.removeprefix("'") in trees and path.stem.rstrip("_") == name.rstrip("_"):
                yield path
