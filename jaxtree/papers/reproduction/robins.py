"""Robins's Tables 7–11 from their own columns, and his Figs. 25–27.

The files in `tables/` hold the thesis's numbers as printed, misprints included.
"""

from collections.abc import Iterator
from importlib import resources

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from jaxtree.methods import wet_canopy
from jaxtree.methods.budget import LATENT_HEAT, Budget, monthly_budget
from jaxtree.methods.wet_canopy import CALORIE, Values, WindLaw
from jaxtree.papers.presets import preset
from jaxtree.papers.reproduction.check import Check, Source, Tolerance, percent, printed, reference
from jaxtree.papers.reproduction.drawing import COLOURS, label, panels
from jaxtree.solve.simulate import simulate

CITATION = "Robins (1969): evaporation from Corsican pine and Douglas-fir"

_FIR = 2
_WIND_TABLES = {"pine": 7, "fir": 8}
_PER_CM = 100.0  # s m-1 in one s cm-1
_JANUARY = Tolerance(0.25)  # mm, where the totals are too small for a percentage

# The thesis gives no temperatures. These were fitted to Table 10's interception, so of that table
# only the transpiration is an independent check.
_TEMPERATURES = {1: 4.4, 4: 8.2, 6: 14.6}

_OWN_COLUMNS = "The printed value does not follow from the other columns of its own row."
_APRIL = (
    "The printed block rises where the same equation, and the table's other months, have "
    "transpiration fall with r_a."
)
_JANUARY_FIR = "The method that gives the table's other nine rows does not give this one."


def table(number: int) -> pd.DataFrame:
    """One of the thesis's tables. Species 1 is pine and 2 is fir."""
    with (resources.files(__package__) / "tables" / f"robins_table{number:02}.csv").open() as file:
        return pd.read_csv(file)


def checks() -> Iterator[Check]:
    for part in (_resistances, _wind_laws, _heat, _table_10, _table_11):
        yield from part()


def _worst(
    quantity: str, column: pd.Series, ours: ArrayLike, rows: ArrayLike, tolerance: Tolerance
) -> Check:
    """The cell among `rows` that is furthest from ours. If it holds, they all do."""
    decimals = next(n for n in range(9) if column.round(n).equals(column))
    chosen = np.broadcast_to(rows, column.shape)
    published, ours = column.to_numpy()[chosen], np.asarray(ours)[chosen]
    cell = np.argmax(np.abs(ours - published) / (np.abs(published) if tolerance.relative else 1))
    name = f"{quantity}, worst of {chosen.sum()}"
    return printed(name, f"{published[cell]:.{decimals}f}", ours[cell], tolerance)


