"""`plot_drought`: flows, potentials and drought stress, day by day."""

import numpy as np
from matplotlib.figure import Figure

from jaxtree.errors import InputError, unknown
from jaxtree.report import figures
from jaxtree.report.clocks import date_axis
from jaxtree.report.figures import BLUE, GREEN, GREY, INK, VERMILION
from jaxtree.sites.forecast import Forecast
from jaxtree.sites.intervals import ends
from jaxtree.sites.outcomes import CHANCE
from jaxtree.sites.season_fit import SeasonFit

# Each panel's label and unit, and its columns with their names and colours.
_PANELS = (
    ("Transpiration", "mm d-1", {"transpiration_mm": ("", BLUE)}),
    ("Sap flow", "kg d-1", {"sap_flow_kg": ("", BLUE)}),
    (
        "Leaf potential",
        "MPa",
        {"psi_predawn_MPa": ("predawn", GREEN), "psi_midday_MPa": ("midday", VERMILION)},
    ),
    ("Margin to P50", "MPa", {"safety_margin_MPa": ("", BLUE)}),
    ("Conductivity lost", "percent", {"conductivity_loss_pct": ("", VERMILION)}),
    ("Chance of failure", "1", {CHANCE: ("", INK)}),
    ("Water deficit", "mm", {"water_deficit_mm": ("", BLUE)}),
)
_MOST_DAYS = 1500  # that can be told apart across a page


def plot_drought(result: SeasonFit | Forecast, tree: str | None = None) -> Figure:
    """One tree's days with their 95% intervals. By default, the first tree's.

    Args:
        result: from `fit_season` or `predict_season`. A record of many years is drawn by the week.
        tree: its id.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if a tree is unknown, or there is nothing to draw.

    Example:
        >>> jt.plot_drought(forecast).savefig("drought.png")
    """
    if not isinstance(result, SeasonFit | Forecast) or not len(result.daily):
        raise InputError("plot_drought takes a fit or a forecast of at least one whole day.")
    ids = list(result.daily["tree"].unique())
    if (tree := ids[0] if tree is None else str(tree)) not in ids:
        raise unknown("tree", tree, ids)
    days = result.daily[result.daily["tree"] == tree].drop(columns="tree").set_index("date")
    weekly = len(days) > _MOST_DAYS
    days = days.resample("7D").mean() if weekly else days
    days = days.drop(columns=[CHANCE] * (CHANCE in days and not days[CHANCE].any()))
    shown = [panel for panel in _PANELS if next(iter(panel[2])) in days]
    shown = [panel for panel in shown if panel[0] != "Sap flow" or "transpiration_mm" not in days]
    figure = figures.new_figure(0.7 + 1.55 * len(shown))
    panels = figures.grid(figure, len(shown), sharex=True)[:, 0]
    dates, key = days.index.to_numpy(), {}
    for panel, (label, unit, columns) in zip(panels, shown, strict=True):
        for name, (words, colour) in columns.items():
            band = (0, days[name]) if name == CHANCE else ends(days, name)
            panel.fill_between(dates, *band, color=colour, alpha=0.22, linewidth=0)
            (key[words],) = panel.plot(dates, days[name], color=colour, linewidth=0.9)
        panel.set_ylabel(figures.axis_label(label, unit, "\n"), fontsize="small")
        if "safety_margin_MPa" in columns:
            panel.axhline(0, color=INK, linewidth=0.7)
        if "psi_midday_MPa" in columns and np.any(shut := days.get("stomata_shut", 0) >= 0.5):
            key["stomata shut at midday"] = panel.fill_between(
                dates,
                0,
                1,
                shut,
                color=GREY,
                alpha=0.25,
                step="mid",
                linewidth=0,
                transform=panel.get_xaxis_transform(),
            )
    date_axis(panels[-1], days.index)
    panels[-1].set_xlabel("Local solar day" + ", as weekly means" * weekly)
    panels[-1].margins(x=0)
    figures.title(panels[0], figures.shortened(tree, 40))
    figures.title(panels[0], "most likely, and 95% interval", "right")
    figures.legend(figure, {name: artist for name, artist in key.items() if name})
    return figure
