"""Lorimer & Stockie's steady, daily and trunk cases, and their Figs. 1, 2, 4, 9 and 10."""

from collections.abc import Iterator
from typing import SupportsFloat

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxtree.declare import get_parameter, set_parameters
from jaxtree.methods.peaks import daily_peak, during_day, peak_lag
from jaxtree.methods.profiles import flux_peaks, lag_profile, profile_at, steady_state
from jaxtree.papers import lorimer
from jaxtree.papers.reproduction.check import (
    SIMULATED,
    Check,
    Tolerance,
    claim,
    listed,
    percent,
    reference,
)
from jaxtree.papers.reproduction.drawing import label, panels
from jaxtree.physics.constants import GRAVITY
from jaxtree.solve.result import Result
from jaxtree.solve.simulate import simulate
from jaxtree.solve.status import Status

CITATION = "Lorimer & Stockie (2009): a Norway spruce as a porous medium"

_MIDNIGHT, _NOON = 120.0, 132.0  # of day 6
_STEADY_FLUX = 1e-6  # kg m-2 s-1
_STEADY_HEAD = -31.52527  # m at the top, in closed form
_CELL = Tolerance(lorimer.HEIGHT / 100)
_SAME_DAY = Tolerance(0.01)  # the difference in uptake, as a share of its peak

_FROM_REST = "From rest, the first day starts with full stores, and later days do not."
_MISPRINT = (
    "The printed λ is nearly constant with height, and asks for more water than the stem can "
    "carry. The other rows use a reconstruction of it, which its authors have not confirmed."
)


def _run(variant: str, shift: float = 0.0) -> Result:
    """Six days, with `shift` added to λ."""
    model = lorimer.model(variant)
    if shift:
        model = set_parameters(model, offset=get_parameter(model, "offset") + shift)
    return simulate(model, lorimer.forcing(), throw=variant != "printed")


def checks() -> Iterator[Check]:
    for part in (_steady, _daily, _two_peaks, _trunk, _as_printed):
        yield from part()


def _steady() -> Iterator[Check]:
    model = lorimer.model("uniform")
    heights = np.asarray(model.stem.heights())
    rest = steady_state(model, leaf_transpiration=0.0)
    flow = np.abs(rest["flow_profile"]).max()
    yield claim("No transpiration: greatest flow (L/h)", "near zero", f"{flow:.0e}", flow < 1e-6)
    content = np.asarray(rest["content_profile"])
    straight = np.corrcoef(heights, content)[0, 1]
    name = "No transpiration: correlation of s with height"
    yield claim(name, "linear fall", listed(straight, decimals=6), straight < -0.9999)
    # s_max (1 + z/ψ_o)^−n at the top cell's centre.
    top = 0.5735 * (1 + heights[-1] / 2.93e5) ** -400
    yield reference("No transpiration: s in the top cell", f"{top:.6f}", content[-1])

    heads = []
    for cells in (25, 100):
        state = steady_state(lorimer.model("uniform", cells), leaf_transpiration=_STEADY_FLUX)
        heads.append(float(state["psi_top"]) / GRAVITY)
    yield reference("Steady: head at the top (m)", str(_STEADY_HEAD), heads[1], percent(0.1))
    order = np.log(abs((heads[0] - _STEADY_HEAD) / (heads[1] - _STEADY_HEAD))) / np.log(4)
    yield reference("Steady: order of convergence, 25 to 100 cells", "2.0", order, percent(10))


def _daily() -> Iterator[Check]:
    names = ("uptake (L)", "peak uptake (L/h)", "lag (h)", "least s", "least head (m)")
    for variant, settled, values in (
        ("sunlit", 2, ("5.1481", "0.39670", "2.151", "0.46871", "-147.84")),
        ("uniform", 2, ("13.116", "1.0304", "1.735", "0.41420", "-238.46")),
        ("trunk", 4, ("9.3312", "0.58014", "5.523", "0.45706", "-166.29")),
    ):
        run = _run(variant)
        ours: tuple[SupportsFloat, ...] = (
            run.totals["uptake"][-1] - np.interp(_MIDNIGHT, run.hours, run.totals["uptake"]),
            daily_peak(run, "uptake", 6).value,
            peak_lag(run, 6),
            during_day(run, "content_profile", 6)[1].min(),
            min(during_day(run, name, 6)[1].min() for name in ("psi_profile", "psi_top")) / GRAVITY,
        )
        for name, value, found in zip(names, values, ours, strict=True):
            yield reference(f"{variant.title()}, day 6: {name}", value, found, SIMULATED)
        name = f"{variant.title()}: day {{}} less day 6, over peak uptake"
        first = _departure(run, 1)
        yield claim(name.format(1), "none", listed(first), _SAME_DAY.allows(0, first), _FROM_REST)
        yield reference(name.format(settled), "0.000", _departure(run, settled), _SAME_DAY)


def _departure(run: Result, day: int) -> float:
    early, last = (during_day(run, "uptake", number)[1] for number in (day, 6))
    return np.abs(early - last).max() / last.max()


