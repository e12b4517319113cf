"""`plot_contrasts`: the ratios between groups of trees, as a plot and as a table."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxtree.errors import InputError
from jaxtree.report import figures
from jaxtree.report.figures import BLUE, GREY, INK, VERMILION
from jaxtree.report.page_tables import Table, number, span
from jaxtree.sites.contrasts import NOTES

_MOST_PAIRS = 15
_OF_THE_DESIGN = (NOTES["plot"], NOTES["unnamed"], NOTES["alone"])


def plot_contrasts(contrasts: pd.DataFrame) -> Figure:
    """Each ratio with its 95% interval, in a panel for each pair of groups.

    Args:
        contrasts: from `compare_groups`, or `SeasonFit.contrasts`. The first 15 pairs are drawn.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if there are no contrasts.

    Example:
        >>> figure = jt.plot_contrasts(jt.compare_groups(fitted, {"a": "north", "b": "south"}))
    """
    if not isinstance(contrasts, pd.DataFrame) or "ratio" not in contrasts or not len(contrasts):
        raise InputError("There are no contrasts to draw. Give the table of compare_groups.")
    pairs = [*contrasts.groupby(["group", "other"], sort=False)][:_MOST_PAIRS]
    names = [*contrasts["name"].unique()]
    figure, panels = figures.small_multiples(len(pairs), 3, 1 + 0.21 * len(names), sharey=True)
    figure.set_figwidth(max(figure.get_figwidth(), 8))
    for panel, ((group, other), rows) in zip(panels, pairs, strict=True):
        _draw(panel, rows.set_index("name").reindex(names))
        panel.set_xlabel(
            figures.literal(f"{figures.shortened(group)} ÷ {figures.shortened(other)}")
        )
    panels[0].set_yticks(range(len(names)), names)
    panels[0].set_ylim(len(names) - 0.5, -0.5)
    key = {"differs": (VERMILION, VERMILION), "may be the same": (BLUE, BLUE)}
    key |= {"not identified": (GREY, GREY), "within the calibration": (INK, "white")}
    figures.legend(figure, {n: Line2D([], [], c=c, mfc=f, marker="o") for n, (c, f) in key.items()})
    if said := cautions(contrasts):
        figures.caption(figure, " ".join(said))
    return figure


def _draw(panel: Axes, rows: pd.DataFrame) -> None:
    for place, row in enumerate(rows.fillna({"note": ""}).itertuples()):
        colour = VERMILION if row.differs is True else GREY if NOTES["prior"] in row.note else BLUE
        face = "white" if NOTES["calibration"] in row.note else colour
        panel.plot([row.lower, row.upper], [place, place], color=colour)
        panel.plot(row.ratio, place, "o", color=colour, markerfacecolor=face, markersize=5)
    reach = np.abs(np.log(rows[["ratio", "lower", "upper"]])).max()
    reach = np.exp(1.1 * max(min(reach.max(), 2.5), reach["ratio"], 0.5))
    panel.axvline(1, color=INK, linewidth=0.8)
    panel.set_xscale("log")
    panel.set_xlim(1 / reach, reach)
    figures.log_ticks(panel.xaxis, 1 / reach, reach)


def cautions(contrasts: pd.DataFrame) -> list[str]:
    """What limits the whole comparison."""
    notes = contrasts["note"].fillna("")
    return [
        f"{x.capitalize()}." for x in _OF_THE_DESIGN if notes.str.contains(x, regex=False).any()
    ]


def contrasts_table(contrasts: pd.DataFrame) -> Table:
    rows = [
        [
            row.name,
            f"{row.group} ÷ {row.other}",
            number(row.ratio),
            span(row.lower, row.upper),
            "yes" if row.differs else "",
            "; ".join(x.split(":")[0] for x in row.note.split("; ") if x not in _OF_THE_DESIGN),
        ]
        for row in contrasts.itertuples()
    ]
    return Table(
        ["Quantity", "Groups", "Ratio", "95% interval", "Differs", "Note"], rows, (0, 1, 5)
    )
