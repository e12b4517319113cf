"""Kumagai's eight cases, and his Figs. 3–8."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from jaxtree.methods.peaks import Samples, during_day, peak_lag
from jaxtree.methods.profiles import profile_at
from jaxtree.papers.kumagai import RECUT, SEALED
from jaxtree.papers.presets import preset
from jaxtree.papers.reproduction.check import SIMULATED, Check, claim, listed, percent, reference
from jaxtree.papers.reproduction.drawing import label, panels
from jaxtree.solve.result import Result
from jaxtree.solve.simulate import simulate

CITATION = "Kumagai (2001): transport and storage in the sapwood of a Japanese cedar"

EVERY = 1 / 12  # hours; fine enough for the ten minutes after the re-cut

_ROUGHLY = percent(10)
_QUANTITIES = (
    "transpiration on day 1 (L)",
    "lag of uptake (min)",
    "least leaf ψ, day 1 (MPa)",
    "least sapwood ψ, day 1 (MPa)",
    "least leaf ψ, sealed (MPa)",
    "least sapwood ψ, sealed (MPa)",
)
_REFERENCE = {
    "kumagai-case1": ("17.36", "56.3", "-0.548", "-0.192", "-2.592", "-2.540"),
    "kumagai-case2": ("16.53", "57.7", "-0.507", "-0.183", "-1.695", "-1.644"),
    "kumagai-case3": ("14.70", "61.0", "-0.434", "-0.165", "-1.100", "-1.049"),
    "kumagai-case4": ("17.36", "42.0", "-0.548", "-0.192", "-3.272", "-3.225"),
    "kumagai-case5": ("17.36", "28.9", "-0.549", "-0.193", "-3.858", "-3.814"),
    "kumagai-case6": ("17.23", "63.4", "-0.821", "-0.190", "-2.594", "-2.528"),
    "kumagai-case7": ("16.91", "76.5", "-1.300", "-0.186", "-2.607", "-2.496"),
    "kumagai": ("12.63", "72.8", "-0.621", "-0.149", "-1.688", "-1.603"),
}

_OBSERVED = (
    "The paper gives neither its weather nor its branch areas. The humidity assumed here was "
    "chosen to give the sealed leaf's −1.68 MPa, so that match is a calibration and not a "
    "validation; the other three minima do not follow."
)
_EQUAL_MINIMA = "These stomata never shut fully, so a sealed tree goes on drying all day."
_LATER_PEAK = "Less storage shortens the stem's time constant, so uptake peaks earlier."


class _Summary(NamedTuple):
    """The `_QUANTITIES` of one run."""

    transpired: float
    lag: float
    leaf: float
    sapwood: float
    sealed_leaf: float
    sealed_sapwood: float


def _run(name: str) -> Result:
    return simulate(*preset(name), every=EVERY)


def _sapwood(run: Result) -> Samples:
    """Potential at the crown's base, reached from the trunk since its slope may jump there."""
    trunk = np.asarray(run["psi_profile"])[:, : -run["psi_leaf_profile"].shape[1]]
    return 1.5 * trunk[:, -1] - 0.5 * trunk[:, -2]


def _carried(run: Result, flow: str, start: float, end: float) -> float:
    return np.diff(np.interp([start, end], run.hours, run.totals[flow])).item()


def _summarise(run: Result) -> _Summary:
    first = np.asarray(run.hours) <= 24
    potentials = np.stack([run["psi_leaf"], _sapwood(run)])
    minima = [*potentials[:, first].min(axis=1), *potentials[:, ~first].min(axis=1)]
    return _Summary(_carried(run, "transpiration", 0, 24), 60 * peak_lag(run, 1), *minima)


