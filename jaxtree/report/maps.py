"""A region's maps, and what they say in a sentence."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from jaxtree.data.parse.grids import positions
from jaxtree.data.wording import counted
from jaxtree.errors import InputError, unknown
from jaxtree.io.formats import MAP
from jaxtree.maps.block import Status
from jaxtree.report import figures
from jaxtree.report.figures import BLUE, VERMILION
from jaxtree.sites.intervals import end_names
from jaxtree.sites.outcomes import CHANCE

_FLOW, _PSI, _LOSS = "transpiration_mm", "psi_midday_MPa", "conductivity_loss_pct"


class _Shown(NamedTuple):
    title: str
    over_years: str
    colours: str
    worse: int  # the sign of a change for the worse


_SHOWN = {
    _FLOW: _Shown("Transpiration", "mean", "YlGnBu", -1),
    _PSI: _Shown("Lowest leaf potential", "min", "YlOrBr_r", -1),
    _LOSS: _Shown("Loss of conductivity", "max", "YlOrRd", 1),
    CHANCE: _Shown("Chance of failure", "last", "Reds", 1),
}
_WHEN = {"mean": "mean year", "min": "worst year", "max": "worst year", "last": "by the end"}
_CAUSES = {"warming": "+1 K", "rain": "+1% of rain", "leaf_area": "+1% of leaves"}


def plot_map(found: xr.Dataset, names: Sequence[str] | str = tuple(_SHOWN)) -> Figure:
    """Maps of a region: flows in the mean year, and stress in the worst.

    Args:
        found: from `predict_map`, or its file as `xarray` opens it.
        names: its variables, such as `"change_psi_midday_MPa"`. Changes, derivatives and any
            others are means over the years.

    Returns:
        A panel for each. Cells that have weather but could not be run are grey.

    Raises:
        InputError: if it is no map, or has no such variable.

    Example:
        >>> region = jt.example_region(2, 3, years=2)
        >>> figure = jt.plot_map(jt.predict_map(region, species="Fagus sylvatica", draws=1))
    """
    require_map(found)
    names = [names] if isinstance(names, str) else names
    numeric = [str(name) for name, x in found.items() if x.dtype.kind == "f" and x.ndim]
    for name in (name for name in names if name not in numeric):
        raise unknown("variable", name, numeric)
    figure, panels = figures.small_multiples(len(names), 3 if len(names) % 3 == 0 else 2, 3.5)
    bad = (found["status"] > Status.NO_WEATHER).values
    for panel, name in zip(panels, names, strict=True):
        values, title, style = _layer(found, name)
        _draw(panel, found, np.where(bad, 1.0, np.nan), cmap="Greys", vmin=0, vmax=2.2)
        label = figures.typeset(found[name].attrs.get("units", ""))
        figure.colorbar(_draw(panel, found, values, **style), ax=panel, label=label, shrink=0.85)
        figures.title(panel, title)
    if bad.any():
        figures.legend(figure, {"not run: see status": Patch(color=colormaps["Greys"](1 / 2.2))})
    return figure


def require_map(found: Any) -> None:
    if not isinstance(found, xr.Dataset) or MAP.marker not in found.attrs:
        raise InputError("Give what predict_map returns, or its file as xarray opens it.")


def _layer(found: xr.Dataset, name: str) -> tuple[np.ndarray, str, dict[str, Any]]:
    quantity, _, cause = name.removeprefix("change_").removeprefix("d_").partition("_d_")
    end = next((x for x in ("lower", "upper") if f"_{x}_" in quantity), "")
    shown = _SHOWN.get(quantity.replace(f"_{end}_", "_"), _Shown(quantity, "mean", "viridis", 1))
    shown = shown._replace(title=shown.title + f" ({end} end)" * bool(end))
    how = shown.over_years if name == quantity or quantity == CHANCE else "mean"
    values = _over_years(found, name, how).values
    if name == quantity:
        limits = {"vmin": 0, "vmax": 1} if name == CHANCE else {}
        return values, f"{shown.title}, {_WHEN[how]}", {"cmap": shown.colours, **limits}
    most = float(np.nanmax(np.abs(values), initial=0)) or 1.0
    style = {"cmap": "RdBu" + "_r" * (shown.worse > 0), "vmin": -most, "vmax": most}
    return values, f"{shown.title}, {_CAUSES.get(cause, f'change ({_WHEN[how]})')}", style


def _over_years(found: xr.Dataset, name: str, how: str) -> xr.DataArray:
    if "year" not in found[name].dims:
        return found[name]
    if how == "last":
        return found[name].isel(year=-1)
    return (
        getattr(_whole_years(found)[name], how)("year")
        if how == "mean"
        else getattr(found[name], how)("year")
    )


def _whole_years(found: xr.Dataset) -> xr.Dataset:
    whole = found["days"].values >= 360
    return found.isel(year=whole) if whole.any() else found


def _draw(panel: Axes, found: xr.Dataset, values: np.ndarray, **style: Any) -> Any:
    """On the grid's own axes if it has them, and else by longitude and latitude."""
    dims, place = found["status"].dims, positions(found)
    panel.grid(False)
    numbered = not place or (len(dims) == 2 and all(x in found.coords for x in dims))
    if numbered and len(dims) == 2:
        north, east = (found[x] for x in dims)
    else:
        north, east = place or (0 * found["status"], found[dims[0]])
    in_degrees = north.attrs.get("units") == "degrees_north"
    panel.set(xlabel="°E" if in_degrees else east.name, ylabel="°N" if in_degrees else north.name)
    panel.set_aspect(1 / max(np.cos(np.radians(float(north.mean()))), 0.2) if in_degrees else 1)
    if len(dims) == 2 and min(values.shape) > 1 and np.isfinite(north + east).all():
        across = np.unwrap(east.values, period=360) if in_degrees else east.values
        return panel.pcolormesh(across, north.values, values, shading="nearest", **style)
    north, east = xr.broadcast(north, east)
    return panel.scatter(east.values, north.values, c=values, marker="s", edgecolors="0.6", **style)


