"""The report's tables, with every cell as plain text."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from jaxtree.declare import parameters as declared
from jaxtree.inference.space import CLOCK_OFFSET, GAIN
from jaxtree.report.figures import typeset
from jaxtree.report.fits.comparison import sensor_name
from jaxtree.report.fits.runs import Water
from jaxtree.report.fits.selection import SPLITS
from jaxtree.report.stand import GAINS, LOSSES, species_columns
from jaxtree.sites.intervals import end_names, ends
from jaxtree.sites.outcomes import CHANCE, DATE
from jaxtree.sites.scaling import SOURCE
from jaxtree.sites.season_fit import SeasonFit
from jaxtree.sites.tables import correlations
from jaxtree.sites.water_use import ProbeErrors

STRONG = 0.8
_YEARLY = {
    "sap_flow_kg": ("Sap flow (kg)", ",.0f"),
    "transpiration_mm": ("Transpiration (mm)", ".0f"),
    "psi_predawn_MPa": ("Lowest predawn ψ (MPa)", ".1f"),
    "psi_midday_MPa": ("Lowest midday ψ (MPa)", ".1f"),
    "safety_margin_MPa": ("Least margin to P50 (MPa)", ".1f"),
    "shut_days": ("Days shut", ".0f"),
    "conductivity_loss_pct": ("Most conductivity lost (%)", ".0f"),
    "growth_mm": ("Growth (mm)", ".2f"),
    "water_deficit_mm": ("Largest water deficit (mm)", ".2f"),
}


class Table(NamedTuple):
    """Rows of text.

    Attributes:
        words: the columns that hold words, and not numbers.
        groups: headings above the columns, each with the number that it spans.
        foot: a row that sums up the others.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)
    groups: Sequence[tuple[str, int]] = ()
    foot: Sequence[str] = ()


def number(value: float, form: str | None = None) -> str:
    """By default three significant digits, but never fewer than the whole part; a dash if NaN."""
    if not math.isfinite(value):
        return "–"
    form = form or (",.0f" if 99.95 <= abs(value) < 1e9 else "#.3g" if value else "g")
    return format(value, f"z{form}".replace("z+", "+z")).replace("-", "−")


def span(low: float, high: float, form: str | None = None) -> str:
    return f"{number(low, form)} to {number(high, form)}"


def scores(table: pd.DataFrame) -> Table:
    known = {
        "r2": ("R² (NSE)", ".3f"),
        "baseline_r2": ("Regression R²", ".3f"),
        "kge": ("KGE", ".3f"),
        "rmse": ("RMSE", None),
        "bias": ("Bias", None),
        "n": ("n", ",.0f"),
    }
    columns = {key: column for key, column in known.items() if key in table}
    splits = [split for split in ("test", "train") if (table["split"] == split).any()]
    wide = table.pivot(index="tree", columns="split").loc[table["tree"].unique()]

    def cells(row: pd.Series) -> list[str]:
        return [number(row[key, s], form) for s in splits for key, (_, form) in columns.items()]

    return Table(
        ["Tree", *(name for _ in splits for name, _ in columns.values())],
        [[str(tree), *cells(row)] for tree, row in wide.iterrows()],
        groups=[("", 1), *((SPLITS[split].capitalize(), len(columns)) for split in splits)],
        foot=["Median", *cells(wide.median())] if len(wide) > 1 else (),
    )


def sensor_scores(fitted: SeasonFit) -> Table:
    rows = [
        [
            row.tree,
            sensor_name(row.sensor),
            SPLITS[row.split],
            number(row.r2, ".3f"),
            number(row.rmse),
            number(row.bias),
            typeset(row.unit),
            f"{row.n:,}",
        ]
        for row in fitted.sensor_scores.itertuples()
    ]
    return Table(
        ["Tree", "Sensor", "Data", "R² (NSE)", "RMSE", "Bias", "Unit", "n"], rows, (0, 1, 2, 6)
    )


def parameters(fitted: SeasonFit) -> Table:
    """Each parameter over all the trees."""
    meanings = _meanings(fitted)
    rows = [
        [
            str(name),
            number(own["estimate"].median()),
            span(own["estimate"].min(), own["estimate"].max()),
            typeset(own["unit"].iloc[0]),
            f"{own['identified'].sum()} of {len(own)}",
            str(own["on_bound"].sum()),
            meanings.get(str(name), ""),
        ]
        for name, own in fitted.parameters.groupby("name", sort=False)
    ]
    header = [
        "Parameter",
        "Median",
        "Range of trees",
        "Unit",
        "Identified",
        "On a bound",
        "Meaning",
    ]
    return Table(header, rows, (0, 3, 6))


def estimates(fitted: SeasonFit, tree: str) -> Table:
    meanings = _meanings(fitted)
    rows = [
        [
            name,
            number(found.value),
            span(found.lower, found.upper),
            typeset(found.unit),
            ", ".join(
                ["not identified"] * (not found.identified) + ["on a bound"] * found.on_bound
            ),
            meanings.get(name, ""),
        ]
        for name, found in fitted.fits[tree].estimates.items()
    ]
    return Table(
        ["Parameter", "Estimate", "95% interval", "Unit", "Flags", "Meaning"], rows, (0, 3, 4, 5)
    )