def checks() -> Iterator[Check]:
    runs = {name: _run(name) for name in _REFERENCE}
    summaries = {name: _summarise(run) for name, run in runs.items()}
    for name, values in _REFERENCE.items():
        for quantity, value, ours in zip(_QUANTITIES, values, summaries[name], strict=True):
            yield reference(f"{name}: {quantity}", value, ours, SIMULATED)
    yield from _experiments({case: summaries[f"kumagai-case{case}"] for case in range(1, 8)})
    yield from _hysteresis([runs[f"kumagai-case{case}"] for case in (1, 2, 3)])
    yield from _observed_tree(runs["kumagai"], summaries["kumagai"])


def _experiments(cases: dict[int, _Summary]) -> Iterator[Check]:
    for numbers, field, quantity, trend, reason in (
        ((1, 2, 3), "transpired", "transpiration (L)", "falls", ""),
        ((1, 2, 3), "leaf", "least leaf ψ (MPa)", "rises", ""),
        ((1, 4, 5), "lag", "lag of uptake (min)", "rises", _LATER_PEAK),
        ((1, 6, 7), "transpired", "transpiration (L)", "falls", ""),
        ((1, 6, 7), "leaf", "least leaf ψ (MPa)", "falls", ""),
        ((1, 6, 7), "lag", "lag of uptake (min)", "rises", ""),
    ):
        values = [getattr(cases[number], field) for number in numbers]
        agrees = (np.sign(np.diff(values)) == (1 if trend == "rises" else -1)).all()
        name = f"Cases {listed(*numbers, decimals=0)}: {quantity}"
        yield claim(name, trend, listed(*values), agrees, reason)
    for name, values, reason in (
        ("Cases 1, 4, 5: least leaf ψ", [cases[number].leaf for number in (1, 4, 5)], ""),
        ("Case 2: least leaf ψ, days 1, 2", [cases[2].leaf, cases[2].sealed_leaf], _EQUAL_MINIMA),
        ("Case 3: least leaf ψ, days 1, 2", [cases[3].leaf, cases[3].sealed_leaf], _EQUAL_MINIMA),
    ):
        alike = _ROUGHLY.allows(min(values), max(values))
        yield claim(f"{name} (MPa)", "almost equal", listed(*values), alike, reason)


def _hysteresis(runs: list[Result]) -> Iterator[Check]:
    """The loop's area is positive if leaves are drier in the afternoon at equal transpiration."""
    areas = []
    for run in runs:
        potential, flow = (during_day(run, name, 1)[1] for name in ("psi_leaf", "transpiration"))
        areas.append(float(np.trapezoid(potential, flow)))
    yield claim(
        "Cases 1, 2, 3: hysteresis loop (MPa L/h)",
        "open, shrinks",
        listed(*areas, decimals=3),
        areas[0] > areas[1] > areas[2] > 0,
    )


def _observed_tree(run: Result, summary: _Summary) -> Iterator[Check]:
    observed, minima = (-0.99, -0.53, -1.68, -1.36), summary[2:]
    agrees = all(map(_ROUGHLY.allows, observed, minima))
    name = "The four observed minima (MPa)"
    yield claim(name, listed(*observed), listed(*minima), agrees, _OBSERVED)

    wood, leaves = (np.ptp(during_day(run, name, 1)[1]) for name in ("stem_water", "leaf_water"))
    name = "Stored water used: sapwood, foliage (L)"
    yield claim(name, "more in sapwood", listed(wood, leaves), wood > leaves)
    yield reference("kumagai: sapwood water used on day 1 (L)", "1.72", wood, SIMULATED)
    yield reference("kumagai: foliage water used on day 1 (L)", "0.62", leaves, SIMULATED)

    rush = _carried(run, "uptake", RECUT, RECUT + 1 / 6)
    usual = during_day(run, "uptake", 1)[1].max() / 6
    name = "Uptake in 10 min: re-cut, day 1's peak (L)"
    yield claim(name, "a rush", listed(rush, usual), rush > 5 * usual)
    yield reference("kumagai: uptake in 10 min after the re-cut (L)", "4.85", rush, SIMULATED)