def plot_years(found: xr.Dataset) -> Figure:
    """The region's years, and those without its scenario."""
    figure, panels = figures.small_multiples(len(_SHOWN), 2, 2.1, sharex=True)
    found, entries = _whole_years(found), {}
    for panel, (name, shown) in zip(panels, _SHOWN.items(), strict=True):
        values = found[name].values.reshape(found.sizes["year"], -1)[:, _ran(found).ravel()]
        years, spread = found["year"], np.quantile(values, (0.05, 0.95), axis=1)
        band = panel.fill_between(years, *spread, color=BLUE, alpha=0.2, linewidth=0)
        (line,) = panel.plot(years, values.mean(axis=1), color=BLUE, marker=".")
        entries = {"mean of the cells": line, "90% of the cells": band}
        if (change := found.get(f"change_{name}")) is not None:
            before = values.mean(axis=1) - change.mean(found["status"].dims).values
            (entries["mean without the scenario"],) = panel.plot(
                years, before, color=VERMILION, marker="."
            )
        figures.title(panel, figures.axis_label(shown.title, found[name].attrs["units"]))
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    figures.legend(figure, entries)
    return figure


def _ran(found: xr.Dataset) -> np.ndarray:
    return found["status"].values < Status.NO_WEATHER


def answer(found: xr.Dataset) -> str:
    ran, years = _ran(found), found["year"].values

    def cells(name: str, how: str = "") -> np.ndarray:
        return _over_years(found, name, how or _SHOWN[name].over_years).values[ran]

    flows, dying = np.quantile(cells(_FLOW), (0.05, 0.95)), (cells(CHANCE) >= 0.5).mean()
    fate = "is more likely than not to die" if found.attrs["draws"] > 1 else "dies"
    said = (
        f"By the end of {years[-1]} the tree {fate} of drought in {dying:.0%} of "
        f"{counted(int(ran.sum()), 'cell')}. In nine cells of ten it transpires {flows[0]:.0f} to "
        f"{flows[1]:.0f} mm a year, and in the median cell it dries to "
        f"{np.median(cells(_PSI)):.1f} MPa."
    )
    if f"change_{_FLOW}" not in found:
        return said
    return (
        f"{said} Over all cells, the scenario changes a year's lowest potential by "
        f"{cells(f'change_{_PSI}', 'mean').mean():+.2f} MPa, its water use by "
        f"{cells(f'change_{_FLOW}', 'mean').mean():+.0f} mm, and the chance of failure by "
        f"{100 * cells(f'change_{CHANCE}', 'last').mean():+.0f} points."
    )


def sections(found: xr.Dataset) -> dict[str, Figure]:
    """The figures of its report, by their section."""
    groups = {
        "maps": [*_SHOWN],
        "doubt": [*end_names(_FLOW), *end_names(_PSI)],
        "change": [f"change_{name}" for name in _SHOWN],
        "slopes": [f"d_{name}_d_{cause}" for name in (_PSI, _FLOW) for cause in _CAUSES],
    }
    drawn = {part: plot_map(found, names) for part, names in groups.items() if names[0] in found}
    return drawn | {"years": plot_years(found)}
