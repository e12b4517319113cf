"""The look that the papers' figures share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")


def panels(title: str, rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    """A figure, and its panels row by row."""
    figure = Figure(figsize=(4.4 * columns, 3.2 * rows + 0.4), dpi=130, layout="constrained")
    figure.suptitle(title, fontweight="bold")
    axes = list(np.ravel(np.array(figure.subplots(rows, columns))))
    for panel in axes:
        panel.set_prop_cycle(color=COLOURS)
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.2)
    return figure, axes


def label(panel: Axes, title: str, x: str, y: str) -> None:
    """Name a panel and its axes, and give it a legend if its curves have labels."""
    panel.set_title(title, loc="left", fontsize="medium")
    panel.set(xlabel=x, ylabel=y)
    if x.startswith("Hour"):
        panel.xaxis.set_major_locator(MultipleLocator(6))
    if panel.get_legend_handles_labels()[0]:
        panel.legend(fontsize="small", framealpha=0.8, edgecolor="none")