def figures() -> dict[str, Figure]:
    return {"cases": _cases_figure(), "sealed-and-recut": _recut_figure()}


def _cases_figure() -> Figure:
    figure, axes = panels("Kumagai (2001): the numerical experiments, in assumed weather", 2, 3)
    for case, name in ((1, "−250"), (2, "−100"), (3, "−50")):
        run, name = _run(f"kumagai-case{case}"), f"$ψ_c$ = {name} m"
        axes[0].plot(run.hours, run["psi_leaf"], label=name)
        axes[1].plot(run.hours, run["transpiration"])
        loop = (during_day(run, series, 1)[1] for series in ("transpiration", "psi_leaf"))
        axes[2].plot(*loop, label=name)
    for panel, name in ((axes[0], "sealed"), (axes[1], "")):
        panel.axvspan(SEALED, RECUT, color="0.92", zorder=0, label=name)
    label(axes[0], "Fig. 3A: stomatal closure", "Hour", "Top leaf's potential (MPa)")
    label(axes[1], "Fig. 3B: the same three", "Hour", "Transpiration (L/h)")
    label(axes[2], "Fig. 4: hysteresis, day 1", "Transpiration (L/h)", "Top leaf's potential (MPa)")
    for case, slope in ((1, 0.073), (4, 0.04), (5, 0.01)):
        axes[3].plot(*during_day(_run(f"kumagai-case{case}"), "uptake", 1), label=f"b = {slope}")
    label(axes[3], "Fig. 5: storage in the trunk", "Hour", "Uptake (L/h)")
    for case, conductivity in ((1, 4), (6, 2), (7, 1)):
        run = _run(f"kumagai-case{case}")
        axes[4].plot(*during_day(run, "uptake", 1))
        axes[5].plot(*during_day(run, "psi_leaf", 1), label=f"K = {conductivity}×10⁻⁵ m/s")
    label(axes[4], "Fig. 6: the three crowns at right", "Hour", "Uptake (L/h)")
    label(axes[5], "Fig. 6: conductivity of the crown", "Hour", "Top leaf's potential (MPa)")
    return figure


def _recut_figure() -> Figure:
    figure, axes = panels("Kumagai (2001): sealed and re-cut, in assumed weather", 2, 2)
    run = _run("kumagai")
    axes[0].plot(run.hours, run["psi_leaf"], label="top leaf")
    axes[0].plot(run.hours, _sapwood(run), label="sapwood at 4.5 m")
    for name in ("transpiration", "uptake"):
        axes[1].plot(run.hours, run[name], label=name)
    # The instant of the re-cut is far off any scale that shows the rest.
    ceiling = 1.6 * float(run["transpiration"].max())
    axes[1].set_ylim(-0.04 * ceiling, ceiling)
    rush = _carried(run, "uptake", RECUT, RECUT + 1 / 6)
    axes[1].text(RECUT - 0.5, 0.85 * ceiling, f"{rush:.2f} L\nin 10 min", ha="right", size="small")
    for name, store in (("foliage", "leaf_water"), ("sapwood", "stem_water")):
        axes[2].plot(run.hours, run[store] - run[store][0], label=name)
    for panel in axes[:3]:
        panel.axvspan(SEALED, RECUT, color="0.92", zorder=0, label="sealed")
    label(axes[0], "Fig. 7A", "Hour", "Potential (MPa)")
    label(axes[1], "Fig. 7B", "Hour", "Flow (L/h)")
    label(axes[2], "Fig. 7C", "Hour", "Change in stored water (L)")
    for hour in (5, 8, 11, 14, 18, 19):
        heights, potential = profile_at(run, "psi_leaf_profile", hour)
        axes[3].plot(potential, heights, label=f"{hour:02}:00")
    label(axes[3], "Fig. 8: day 1", "Leaf potential (MPa)", "Height (m)")
    return figure