def _two_peaks() -> Iterator[Check]:
    run = _run("sunlit")
    for time, hour, expected in (
        ("noon", _NOON, (("15.81", "2.28"), ("10.63", "5.11"))),
        ("midnight", _MIDNIGHT, (("2.788", "3.50"),)),
    ):
        peaks, count = flux_peaks(run, hour), len(expected)
        name = f"Fig. 4: peaks of flux density at {time}"
        yield claim(name, str(count), str(len(peaks)), len(peaks) == count)
        for number, ((flux, height), peak) in enumerate(zip(expected, peaks, strict=False), 1):
            name = f"Peak {number} at {time}"
            yield reference(f"{name}: flux density (g/m²/s)", flux, 1e3 * peak.value, SIMULATED)
            yield reference(f"{name}: height (m)", height, peak.place, _CELL)
    for shift, larger, index in ((-0.2, "upper", 1), (0.3, "lower", 0)):
        fluxes = [1e3 * peak.value for peak in flux_peaks(_run("sunlit", shift), _NOON)]
        yield claim(
            f"Fig. 9: lower and upper peak for λ {shift:+} (g/m²/s)",
            f"{larger} is larger",
            listed(*fluxes, decimals=1),
            len(fluxes) == 2 and np.argmax(fluxes) == index,
        )


def _trunk() -> Iterator[Check]:
    lags = lag_profile(_run("trunk"), 6)[1]
    yield claim(
        "Fig. 10: lag at the trunk's top, middle and foot (h)",
        "grows downward",
        listed(*np.abs(lags[::-50])),
        (np.diff(lags) < 0).all(),
    )


def _as_printed() -> Iterator[Check]:
    run = _run("printed")
    ending = Status(int(run.status)).label
    yield claim("Six days with λ as printed", "complete", ending, run.ok, _MISPRINT)
    dry = run.status == Status.DRIED_OUT.value
    hour, height = np.where(dry, [run.failure_hour, run.failure_height], np.nan)
    yield reference("λ as printed: hour of drying out", "11.34", hour, SIMULATED)
    yield reference("λ as printed: height of drying out (m)", "4.1", height)
    # At 06:00, which the run still reaches, sin² is at its mean.
    demand = 24 * np.interp(6.0, run.hours, run["transpiration"])
    yield reference("λ as printed: daily demand (L)", "46", demand)


def figures() -> dict[str, Figure]:
    return {"uniform": _uniform_figure(), "peaks-and-trunk": _peaks_figure()}


def _through_the_day(panel: Axes, run: Result, name: str, scale: float = 1.0) -> None:
    for hour in range(0, 24, 4):
        heights, values = profile_at(run, name, _MIDNIGHT + hour)
        panel.plot(scale * values, heights, label=f"{hour:02}:00")


def _uniform_figure() -> Figure:
    figure, axes = panels("Lorimer & Stockie (2009): every leaf transpiring alike", 2, 2)
    model = lorimer.model("uniform")
    for flux, name in ((0.0, "no transpiration"), (_STEADY_FLUX, "E = 10⁻⁶ kg/m²/s")):
        state = steady_state(model, leaf_transpiration=flux)
        axes[0].plot(state["content_profile"], model.stem.heights(), label=name)
        axes[1].plot(1e3 * state["flux_density_profile"], model.stem.faces(), label=name)
    run = _run("uniform")
    _through_the_day(axes[2], run, "content_profile")
    _through_the_day(axes[3], run, "flux_density_profile", 1e3)
    for row, title in ((axes[:2], "Fig. 1: steady"), (axes[2:], "Fig. 2: day 6")):
        label(row[0], title, "Saturation (m³/m³)", "Height (m)")
        label(row[1], title, "Flux density (g/m²/s)", "Height (m)")
    return figure


def _peaks_figure() -> Figure:
    figure, axes = panels("Lorimer & Stockie (2009): a sunlit top, and a bare trunk", 2, 2)
    _through_the_day(axes[0], _run("sunlit"), "flux_density_profile", 1e3)
    label(axes[0], "Fig. 4: reconstructed λ, day 6", "Flux density (g/m²/s)", "Height (m)")
    for shift, name in ((0.0, "λ"), (-0.2, "λ − 0.2"), (0.3, "λ + 0.3")):
        heights, flux = profile_at(_run("sunlit", shift), "flux_density_profile", _NOON)
        axes[1].plot(1e3 * flux, heights, label=name)
    label(axes[1], "Fig. 9: noon", "Flux density (g/m²/s)", "Height (m)")
    trunk = _run("trunk")
    _through_the_day(axes[2], trunk, "flow_profile")
    label(axes[2], "Fig. 10: trunk, day 6", "Flow (L/h)", "Height (m)")
    heights, lags = lag_profile(trunk, 6)
    axes[3].plot(lags, heights)
    label(axes[3], "The trunk's lag", "Lag of peak flow behind the top (h)", "Height (m)")
    return figure
