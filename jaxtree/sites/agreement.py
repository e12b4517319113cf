"""Readings of what the daily tables hold: they show the model's error, and share its intervals."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxtree.data.prepare.drivers import HOUR
from jaxtree.data.record import WHOLE_STAND
from jaxtree.sites import tables
from jaxtree.sites.ensemble import Ensemble
from jaxtree.sites.intervals import POTENTIALS, end_names, model_error
from jaxtree.sites.summary import EnsembleSummary

_SUMS = {"stand_transpiration": "transpiration_mm", "evapotranspiration": "evapotranspiration_mm"}
_NEAR = 1.0  # hours within which a reading is one of predawn, of midday or from midnight


def model_errors(sensors: pd.DataFrame, ensemble: Ensemble) -> dict[str, float]:
    """By column, from the training rows of a table of sensors."""
    rows = sensors.join(_places(sensors, ensemble))
    rows = rows[(rows["split"] == "train") & tables.trusted(rows)]
    found = {
        str(name): model_error(str(name), own["observed"].to_numpy(), own["simulated"].to_numpy())
        for name, own in rows.groupby("column")
    }
    if "transpiration_mm" in found:
        found["sap_flow_kg"] = found["transpiration_mm"]
    return found


def as_daily(sensors: pd.DataFrame, summary: EnsembleSummary) -> pd.DataFrame:
    """With the daily tables' own values and intervals, wherever those have the same quantity."""
    places, sensors = _places(sensors, summary.ensemble), sensors.copy()
    for (tree, name), own in places.groupby([sensors["tree"], "column"]):
        for table, column in _sources(summary, str(tree), str(name)):
            values = table[[column, *end_names(column)]].to_numpy()[own["day"]]
            sensors.loc[own.index, ["simulated", "lower", "upper"]] = values
    return sensors


def _sources(summary: EnsembleSummary, tree: str, name: str) -> Iterator[tuple[pd.DataFrame, str]]:
    column = name if tree == WHOLE_STAND else f"{name}:{tree}"
    if tree in summary.trees and name in summary.daily:
        yield summary.daily[summary.daily["tree"] == tree], name
    elif column in summary.stand:
        yield summary.stand, column


def _places(sensors: pd.DataFrame, ensemble: Ensemble) -> pd.DataFrame:
    """The `column` and the number of the `day`, for each row that has one."""
    found = [pd.DataFrame({"column": pd.Series(dtype=str), "day": pd.Series(dtype=int)})]
    days = len(ensemble.dates)
    for (_, sensor), own in sensors.groupby(["tree", "sensor"]) if days else ():
        hours, kind = ((own["time"] - ensemble.data.season.start) / HOUR).to_numpy(), str(sensor)
        moments = {}
        if kind.startswith("psi_") and kind != "psi_stem" and " at " not in kind:
            row, _, *places, _ = ensemble.calendar
            moments = {name: row * x for name, x in zip(POTENTIALS, places, strict=True)}
        elif (name := _SUMS.get(kind.split()[0])) and np.median(np.diff(hours, prepend=0)) == 24:
            moments = {name: ensemble.midnights}
        for column, times in moments.items():
            day = np.searchsorted(times[:days], hours - _NEAR).clip(0, days - 1)
            same = np.abs(times[day] - hours) <= _NEAR
            found.append(pd.DataFrame({"column": column, "day": day}, own.index)[same])
    return pd.concat(found)
