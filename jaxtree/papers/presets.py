"""Every preset by name."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from jaxtree.errors import InputError, unknown, whole
from jaxtree.forcing.forcing import Forcing
from jaxtree.models.base import Model
from jaxtree.papers import hatheway, kumagai, lorimer, robins, sun, synthetic


class Preset(NamedTuple):
    """A model and the forcing that it comes with: `simulate(*preset("sun"))`."""

    model: Model
    forcing: Forcing


@dataclasses.dataclass(frozen=True)
class Entry:
    summary: str
    model: Callable[..., Model]
    forcing: Callable[[], Forcing]
    gridded: bool = True


def _hatheway(wood: str, soil: str) -> Entry:
    summary = f"Douglas-fir, linear diffusion; {wood.title()}'s wood on {soil.title()} soil"
    return Entry(summary, partial(hatheway.model, wood, soil), hatheway.forcing)


def _lorimer(variant: str, summary: str) -> Entry:
    return Entry(f"Norway spruce, {summary}", partial(lorimer.model, variant), lorimer.forcing)


def _kumagai(summary: str, **changes: Any) -> Entry:
    return Entry(f"Japanese cedar, {summary}", partial(kumagai.model, **changes), kumagai.forcing)


PRESETS = {
    "tree": Entry(
        "A whole conifer on loam, in a synthetic season", synthetic.tree, synthetic.season
    ),
    "hatheway": _hatheway("erickson", "everett"),
    "hatheway-markstrom-everett": _hatheway("markstrom", "everett"),
    "hatheway-erickson-yolo": _hatheway("erickson", "yolo"),
    "hatheway-markstrom-yolo": _hatheway("markstrom", "yolo"),
    "lorimer": _lorimer("sunlit", "porous stem with a sunlit top"),
    "lorimer-uniform": _lorimer("uniform", "every leaf transpiring alike"),
    "lorimer-trunk": _lorimer("trunk", "a bare trunk with a flux at its top"),
    "lorimer-printed": _lorimer("printed", "as misprinted; it dries out"),
    "sun": Entry("Larch stand, RC storage with Penman–Monteith", sun.model, sun.forcing, False),
    "kumagai": _kumagai("sealed on day 2 and re-cut", max_conductance=0.5, crown_conductivity=2e-5),
    "kumagai-case1": _kumagai("the basic case"),
    "kumagai-case2": _kumagai("stomata half shut at −100 m", closure_head=-100.0),
    "kumagai-case3": _kumagai("stomata half shut at −50 m", closure_head=-50.0),
    "kumagai-case4": _kumagai("less storage in the trunk", trunk_slope=0.04),
    "kumagai-case5": _kumagai("little storage in the trunk", trunk_slope=0.01),
    "kumagai-case6": _kumagai("crown half as conductive", crown_conductivity=2e-5),
    "kumagai-case7": _kumagai("crown a quarter as conductive", crown_conductivity=1e-5),
    "robins-pine": Entry("Corsican pine canopy in showers", robins.pine, robins.forcing, False),
    "robins-fir": Entry("Douglas-fir canopy in showers", robins.fir, robins.forcing, False),
    "soil": Entry("Infiltration into dry sand", synthetic.infiltration, synthetic.wetted_surface),
}


def presets() -> dict[str, str]:
    """The name of each preset, and a line on what it is.

    Returns:
        Those lines, by name.

    Example:
        >>> "lorimer" in jt.presets()
        True
    """
    return {name: entry.summary for name, entry in PRESETS.items()}


def preset(name: str, *, cells: int | None = None) -> Preset:
    """A ready model with its forcing. `cells` refines or coarsens its grid.

    Args:
        name: one of `presets()`.
        cells: the levels of its grid.

    Returns:
        The `model` and the `forcing`, as a named pair.

    Raises:
        InputError: if the name is unknown.

    Example:
        >>> model, forcing = jt.preset("kumagai", cells=30)
    """
    if str(name) not in PRESETS:
        raise unknown("preset", str(name), PRESETS)
    entry = PRESETS[name]
    if cells is not None and not entry.gridded:
        raise InputError(f"Preset {name} has no grid. Leave out the number of cells.")
    grid = {} if cells is None else {"cells": whole("The number of cells", cells, least=1)}
    return Preset(entry.model(**grid), entry.forcing())
