"""Observed against simulated: over time, one to one, and over the mean day."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxtree.errors import InputError
from jaxtree.report import figures
from jaxtree.report.clocks import date_axis, hour_axis, hour_of_day, instants
from jaxtree.report.figures import BLUE, GREY, INK, VERMILION
from jaxtree.report.fits import selection
from jaxtree.report.fits.selection import SPLIT_COLOURS, SPLITS, Trees
from jaxtree.sites.season_fit import SeasonFit

_BAND = "#B5D6EA"
_QUANTITIES = {
    "psi_predawn": "Predawn potential",
    "psi_midday": "Midday potential",
    "psi_leaf": "Leaf potential",
    "psi_stem": "Stem potential",
    "stand_transpiration": "Transpiration",
}


class _Record(NamedTuple):
    """One sensor of one tree. `stepped` is false for readings at their own times."""

    tree: str
    sensor: str
    unit: str
    rows: pd.DataFrame
    scores: pd.DataFrame
    stepped: bool = True


def plot_fit(fitted: SeasonFit, trees: Trees = None) -> Figure:
    """Each tree's sap flow over time with its 95% band, and against the 1:1 line with R².

    Args:
        fitted: from `fit_season`.
        trees: the ids to draw. By default, all.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if a tree is unknown, or there is nothing to draw.

    Example:
        >>> figure = jt.plot_fit(fitted, "north")
    """
    ids, scores = selection.with_series(fitted, trees), fitted.scores.set_index("tree")
    records = [
        _Record(tree, "sap_flow", "kg h-1", selection.sap_flow(fitted, tree), scores.loc[[tree]])
        for tree in ids
    ]
    return _compare(fitted, records)


def plot_sensors(fitted: SeasonFit, trees: Trees = None) -> Figure:
    """Like `plot_fit`, for diameter, potentials and every other sensor.

    Args:
        fitted: from `fit_season`.
        trees: the ids to draw. By default, all.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if a tree is unknown, or there is nothing to draw.

    Example:
        >>> import pandas as pd
        >>> leaves = pd.DataFrame({"time": ["2024-06-20 13:00"], "psi_leaf_MPa": [-1.4]})
        >>> both = jt.read_season([files.logger, leaves], **files.site)
        >>> figure = jt.plot_sensors(jt.fit_season(both), "north")
    """
    records, season = [], fitted.season
    for tree in selection.chosen(fitted, trees):
        own = fitted.sensors[fitted.sensors["tree"] == tree]
        scores = fitted.sensor_scores[fitted.sensor_scores["tree"] == tree]
        for (sensor, unit), rows in own.groupby(["sensor", "unit"], sort=False):
            if stepped := len(rows) == len(season.weather):
                rows = rows.assign(time=rows["time"] + season.step / 2)
            stepped |= len(rows) > 100 and rows["time"].diff().nunique() == 1
            records.append(
                _Record(tree, sensor, unit, rows, scores[scores["sensor"] == sensor], stepped)
            )
    if not records:
        raise InputError("These trees have no sensor but sap flow. Draw that with plot_fit.")
    return _compare(fitted, records)


def plot_daily_course(fitted: SeasonFit, trees: Trees = None) -> Figure:
    """Each tree's mean day, observed and simulated, over the steps that have both.

    Args:
        fitted: from `fit_season`.
        trees: the ids to draw. By default, all.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if a tree is unknown, or there is nothing to draw.

    Example:
        >>> figure = jt.plot_daily_course(fitted, "north")
    """
    ids, names = selection.with_series(fitted, trees), selection.short_names(fitted)
    figure, panels = figures.small_multiples(len(ids), 4, 3.0 if len(ids) < 3 else 1.8)
    key = {}
    for panel, tree in zip(panels, ids, strict=True):
        rows = selection.scored(selection.sap_flow(fitted, tree))
        hours, clock = hour_of_day(rows["time"], fitted.season.site.longitude)
        for split, part in rows.assign(hour=hours).groupby("split", sort=False):
            day = part.groupby("hour")[["observed", "simulated"]].mean()
            colour, marker = SPLIT_COLOURS[split], "o" if split == "train" else "^"
            (key[f"observed, {SPLITS[split]}"],) = panel.plot(
                day["observed"], marker, color=colour, markersize=3.5, markerfacecolor="none"
            )
            (key[f"simulated, {SPLITS[split]}"],) = panel.plot(
                day["simulated"], "-" if split == "train" else "--", color=colour, linewidth=1.3
            )
        figures.title(panel, names[tree])
        hour_axis(panel, None)
    coarse = ". Steps of a day or more have no daily course" * (fitted.season.step.days > 0)
    figure.supxlabel(f"Hour of day ({clock}){coarse}", fontsize="medium")
    figure.supylabel(figures.axis_label("Mean sap flow", "kg h-1"), fontsize="medium")
    figures.legend(figure, key)
    return figure


def sensor_name(sensor: str) -> str:
    """`psi_leaf` is `Leaf potential`."""
    return _QUANTITIES.get(sensor, sensor.replace("_", " ").capitalize())


def _compare(fitted: SeasonFit, records: list[_Record]) -> Figure:
    figure = figures.new_figure(0.8 + len(records) * (2.2 if len(records) < 4 else 1.7))
    panels = figures.grid(figure, len(records), 2, width_ratios=(4.4, 1))
    key: dict[str, Any] = {}
    dots: dict[str, Any] = {}
    for (over_time, one_to_one), record in zip(panels, records, strict=True):
        key |= _draw_course(over_time, record)
        times = record.rows["time"]
        if times.max() - times.min() > (fitted.season.end - fitted.season.start) / 4:
            dots |= selection.season_axis(over_time, fitted, labelled=record is records[-1])
        else:  # a campaign of a few days, which the whole season would squeeze into one line
            date_axis(over_time, times)
            margin = np.timedelta64(2, "h")
            over_time.set_xlim(instants(times).min() - margin, instants(times).max() + margin)
        dots |= _draw_scatter(one_to_one, record)
        figures.title(over_time, figures.shortened(record.tree, 40))
        figures.title(over_time, _skill(record.scores), "right")
        label = figures.axis_label(sensor_name(record.sensor), record.unit, "\n")
        over_time.set_ylabel(label, fontsize="small")
        one_to_one.set_ylabel(figures.axis_label("Simulated", record.unit), fontsize="small")
        one_to_one.set_xlabel(figures.axis_label("Observed", record.unit), fontsize="small")
    figures.legend(figure, key | dots, ncols=8, columnspacing=1, handletextpad=0.4)
    return figure


def _draw_course(panel: Axes, record: _Record) -> dict[str, Any]:
    rows, times = record.rows, instants(record.rows["time"])
    simulated, lower, upper = (rows[name].to_numpy() for name in ("simulated", "lower", "upper"))
    key: dict[str, Any] = {}
    size = 3.5 if rows["observed"].count() < 200 else 1.6
    dots: dict[str, Any] = {"markersize": size, "markeredgewidth": 0, "zorder": 3}
    faulty = rows.get("fault", pd.Series("", rows.index)) != ""
    filled = rows["weather_filled"] & rows["observed"].notna() & ~faulty
    (key["observed"],) = panel.plot(
        times, rows["observed"].mask(filled | faulty), "o", color=INK, **dots
    )
    if record.stepped:
        (key["simulated"],) = panel.plot(times, simulated, color=BLUE, linewidth=0.8)
        key["95% band"] = panel.fill_between(times, lower, upper, color=_BAND, linewidth=0)
    else:
        panel.vlines(times, lower, upper, color=_BAND, linewidth=2.5)
        (key["simulated reading"],) = panel.plot(times, simulated, "_", color=BLUE)
    if filled.any():
        (key["weather gap-filled"],) = panel.plot(
            times[filled], rows["observed"][filled], "x", color=GREY, markersize=3, mew=0.6
        )
    if faulty.any():
        limits = panel.get_ylim()  # a spike must not flatten the rest
        left_out = rows["observed"][faulty].clip(*limits)
        (key["faulty"],) = panel.plot(
            times[faulty], left_out, "+", color=VERMILION, markersize=3, mew=0.6
        )
        panel.set_ylim(limits)
    return key


def _draw_scatter(panel: Axes, record: _Record) -> dict[str, Any]:
    rows, key = selection.scored(record.rows), {}
    few = len(rows) < 200
    for split, part in rows.groupby("split", sort=False):
        (key[SPLITS[split]],) = panel.plot(
            part["observed"].to_numpy(),
            part["simulated"].to_numpy(),
            "o",
            color=SPLIT_COLOURS[split],
            markersize=3.5 if few else 2,
            markeredgewidth=0,
            alpha=0.9 if few else 0.5,
        )
    ends = (*panel.get_xlim(), *panel.get_ylim())
    limits = min(ends), max(ends)
    panel.plot(limits, limits, color=INK, linewidth=0.7)
    panel.set(xlim=limits, ylim=limits)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    return key


def _skill(scores: pd.DataFrame) -> str:
    parts = [
        f"{r2:.2f} {SPLITS[split]}" if np.isfinite(r2) else f"none {SPLITS[split]}"
        for split, r2 in zip(scores["split"], scores["r2"], strict=True)
    ]
    return f"R² (NSE) {', '.join(parts)}".replace("-", "−")