def _resistance(rows: pd.DataFrame) -> Values:
    """r_a in s cm⁻¹. A period may run past midnight."""
    start, end = (rows[name] // 100 + rows[name] % 100 / 60 for name in ("start_hhmm", "end_hhmm"))
    rate = wet_canopy.wet_evaporation(rows.rain_mm, rows.net_rain_mm, (end - start) % 24)
    return wet_canopy.air_resistance(rows.vapour_diff_g_per_m3, rate) / _PER_CM


def _resistances() -> Iterator[Check]:
    tolerance = Tolerance(0.001)
    for number, date, month, day, correct in (
        (7, "24 June", 6, 24, "0.0345"),
        (8, "4 May", 5, 4, "0.2205"),
    ):
        rows, name = table(number), f"Table {number}: r_a (s/cm)"
        ours, odd = _resistance(rows), (rows.month == month) & (rows.day == day)
        yield _worst(name, rows.ra_s_per_cm, ours, ~odd, tolerance)
        published = f"{rows.ra_s_per_cm[odd].item():.3f}"
        yield printed(f"{name}, {date}", published, ours[odd].item(), tolerance, _OWN_COLUMNS)
        yield reference(f"{name}, {date}", correct, ours[odd].item())


def _wind_law(species: str) -> WindLaw:
    rows = table(_WIND_TABLES[species])
    return wet_canopy.resistance_against_wind(rows.wind_m_per_s, _PER_CM * rows.ra_s_per_cm)


def _wind_laws() -> Iterator[Check]:
    """A printed line holds if it is within the thesis's own standard error at every wind."""
    for species, number, (slope, intercept, error), correct in (
        ("pine", 18, (0.0836, 0.006, 0.012), ("0.0833", "0.0058")),
        ("fir", 19, (0.130, -0.024, 0.004), ("0.1349", "-0.0265")),
    ):
        name, law = f"Eq. {number}, {species}", np.array(_wind_law(species)) / _PER_CM
        wind = table(_WIND_TABLES[species]).wind_m_per_s
        gap = np.abs((law[0] - slope) / wind + law[1] - intercept).max()
        lines = f"{slope:.4f}/u {intercept:+}", f"{law[0]:.4f}/u {law[1]:+.4f}"
        yield Check(f"{name}: r_a (s/cm)", Source.PAPER, *lines, gap <= error, f"±{error}")
        yield printed(f"{name}: standard error (s/cm)", str(error), law[2])
        yield reference(f"{name}: slope on 1/u", correct[0], law[0])
        yield reference(f"{name}: intercept (s/cm)", correct[1], law[1])


def _heat() -> Iterator[Check]:
    rows, name, tolerance = table(9), "Table 9: heat flux (1e-4 cal/cm²/s)", Tolerance(0.3)
    # A joule a square metre is 1e-4/CALORIE calories a square centimetre.
    ours = wet_canopy.sensible_heat_flux(rows.temp_diff_C, _PER_CM * rows.ra_s_per_cm) / CALORIE
    column, odd = rows["heat_flux_1e-4_cal_per_cm2_s"], rows.storm == 133
    yield _worst(name, column, ours, ~odd, tolerance)
    name, published = f"{name}, storm 133", f"{column[odd].item():.1f}"
    yield printed(name, published, ours[odd].item(), tolerance, _OWN_COLUMNS)
    yield reference(name, "37.3", ours[odd].item())


def _budget(rows: pd.DataFrame, **modified: np.ndarray) -> Budget:
    return monthly_budget(
        net_radiation=rows.net_rad_mm_per_day.to_numpy() * LATENT_HEAT / 86400,
        vpd=rows.vpd_mb.to_numpy() / 10,
        air_temperature=rows.month.map(_TEMPERATURES).to_numpy(),
        air_resistance=rows.ra_s_per_cm.to_numpy() * _PER_CM,
        surface_resistance=rows.rs_s_per_cm.to_numpy() * _PER_CM,
        foliage_capacity=rows.storage_mm.to_numpy(),
        wet_days=rows.wet_days.to_numpy(),
        **modified,
    )


def _table_10() -> Iterator[Check]:
    rows = table(10)
    budget = _budget(rows)
    name = "Table 10: interception, fitted temperatures (mm)"
    yield _worst(name, rows.interception_mm, budget.interception, True, percent(0.3))

    name, column = "Table 10: transpiration", rows.transpiration_mm
    ours = np.asarray(budget.transpiration)
    january, odd = rows.month == 1, (rows.month == 4) & (rows.ra_s_per_cm == 0.06)
    yield _worst(f"{name}, April and June (mm)", column, ours, ~january & ~odd, percent(1))
    yield _worst(f"{name}, January (mm)", column, ours, january, _JANUARY)
    for end, pick, correct in (("least", np.min, "42.2"), ("greatest", np.max, "43.6")):
        quantity, found = f"{name}, April at r_a = 0.06, {end} (mm)", pick(ours[odd])
        yield printed(quantity, f"{pick(column[odd]):.2f}", found, percent(1), _APRIL)
        yield reference(quantity, correct, found)


def _table_11() -> Iterator[Check]:
    rows = table(11)
    fir, january = rows.species == _FIR, rows.month == 1
    budget = _budget(
        rows,
        trunk_share=np.where(fir, 0.15, 0.012),
        ventilation=np.where(fir, 0.75, 1.0),
        dry_air_resistance=np.where(fir, 0.24, rows.ra_s_per_cm) * _PER_CM,
    )
    name = "Table 11: interception (mm)"
    yield _worst(name, rows.interception_mm, budget.interception, True, percent(0.3))
    name = "Table 11: stem evaporation (mm)"
    yield _worst(name, rows.stem_evap_mm, budget.stem_evaporation, True, Tolerance(0.025))

    name, column = "Table 11: transpiration", rows.transpiration_mm
    ours = np.asarray(budget.transpiration)
    yield _worst(f"{name}, April and June (mm)", column, ours, ~january, percent(1.5))
    for species, row, reason in (
        ("pine", january & ~fir, ""),
        ("fir", january & fir, _JANUARY_FIR),
    ):
        quantity = f"{name}, January, {species} (mm)"
        yield printed(quantity, f"{column[row].item():.2f}", ours[row].item(), _JANUARY, reason)
    yield reference(f"{name}, January, fir (mm)", "1.98", ours[january & fir].item())


def figures() -> dict[str, Figure]:
    return {"resistance-and-budget": _tables_figure(), "storms": _storms_figure()}


def _tables_figure() -> Figure:
    figure, axes = panels("Robins (1969): air resistance and the monthly budget", 2, 2)
    for panel, species, number in ((axes[0], "pine", 25), (axes[1], "fir", 26)):
        rows, law = table(_WIND_TABLES[species]), _wind_law(species)
        wind = np.geomspace(rows.wind_m_per_s.min(), rows.wind_m_per_s.max())
        panel.plot(wind, law.drag / wind + law.offset, label="our regression on 1/u")
        panel.plot(rows.wind_m_per_s, _PER_CM * rows.ra_s_per_cm, "o", label="as printed")
        label(panel, f"Fig. {number}: {species}", "Wind (m/s)", "Air resistance (s/m)")
    rows = table(10)
    budget = _budget(rows)
    for panel, name in ((axes[2], "interception"), (axes[3], "transpiration")):
        published, ours = rows[f"{name}_mm"], np.asarray(getattr(budget, name))
        panel.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
        for month, text in ((1, "January"), (4, "April"), (6, "June")):
            cells = rows.month == month
            panel.plot(published[cells], ours[cells], "o", markersize=4, label=text)
        label(panel, f"Table 10: {name}", "As printed (mm)", "Ours (mm)")
    return figure


def _storms_figure() -> Figure:
    figure, axes = panels("Robins (1969): the running balance in synthetic storms", 1, 3)
    runs = {species: simulate(*preset(f"robins-{species}")) for species in _WIND_TABLES}
    axes[0].plot(runs["pine"].hours, runs["pine"].totals["rain"], color="0.5", label="rain")
    for colour, (species, run) in zip(COLOURS, runs.items(), strict=False):
        axes[0].plot(run.hours, run.totals["throughfall"], color=colour, label=species)
        axes[1].plot(run.hours, run["foliage_water"], color=colour, label=f"{species}, foliage")
        axes[1].plot(run.hours, run["trunk_water"], "--", color=colour, label=f"{species}, trunks")
        axes[2].plot(run.hours, run.totals["interception"], color=colour, label=species)
    label(axes[0], "After Fig. 27: throughfall", "Hour", "Total so far (mm)")
    label(axes[1], "Water held", "Hour", "Store (mm)")
    label(axes[2], "Evaporation of rain", "Hour", "Total so far (mm)")
    return figure
