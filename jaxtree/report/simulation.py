"""`plot`: the outputs of one run."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxtree.errors import InputError, unknown
from jaxtree.io.results import to_dataframe
from jaxtree.models.base import describe
from jaxtree.models.stand import COHORT
from jaxtree.report import figures
from jaxtree.report.clocks import date_axis, instants
from jaxtree.solve.result import Result
from jaxtree.variables import OUTPUTS

_THROUGH_THE_TREE = ("transpiration", "sap_flow", "uptake", "soil_supply")
_USUAL_PROFILES = ["psi_profile", "psi_soil_profile"]
_DASHES = ("-", "--", "-.", ":")
_KINDS = {"MPa": "Water potential", "kg h-1": "Flow", "mm h-1": "Flow", "kg": "Water"}


def plot(result: Result, *names: str) -> Figure:
    """Draw a run of any model over time.

    Args:
        result: from `simulate`.
        names: the series and profiles to draw; series of one unit share a panel. By default the
            flows, potentials and storage, and whatever a model of your own observes.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if a name is no output of the run.

    Example:
        >>> jt.plot(result, "sap_flow", "transpiration").savefig("flows.png")
    """
    if not isinstance(result, Result):
        raise InputError(f"plot takes the Result of simulate, not a {type(result).__name__}.")
    table = to_dataframe(result)
    names = tuple(n for given in names for n in np.ravel(given).tolist())  # a list will do too
    groups = _grouped(result, names) if names else _overview(result)
    # A failed run has no values after its failure, which is the part to look at closely.
    reached = max(np.isfinite(np.asarray(result["storage_change"])).sum(), 2)
    in_days = np.ptp(table["hours"][:reached].to_numpy()) > 96
    elapsed = table["hours"].to_numpy() / (24 if in_days else 1)
    times = instants(table["time"]) if "time" in table else elapsed

    figure = figures.new_figure(0.9 + 1.8 * max(len(groups), 1.6))
    panels = figures.grid(figure, len(groups), sharex=True)[:, 0]
    for panel, group in zip(panels, groups, strict=True):
        if group[0] in result.profiles:
            _draw_profile(panel, result, times, group[0])
        else:
            _draw_series(panel, result, times, group)
    if "time" in table:
        date_axis(panels[-1], table["time"][:reached])
    else:
        panels[-1].set_xlabel(f"Time since the start ({'days' if in_days else 'h'})")
    panels[-1].set_xlim(times[0], times[reached - 1])
    figure.align_ylabels(panels)
    if not result.ok:
        figures.caption(figure, result.describe())
    return figure


def _overview(result: Result) -> list[list[str]]:
    """The names in each panel. Rain has its own, since it would dwarf the flows in the tree."""
    inside = [name for name in _THROUGH_THE_TREE if name in result.totals]
    boundary = (*result.model.inflows, *result.model.outflows)
    flows = [name for name in result.totals if name in boundary or name not in OUTPUTS]
    flows = [name for name in flows if name in result.series]
    outside = [name for name in flows if name not in inside and np.any(result[name])]
    states = [name for name in result.series if name not in result.totals]
    potentials = [name for name in states if _unit(result, name) == "MPa"]
    own = [name for name in states if name not in OUTPUTS and name not in potentials]
    profiles = [name for name in _USUAL_PROFILES if name in result.profiles]
    profiles += [n for n in result.profiles if n not in OUTPUTS and not n.startswith(COHORT)]
    store = "plant_water" if "plant_water" in states else "storage_change"
    groups = [inside, outside, potentials, [store], *_grouped(result, (*own, *profiles))]
    return [group for group in groups if group]


def _grouped(result: Result, names: tuple[str, ...]) -> list[list[str]]:
    groups: dict[tuple[str, str], list[str]] = {}
    for name in dict.fromkeys(names):
        if name not in result.series and name not in result.profiles:
            raise unknown("output", str(name), [*result.series, *result.profiles])
        unit = _unit(result, name)
        alone = name in result.profiles or not unit
        groups.setdefault((unit, name if alone else ""), []).append(name)
    return list(groups.values())


def _unit(result: Result, name: str) -> str:
    """The declared unit. Flows and storage are water even where a model does not declare them."""
    water = "mm" if result.model.basis == "ground" else "kg"
    implied = dict.fromkeys(result.totals, f"{water} h-1") | {"storage_change": water}
    return describe(result.model, name).unit or implied.get(name, "")


def _draw_series(panel: Axes, result: Result, times: np.ndarray, names: list[str]) -> None:
    # Flows and potentials often lie on top of each other, so each has its own dashes too.
    lines = {
        name: panel.plot(times, result[name], linewidth=1.2, linestyle=_DASHES[i % 4])[0]
        for i, name in enumerate(names)
    }
    unit = _unit(result, names[0])
    kind = names[0] if len(names) == 1 else _KINDS.get(unit, "Value")
    panel.set_ylabel(figures.axis_label(kind, unit, "\n"))
    if len(names) > 1:
        figures.legend(panel, lines)


def _draw_profile(panel: Axes, result: Result, times: np.ndarray, name: str) -> None:
    values = np.asarray(result[name]).reshape(len(times), -1)
    output = describe(result.model, name)
    heights = np.asarray(result.axes.get(output.axis or "", ()))
    known = len(heights) == values.shape[1]
    levels = heights if known else np.arange(values.shape[1])
    mesh = panel.pcolormesh(times, levels, values.T, shading="nearest", rasterized=True)
    panel.set_ylabel("Height (m)" if known else "Cohort" if output.axis == "cohort" else "Level")
    bar = panel.figure.colorbar(mesh, cax=panel.inset_axes((1.015, 0, 0.018, 1)))
    bar.set_label(figures.axis_label(name, output.unit, "\n"))
    bar.ax.tick_params(labelsize="small")
