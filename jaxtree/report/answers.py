"""The answer in a sentence: whether trees live, what a scenario changes, and what to measure."""

import pandas as pd

from jaxtree.inference.posterior import SIZE
from jaxtree.inference.space import GAIN
from jaxtree.report.figures import typeset
from jaxtree.report.page_tables import Table, number, span
from jaxtree.sites.intervals import ends
from jaxtree.sites.outcomes import CHANCE, DATE

#: What would settle an unknown, by the end of its name. Sap flow settles the others.
_MEASURES = {
    ("available_water", "porosity", "root_depth", "contact_potential"): (
        "the soil's depth and stones, or predawn potentials in a dry summer"
    ),
    ("groundwater", "first_deficit", "floor_evaporation"): "soil moisture through a dry summer",
    ("p50", "p63", "vulnerability.slope", "vulnerability.shape"): "a vulnerability curve",
    ("cuticle",): "the leaves' minimum conductance",
    ("closure.potential",): "the turgor loss point",
    ("root_conductance", "radial_conductance", "leaf_conductance", "leaf_suction"): (
        "predawn and midday potentials"
    ),
    ("ground_area", SIZE): "the leaf area",
    (GAIN,): "sap flow, with a calibrated probe",
}
_NOTABLE, _MOST_UNKNOWNS = 0.1, 4  # share of the doubt, and how many are shown for a tree


def answer(yearly: pd.DataFrame, change: pd.DataFrame, draws: int) -> str:
    """Of the tree that is most at risk, or else of the driest. `change` may be empty."""
    if not len(yearly) or yearly["psi_midday_MPa"].isna().all():
        return ""
    tree = most_at_risk(yearly)
    own, many = yearly[yearly["tree"] == tree], yearly["tree"].nunique() > 1
    whose = f"{tree}, which is most at risk," if many else "The tree" if tree == "tree" else tree
    driest = own.loc[own["psi_midday_MPa"].idxmin()]
    dries = f"dries to {_value(own, 'psi_midday_MPa', driest.name, '.1f', ' MPa')} in {driest.year}"
    said = f"{whose} {dries}{_fate(own.iloc[-1], draws)}."
    return f"{said} {_changes(change[change['tree'] == tree])}" if len(change) else said


def most_at_risk(yearly: pd.DataFrame) -> str:
    order = [CHANCE] * (CHANCE in yearly) + ["psi_midday_MPa"]
    return yearly.sort_values(order, ascending=[x != CHANCE for x in order])["tree"].iloc[0]


def advice(unknowns: pd.DataFrame, tree: str) -> str:
    """The one unknown that most drives the doubt about this tree's stress."""
    own = unknowns[(unknowns["tree"] == tree) & (unknowns["stress_share"] >= _NOTABLE)]
    if not len(own):
        return ""
    first = own.loc[own["stress_share"].idxmax()]
    return (
        f"Of the doubt about its loss of conductivity, {first.stress_share:.0%} goes with "
        f"{first['name']}. Best measured next: {_measure(str(first['name']))}."
    )


def unknowns_table(unknowns: pd.DataFrame) -> Table:
    largest = unknowns[["stress_share", "flow_share"]].max(axis=1)
    notable = unknowns.loc[largest[largest >= _NOTABLE].sort_values(ascending=False).index]
    rows = [
        [
            row.tree,
            row.name,
            f"{number(row.value)} ({span(row.lower, row.upper)})",
            typeset(row.unit),
            f"{row.stress_share:.0%}",
            f"{row.flow_share:.0%}",
            _measure(row.name),
        ]
        for tree in unknowns["tree"].unique()
        for row in notable[notable["tree"] == tree].head(_MOST_UNKNOWNS).itertuples()
    ]
    header = ["Tree", "Unknown", "Value", "Unit", "Stress", "Flow", "What to measure"]
    return Table(header, rows, (0, 1, 3, 6), [("", 4), ("Share of the doubt", 2), ("", 1)])


def _fate(last: pd.Series, draws: int) -> str:
    if CHANCE not in last:
        return ""
    if not last[CHANCE]:  # the rule of three
        return f", and its chance of dying of drought is under {min(3 / (draws - 1), 1):.0%}"
    return (
        f", and has a {last[CHANCE]:.0%} chance of dying of drought by the end of the run, "
        f"most likely around {last[DATE]:%B %Y}"
    )


def _changes(change: pd.DataFrame) -> str:
    flow, unit = (
        ("transpiration_mm", "mm") if "transpiration_mm" in change else ("sap_flow_kg", "kg")
    )
    whole = change[change["days"] >= 360]
    mean = (whole if len(whole) else change).select_dtypes("number").mean().to_frame().T
    parts = [
        f"a year's lowest potential by {_value(mean, 'psi_midday_MPa', 0, '+.2f', ' MPa')}",
        f"its water use by {_value(mean, flow, 0, '+,.0f', f' {unit}')}",
    ]
    if CHANCE in change:
        parts.append(f"that chance by {number(100 * change[CHANCE].iloc[-1], '+.0f')} points")
    return f"The scenario changes {', '.join(parts[:-1])} and {parts[-1]}."


def _value(table: pd.DataFrame, name: str, row: object, form: str, unit: str) -> str:
    value, low, high = (number(x[row], form) for x in (table[name], *ends(table, name)))
    return f"{value}{unit} ({low} to {high})"


def _measure(name: str) -> str:
    found = (text for endings, text in _MEASURES.items() if name.endswith(endings))
    return next(found, "sap flow through a summer")
