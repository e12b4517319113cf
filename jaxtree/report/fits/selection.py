"""The trees and rows of a fit that a plot shows."""

from collections.abc import Iterable

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from jaxtree.errors import InputError, unknown
from jaxtree.report.clocks import date_axis, instants
from jaxtree.report.figures import BLUE, VERMILION, shortened
from jaxtree.sites.season_fit import SeasonFit
from jaxtree.sites.tables import trusted

Trees = str | Iterable[str] | None

SPLITS = {"train": "training", "test": "held out"}
SPLIT_COLOURS = {"train": BLUE, "test": VERMILION}
_HELD_OUT = "#FCEFE3"


def chosen(fitted: SeasonFit, trees: Trees) -> list[str]:
    if not isinstance(fitted, SeasonFit):
        raise InputError(f"This takes the result of fit_season, not a {type(fitted).__name__}.")
    if trees is None:
        return list(fitted.fits)
    ids = list(dict.fromkeys(map(str, trees) if pd.api.types.is_list_like(trees) else [str(trees)]))
    if not ids:
        raise InputError("The list of trees is empty. Name at least one, or leave it out for all.")
    for tree in ids:
        if tree in fitted.skipped:
            raise InputError(f"{tree} has no fit: {fitted.skipped[tree]}. Choose another tree.")
        if tree not in fitted.fits:
            raise unknown("tree", tree, fitted.fits)
    return ids


def with_series(fitted: SeasonFit, trees: Trees) -> list[str]:
    """`chosen`, less a stand's own entry and its species without a probe."""
    ids = chosen(fitted, trees)
    if not (found := [tree for tree in ids if tree in {*fitted.series["tree"].unique()}]):
        raise InputError(f"{ids[0]} has no sap flow. Draw its other sensors with plot_sensors.")
    return found


def probed(fitted: SeasonFit) -> list[str]:
    """The trees that have sap flow at every step."""
    seen = fitted.series["observed_kg_h"].notna()
    return [*fitted.series["tree"].unique()] if seen.any() else []


def short_names(fitted: SeasonFit) -> dict[str, str]:
    """Each tree's id, shortened to fit a small panel unless two would then look alike."""
    ids = list(fitted.fits)
    names = {tree: shortened(tree, 24) for tree in ids}
    return names if len(set(names.values())) == len(ids) else {tree: tree for tree in ids}


def sap_flow(fitted: SeasonFit, tree: str) -> pd.DataFrame:
    """A tree's series in the form of `SeasonFit.sensors`, timed at the middle of each step."""
    rows = fitted.series[fitted.series["tree"] == tree]
    rows = rows.rename(columns=lambda name: name.removesuffix("_kg_h"))
    return rows.assign(time=rows["time"] + fitted.season.step / 2)


def scored(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that have both values, with measured weather and no fault."""
    return rows[trusted(rows)].dropna(subset=["observed", "simulated"])


def held_out_from(fitted: SeasonFit) -> pd.Timestamp | None:
    times = fitted.series.loc[fitted.series["split"] == "test", "time"]
    return times.min() if len(times) else None


def season_axis(panel: Axes, fitted: SeasonFit, labelled: bool = True) -> dict[str, Patch]:
    """Run the x axis over the season and shade its held-out part. Returns the key to that."""
    season, split = fitted.season, held_out_from(fitted)
    date_axis(panel, season.weather.index, labelled)
    panel.set_xlim(*instants([season.start, season.end]))
    if split is None:
        return {}
    return {
        "held-out period": panel.axvspan(*instants([split, season.end]), color=_HELD_OUT, zorder=0)
    }
