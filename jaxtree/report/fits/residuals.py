"""What the fit leaves unexplained."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxtree.data.prepare.drivers import HOUR
from jaxtree.report import figures
from jaxtree.report.clocks import hour_axis, hour_of_day, instants
from jaxtree.report.fits import selection
from jaxtree.report.fits.selection import SPLIT_COLOURS, SPLITS, Trees
from jaxtree.sites.season_fit import SeasonFit
from jaxtree.variables import DRIVERS

_LONGEST_LAG = pd.Timedelta(hours=48)
_VPD_CLASSES = 10


def plot_residuals(fitted: SeasonFit, trees: Trees = None) -> Figure:
    """Observed less simulated sap flow by day, by hour and by VPD, and its autocorrelation.

    One tree's are in kg/h. Those of several are shares of each tree's mean flow.

    Args:
        fitted: from `fit_season`.
        trees: the ids to draw. By default, all.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if a tree is unknown, or there is nothing to draw.

    Example:
        >>> figure = jt.plot_residuals(fitted, "north")
    """
    ids, season = selection.with_series(fitted, trees), fitted.season
    residuals = pd.DataFrame({tree: _residuals(fitted, tree, len(ids) > 1) for tree in ids})
    steps = selection.sap_flow(fitted, ids[0]).reset_index(drop=True)
    times = pd.Series(instants(steps["time"]))
    days = times.groupby([times.dt.normalize(), steps["split"]]).transform("mean")
    hours, clock = hour_of_day(steps["time"], season.site.longitude)
    vpd = pd.Series(season.weather[DRIVERS["vpd"].column].to_numpy())
    classes = vpd.groupby(pd.cut(vpd, _VPD_CLASSES), observed=True).transform("mean")

    figure = figures.new_figure(5.6)
    panels = figure.subplot_mosaic([["day"] * 3, ["hour", "vpd", "lag"]])
    for panel in panels.values():
        figures.style(panel).axhline(0, color=figures.INK, linewidth=0.7)
    key: dict[str, Any] = {}
    for split in steps["split"].unique():
        part = residuals.where(steps["split"] == split, axis=0)
        for name, by in {"day": days, "hour": hours, "vpd": classes}.items():
            _draw(panels[name], part.groupby(by).mean(), split)
        name = SPLITS[split] + ", median of the trees" * (len(ids) > 1)
        key[name] = _draw(panels["lag"], _autocorrelation(part, season.step), split)

    label = figures.axis_label(
        "Mean residual", "% of mean flow" if len(ids) > 1 else "kg h-1", "\n"
    )
    for name in ("day", "hour", "vpd"):
        panels[name].set_ylabel(label)
    figures.title(panels["day"], "Observed less simulated sap flow, day by day")
    selection.season_axis(panels["day"], fitted)
    hour_axis(panels["hour"], clock)
    panels["vpd"].set_xlabel("VPD (kPa)")
    panels["lag"].set(xlabel="Lag (h)", ylabel="Autocorrelation", xticks=range(0, 49, 12))
    figures.legend(figure, key)
    return figure


def _residuals(fitted: SeasonFit, tree: str, relative: bool) -> np.ndarray:
    rows = selection.sap_flow(fitted, tree)
    observed = rows["observed"].mask(rows["weather_filled"])
    scale = 100 / observed.abs().mean() if relative else 1.0
    return scale * (observed - rows["simulated"]).to_numpy()


def _autocorrelation(residuals: pd.DataFrame, step: pd.Timedelta) -> pd.DataFrame:
    """By lag in hours. Gaps stay in place, so that a lag is always the same length of time."""
    centred = residuals - residuals.mean()
    lags = range(_LONGEST_LAG // step + 1)
    products = {lag * (step / HOUR): (centred * centred.shift(lag)).mean() for lag in lags}
    return pd.DataFrame(products).T / products[0]


def _draw(panel: Axes, curves: pd.DataFrame, split: str) -> Any:
    """A faint line for each tree, and a firm one for their median."""
    colour, along = SPLIT_COLOURS[split], curves.index.to_numpy()
    if curves.shape[1] > 1:
        panel.plot(along, curves.to_numpy(), color=colour, linewidth=0.6, alpha=0.3)
    marker = "o" if split == "train" else "^"
    return panel.plot(along, curves.median(axis=1), marker=marker, markersize=3, color=colour)[0]