def strong_correlations(fitted: SeasonFit) -> Table:
    """The pairs that are strongly correlated in any tree, the commonest first."""
    pairs = correlations(fitted.fits)
    strong = pairs[pairs["correlation"].abs() >= STRONG].groupby(["name", "other"])["correlation"]
    rows = [
        [
            *pair,
            " to ".join(dict.fromkeys(number(end, ".2f") for end in (own.min(), own.max()))),
            f"{len(own)} of {len(fitted.fits)}",
        ]
        for pair, own in sorted(strong, key=lambda item: (-len(item[1]), -item[1].abs().max()))
    ]
    return Table(["Parameter", "With", "Correlation", "Trees"], rows, (0, 1))


def storage_use(water: Mapping[str, Water]) -> Table:
    rows = [
        [
            tree,
            number(own.days["transpiration"].mean()),
            number(own.days["used"].mean()),
            number(own.days["used"].max()),
            number(100 * own.share, ".1f"),
        ]
        for tree, own in water.items()
    ]
    header = ["Transpiration (kg d⁻¹)", "From storage (kg d⁻¹)", "Most in a day (kg)", "Share (%)"]
    return Table(["Tree", *header], rows)


def water_balance(water: Mapping[str, Water]) -> Table:
    if not water:
        return Table((), ())
    first = next(iter(water.values()))
    flows = [name.replace("_", " ").capitalize() for name in (*first.inflows, *first.outflows)]
    rows = [
        [
            tree,
            *map(number, (*own.inflows.values(), *own.outflows.values(), own.storage_change)),
            number(own.error, ".0e"),
        ]
        for tree, own in water.items()
    ]
    groups = [("", 1), ("In", len(first.inflows)), ("Out", len(first.outflows)), ("", 2)]
    return Table(["Tree", *flows, "Storage change", "Error"], rows, groups=groups)


def water_use(fitted: SeasonFit) -> Table:
    rows = [
        [
            row.tree,
            row.period,
            number(row.days, ".0f"),
            number(row.water_kg),
            span(row.lower_kg, row.upper_kg),
            f"{row.filled_share:.0%}",
            *(number(getattr(row, f"{name}_error_pct"), ".0f") for name in ProbeErrors._fields),
        ]
        for row in fitted.water_use.itertuples()
    ]
    header = ["Tree", "Period", "Days", "Water (kg)", "95% interval", "Filled"]
    errors = [*map(str.capitalize, ProbeErrors._fields)]
    return Table(header + errors, rows, (0, 1), [("", 6), ("Standard error (%)", len(errors))])


def years(yearly: pd.DataFrame, signed: bool = False) -> Table:
    """Each value with its interval in brackets. Changes are `signed`, and have a digit more."""
    shown = {name: form for name, form in _YEARLY.items() if name in yearly}
    if "transpiration_mm" in shown:
        del shown["sap_flow_kg"]
    columns = {}
    if CHANCE in yearly:
        form = "+" * signed + ".0f"
        columns["Chance of failure (%)"] = [number(100 * x, form) for x in yearly[CHANCE]]
        if not signed and yearly[DATE].notna().any():
            columns["If so, about"] = [*yearly[DATE].dt.strftime("%Y-%m-%d").fillna("–")]
    for name, (title, form) in shown.items():
        form = "+" + form.replace("1", "2") if signed else form
        columns[title] = _with_intervals(yearly, name, form)
    labels = [yearly[name].astype(str) for name in ("tree", "year", "days") if name in yearly]
    rows = [*zip(*labels, *columns.values(), strict=True)]
    return Table(["Tree", "Year", "Days", *columns], rows, (0, 1))


def stand(yearly: pd.DataFrame, signed: bool = False) -> dict[str, Table]:
    """Each year's `balance`, and the `parts` that the species have in its transpiration."""

    def table(columns: Mapping[str, str], groups: Sequence[tuple[str, int]]) -> Table:
        labels = [yearly[name].astype(str) for name in ("year", "days")]
        cells = [_with_intervals(yearly, name, "+" * signed + ".0f") for name in columns]
        rows = [*zip(*labels, *cells, strict=True)]
        return Table(["Year", "Days", *columns.values()], rows, groups=[("", 2), *groups])

    gains = {name: title for name, title in GAINS.items() if yearly[name].any()}
    parts = {
        name: kind + "".join(f", {x}" for x in yearly.get(SOURCE + kind, [])[:1])
        for kind, name in species_columns(yearly).items()
    }
    rest = {"storage_change_mm": "Stored"} | {x: "Residual" for x in ["residual_mm"] if x in yearly}
    groups = [("In (mm)", len(gains)), ("Out (mm)", len(LOSSES)), ("", len(rest))]
    return {
        "balance": table(gains | LOSSES | rest, [x for x in groups if x[1]]),
        "parts": table(parts, [("Transpiration (mm)", len(parts))]),
    }


def _with_intervals(table: pd.DataFrame, name: str, form: str) -> list[str]:
    if end_names(name)[0] not in table:
        return [number(x, form) for x in table[name]]
    rows = (
        [number(x, form) for x in row] for row in zip(table[name], *ends(table, name), strict=True)
    )
    return [
        x if low == high and name in GAINS else f"{x} ({low} to {high})" for x, low, high in rows
    ]


def _meanings(fitted: SeasonFit) -> dict[str, str]:
    model = next(iter(fitted.fits.values())).model
    meanings = {name: found.declaration.doc for name, found in declared(model).items()}
    return meanings | {
        CLOCK_OFFSET: "time by which the weather's clock is ahead of the sensors'",
        GAIN: "reading over the flow of a tree of the stated size",
    }
