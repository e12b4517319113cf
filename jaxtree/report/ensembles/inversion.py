"""Transpiration recovered from sap flow."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxtree.errors import InputError
from jaxtree.report import figures
from jaxtree.report.clocks import date_axis, hour_axis, hour_of_day, instants

_CURVES: dict[str, tuple[str, dict[str, Any]]] = {
    "observed_kg_h": (
        "observed sap flow",
        {"color": figures.INK, "marker": "o", "linestyle": "", "mew": 0, "zorder": 3},
    ),
    "simulated_kg_h": ("simulated sap flow", {"color": figures.BLUE}),
    "transpiration_kg_h": ("recovered transpiration", {"color": figures.VERMILION, "zorder": 1.5}),
}


def plot_inversion(table: pd.DataFrame) -> Figure:
    """Each tree's recovered transpiration beside its sap flow, over time and over the mean day.

    Args:
        table: with `time`, `tree`, `observed_kg_h`, `simulated_kg_h` and `transpiration_kg_h`.
    """
    if missing := [name for name in ("time", "tree", *_CURVES) if name not in table]:
        raise InputError(f"The table has no {', '.join(missing)}. Pass that of an inversion.")
    if table.empty:
        raise InputError(
            "The table has no rows. Pass that of an inversion, with at least one tree."
        )
    trees = table.groupby("tree", sort=False)
    figure = figures.new_figure(0.8 + len(trees) * (2.4 if len(trees) < 4 else 1.6))
    panels = figures.grid(figure, len(trees), 2, width_ratios=(3.5, 1))
    for row, ((over_time, day), (tree, rows)) in enumerate(zip(panels, trees, strict=True), 1):
        flows = rows[list(_CURVES)].set_index(instants(rows["time"]))
        key = _draw(over_time, flows, fine=len(rows) > 300)
        hours, clock = hour_of_day(rows["time"])
        # Means over other steps than the observed ones would differ for that reason alone.
        _draw(day, flows.where(flows.notna().all(axis=1), axis=0).groupby(hours).mean(), fine=False)
        figures.title(over_time, figures.shortened(tree, 60))
        over_time.set_ylabel(figures.axis_label("Flow", "kg h-1"))
        over_time.margins(x=0)
        day.set_ylabel(figures.axis_label("Mean", "kg h-1"))
        date_axis(over_time, rows["time"], labelled=row == len(trees))
        hour_axis(day, clock if row == len(trees) else None)
    figures.legend(figure, key)
    return figure


def _draw(panel: Axes, flows: pd.DataFrame, fine: bool) -> dict[str, Any]:
    weight: dict[str, Any] = {"linewidth": 0.8 if fine else 1.3, "markersize": 1.6 if fine else 3}
    return {
        name: panel.plot(flows.index.to_numpy(), flows[column].to_numpy(), **look, **weight)[0]
        for column, (name, look) in _CURVES.items()
    }
