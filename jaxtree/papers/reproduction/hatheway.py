"""Hatheway & Winter's lags, velocities, girth and storage, and their Figs. 4–9 and 11."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from jaxtree.declare import get_parameter, set_parameters
from jaxtree.methods import waves
from jaxtree.models.diffusion import VISCOSITY, DiffusionModel
from jaxtree.models.periodic import Wave, periodic_solution
from jaxtree.papers import hatheway
from jaxtree.papers.reproduction.check import (
    SIMULATED,
    Check,
    Tolerance,
    claim,
    listed,
    percent,
    printed,
    reference,
)
from jaxtree.papers.reproduction.drawing import label, panels
from jaxtree.solve.simulate import simulate

CITATION = "Hatheway & Winter (1981): diffusion in the stem and soil of a Douglas-fir"

_FAST, _SLOW, _CLAY = "Erickson–Everett", "Markstrom–Yolo", "Erickson–Yolo"
_CASES = (_FAST, "Markstrom–Everett", _CLAY, _SLOW)
_DIFFUSIVITIES = np.geomspace(4e-3, 1.0, 40)  # m2 s-1
_STATED_DEPTH, _BOTTOM = -0.035, -0.07  # m
_HOUR = Tolerance(1.0)  # for lags that the paper gives as "about" so many hours

_DEPTH = (
    "The paper places its soil velocities at 3.5 cm. Those for Markstrom–Yolo are the solution at "
    "7 cm, the bottom of the soil."
)
_EVERETT = "The printed maximum is found at 7 cm, but no depth gives the minimum and lag with it."
_GIRTH = "With top and ground swapped back, three of the four printed swings hold, but not this."
_GIRTH_LAG = (
    "Girth is proportional to potential (eq. 5), so it has the same lags, which the paper gives as "
    "0.46 and 1.37 h."
)
_STORAGE = "The paper's own parameters give more than 10 L for both cases with Markstrom's wood."


def _model(case: str) -> DiffusionModel:
    wood, soil = case.lower().split("–")
    return hatheway.model(wood, soil)


def checks() -> Iterator[Check]:
    crown = hatheway.crown_flow()
    for part in (_lags, _sap, _soil, _girth, _storage):
        yield from part(crown)


def _lags(crown: Wave) -> Iterator[Check]:
    # The paper's lag, the reference's, the reference's with the parameters as printed, and D_t.
    rows = (
        ("0.46", "0.4825", "0.68", "0.03526"),
        ("1.14", "1.1971", "1.90", "0.00998"),
        ("1.37", "1.4002", "0.68", "0.03526"),
        ("2.80", "2.8712", "1.90", "0.00998"),
    )
    for case, (paper, correct, misprinted, diffusivity) in zip(_CASES, rows, strict=True):
        model, name = _model(case), f"Lag of potential, {case}"
        lag = waves.phase_lags(model, crown).potential
        yield printed(f"{name} (h)", paper, lag, percent(6))
        yield reference(f"{name} (h)", correct, lag)
        run = simulate(model, hatheway.forcing())
        base, top = (Wave.from_samples(run[end][-97:-1]) for end in ("psi_base", "psi_top"))
        yield reference(f"{name}, simulated (h)", correct, base.lag_behind(top), SIMULATED)
        uncorrected = set_parameters(model, m_s=get_parameter(model, "m_s") / VISCOSITY, h_s=5e-14)
        lag = waves.phase_lags(uncorrected, crown).potential
        yield reference(f"{name}, with the misprints (h)", misprinted, lag)
        yield reference(f"D_t, {case} (m²/s)", diffusivity, get_parameter(model, "D_t"))

    everett, yolo = (
        np.asarray(waves.lag_against_diffusivity(_model(case), crown, _DIFFUSIVITIES))
        for case in (_FAST, _CLAY)
    )
    yield claim(
        "Fig. 11: lag at the least and greatest D_t (h)",
        "falls",
        listed(everett[0], everett[-1]),
        (np.diff([everett, yolo]) < 0).all(),
    )
    excess = (yolo - everett).min()
    yield claim("Fig. 11: least excess of Yolo's lag (h)", "positive", listed(excess), excess > 0)


def _sap(crown: Wave) -> Iterator[Check]:
    for case, paper, correct in (
        (_FAST, ("0.014", "0.426"), ("0.0132", "0.4269")),
        (_SLOW, ("0.091", "0.349"), ("0.0921", "0.3479")),
    ):
        extremes = waves.velocity(_model(case), crown, 0.0).extremes()
        for end, *values, ours in zip(("Least", "Greatest"), paper, correct, extremes, strict=True):
            name = f"{end} velocity at the foot, {case} (m/h)"
            yield printed(name, values[0], ours, Tolerance(0.002))
            yield reference(name, values[1], ours)

    fast, slow = (waves.phase_lags(_model(case), crown).flow for case in (_FAST, _SLOW))
    name = "Lag of flow at the foot, {} (h)"
    yield claim(name.format(_FAST), "under 2", listed(fast), fast < 2)
    yield printed(name.format(_SLOW), "4", slow, _HOUR)
    yield reference(name.format(_FAST), "1.49", fast)
    yield reference(name.format(_SLOW), "3.30", slow)

    for case, stated, exact in ((_FAST, "0.12", "0.121"), (_SLOW, "0.36", "0.375")):
        name = f"Greatest mean gradient, {case} (bar/m)"
        ours = 10 * waves.mean_gradient(_model(case), crown).extremes()[1]
        yield printed(name, stated, ours, percent(5))
        yield reference(name, exact, ours)


def _soil(crown: Wave) -> Iterator[Check]:
    def measured(case: str, height: float) -> dict[str, tuple[str, float]]:
        wave = waves.velocity(_model(case), crown, height) * 1e5
        least, greatest = wave.extremes()
        where = f"at {-100 * height:g} cm, {case}"
        return {
            "least": (f"Least soil velocity {where} (1e-5 m/h)", float(least)),
            "greatest": (f"Greatest soil velocity {where} (1e-5 m/h)", float(greatest)),
            "lag": (f"Lag of soil flow {where} (h)", float(wave.lag_behind(crown))),
        }

    for case, height, what, paper, correct, reason in (
        (_CLAY, _STATED_DEPTH, "greatest", "8.0", "8.04", ""),
        (_CLAY, _STATED_DEPTH, "lag", "12", "11.2", ""),
        (_SLOW, _BOTTOM, "least", "7.5", "7.51", ""),
        (_SLOW, _BOTTOM, "greatest", "7.7", "7.66", ""),
        (_SLOW, _BOTTOM, "lag", "21", "21.7", ""),
        (_SLOW, _STATED_DEPTH, "lag", "21", None, _DEPTH),
        (_FAST, _BOTTOM, "least", "0.7", "2.76", _EVERETT),
        (_FAST, _BOTTOM, "greatest", "12.4", "12.41", ""),
        (_FAST, _BOTTOM, "lag", "9", "5.6", _EVERETT),
    ):
        name, ours = measured(case, height)[what]
        yield printed(name, paper, ours, reason=reason)
        if correct:
            yield reference(name, correct, ours)


def _girth(crown: Wave) -> Iterator[Check]:
    for case, end, paper, correct, reason in (
        (_FAST, "foot", "0.06", "0.065", ""),
        (_SLOW, "foot", "0.12", "0.123", ""),
        (_FAST, "top", "0.12", "0.195", _GIRTH),
        (_SLOW, "top", "0.44", "0.427", ""),
    ):
        model, name = _model(case), f"Swing of girth at the {end}, {case} (cm)"
        swing = waves.girth_change(model, crown, model.height if end == "top" else 0.0).swing / 10
        yield printed(name, paper, swing, percent(10), reason)
        yield reference(name, correct, swing)
    for case, paper in ((_FAST, "0.65"), (_CLAY, "1.89")):
        model = _model(case)
        foot, top = (waves.girth_change(model, crown, z) for z in (0.0, model.height))
        lag = foot.lag_behind(top)
        yield printed(f"Lag of girth, {case} (h)", paper, lag, percent(6), _GIRTH_LAG)


def _storage(crown: Wave) -> Iterator[Check]:
    litres = [float(waves.daily_storage(_model(case), crown)) for case in _CASES]
    inside = all(5 <= amount <= 10 for amount in litres)
    evidence = listed(*litres, decimals=1)
    yield claim("Daily storage, four cases (L)", "5 to 10", evidence, inside, _STORAGE)
    for case, correct, ours in zip(_CASES, ("6.8", "13.1", "9.7", "13.7"), litres, strict=True):
        yield reference(f"Daily storage, {case} (L)", correct, ours)

    model, drop = _model(_SLOW), 0.5
    rigid, elastic = (
        24 * waves.largest_mean_flow(tree, crown, drop)
        for tree in (waves.without_storage(model), model)
    )
    # The paper's k_t A_t Δψ/(2μH), in its own units.
    limit = 2.80e-12 * 1.068e-2 * drop * 1e6 / (2 * VISCOSITY * 14.0) * 86400 * 1e3
    name = f"Flow that a {drop} MPa fall allows"
    yield printed(f"{name} without storage (L/day)", f"{limit:.2f}", rigid)
    yield claim(f"{name} with storage (L/day)", "more", listed(elastic), elastic > rigid)


def figures() -> dict[str, Figure]:
    crown = hatheway.crown_flow()
    return {"stem": _stem_figure(crown), "soil-storage-lag": _summary_figure(crown)}


def _stem_figure(crown: Wave) -> Figure:
    figure, axes = panels("Hatheway & Winter (1981): waves in the stem", 2, 3)
    hours = np.linspace(0, 24, 97)
    for row, case, numbers in ((axes[:3], _FAST, (4, 7)), (axes[3:], _SLOW, (5, 8))):
        model = _model(case)
        for height, name in ((14.0, "top, 14 m"), (0.0, "foot")):
            girth = waves.girth_change(model, crown, height)
            row[0].plot(hours, waves.velocity(model, crown, height)(hours), label=name)
            row[1].plot(hours, periodic_solution(model, crown, height)[0](hours), label=name)
            row[2].plot(hours, girth(hours) - girth.mean, label=name)
        label(row[0], f"Fig. {numbers[0]}: {case}", "Hour", "Sap velocity (m/h)")
        label(row[1], f"Fig. {numbers[1]}: {case}", "Hour", "Total potential (MPa)")
        label(row[2], f"Fig. {numbers[1]}: {case}", "Hour", "Girth less its mean (mm)")
    return figure


def _summary_figure(crown: Wave) -> Figure:
    figure, (soil, store, lag) = panels("Hatheway & Winter (1981): soil, storage and lag", 1, 3)
    hours = np.linspace(0, 24, 97)
    soil.plot(hours, 1e5 * waves.velocity(_model(_CLAY), crown, _STATED_DEPTH)(hours))
    label(soil, f"Fig. 6: {_CLAY}, 3.5 cm deep", "Hour", "Soil water velocity (10⁻⁵ m/h)")
    for case in (_FAST, _SLOW):
        water = waves.stored_water(_model(case), crown)
        store.plot(hours, water(hours) - water.extremes()[0], label=case)
    label(store, "Fig. 9: water in the stem", "Hour", "Above the day's least (L)")
    for case, name in ((_FAST, "Everett soil"), (_CLAY, "Yolo soil")):
        lags = waves.lag_against_diffusivity(_model(case), crown, _DIFFUSIVITIES)
        lag.plot(np.sqrt(np.pi / 86400 / _DIFFUSIVITIES), lags, label=name)
    label(lag, "Fig. 11: Erickson's wood", r"$\gamma = \sqrt{\omega/2D_t}$ (1/m)", "Lag of ψ (h)")
    return figure
