"""What a report says first: its headline figures, and reasons for caution."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from jaxtree.data.wording import counted, listing
from jaxtree.report.fits.runs import Water
from jaxtree.report.fits.selection import held_out_from, sap_flow, scored
from jaxtree.report.page_tables import number, span
from jaxtree.sites.forecast import Forecast
from jaxtree.sites.intervals import ends
from jaxtree.sites.season_fit import SeasonFit

_ERRORS = {"baseline": "the baseline", "calibration": "the calibration"}
_ERRORS |= {"sapwood": "the sapwood's area", "filling": "the filled gaps"}


class Headline(NamedTuple):
    value: str
    meaning: str


def headlines(fitted: SeasonFit, water: Mapping[str, Water]) -> list[Headline]:
    scores = _deciding_scores(fitted).dropna(subset="r2")
    period = "training" if held_out_from(fitted) is None else "held-out"
    found = []
    if len(scores):
        median = _median_of(len(scores), fitted)
        found.append(
            Headline(number(scores["r2"].median(), ".2f"), f"{period} R² (Nash–Sutcliffe){median}")
        )
        wins = counted((scores["r2"] > scores["baseline_r2"]).sum(), "tree")
        meaning = "for a lagged regression" + f", which the model beats on {wins}" * (
            len(scores) > 1
        )
        found.append(Headline(number(scores["baseline_r2"].median(), ".2f"), meaning))
    identified = fitted.parameters.groupby("tree")["identified"].agg(["sum", "size"])
    identified = identified.sum() if fitted.season.cohorts else identified.median()
    meaning = "parameters identified" + _median_of(len(fitted.fits), fitted)
    found.append(Headline(f"{identified['sum']:g} of {identified['size']:g}", meaning))
    shares = pd.Series([own.share for own in water.values()], dtype=float).dropna()
    if len(shares):
        meaning = "of transpiration drawn from storage" + _median_of(len(shares), fitted)
        found.append(Headline(f"{shares.median():.0%}", meaning))
    return found + stress(fitted.yearly)[:1]


def water_balance(yearly: pd.DataFrame) -> list[Headline]:
    """What a stand uses in a mean whole year, or in all of a shorter record."""
    if not len(yearly):
        return []
    yearly = yearly.select_dtypes("number")
    whole = yearly[yearly["days"] >= 360]
    totals, when = (whole.mean(), "in a mean year") if len(whole) else (yearly.sum(), "in all")
    found = []
    for name in ("transpiration", "evapotranspiration"):
        value, low, high = (totals[f"{name}{x}_mm"] for x in ("", "_lower", "_upper"))
        meaning = f"of {name} {when} ({span(low, high, '.0f')})"
        found.append(Headline(f"{number(value, '.0f')} mm", meaning))
    return found


def stress(yearly: pd.DataFrame) -> list[Headline]:
    """The worst that any tree meets in any year."""
    worst = {
        "psi_midday_MPa": (1, ".1f", " MPa", "lowest leaf potential"),
        "safety_margin_MPa": (1, ".1f", " MPa", "least margin to 50% loss"),
        "shut_days": (-1, ".0f", "", "days with shut stomata, in the worst year"),
        "conductivity_loss_pct": (-1, ".0f", "%", "of conductivity lost at the worst"),
    }
    found = []
    for name, (sign, form, unit, meaning) in worst.items():
        if name in yearly and yearly[name].notna().any():
            row = (sign * yearly[name]).idxmin()
            low, high = (end[row] for end in ends(yearly, name))
            value = number(yearly[name][row], form) + unit
            found.append(Headline(value, f"{meaning} ({span(low, high, form)})"))
    return found


def cautions(fitted: SeasonFit, failed_runs: Mapping[str, str]) -> list[str]:
    scores, tested = _deciding_scores(fitted), held_out_from(fitted) is not None
    period = "held-out" if tested else "training"
    trees = {
        f"No {period} score": scores["tree"][scores["r2"].isna() & (fitted.scores["n"] > 0).any()],
        f"Worse than the regression in the {period} period": scores["tree"][
            scores["r2"] < scores["baseline_r2"]
        ],
        "The search did not converge": [
            tree for tree, fit in fitted.fits.items() if not fit.converged
        ][: 1 if fitted.season.cohorts else None],
        "The fitted model fails before the season ends": list(failed_runs),
        "Not fitted": list(fitted.skipped),
    }
    found = [] if tested else ["Nothing was held out, so the scores do not test prediction."]
    found += [f"{what}: {listing(ids)}." for what, ids in trees.items() if len(ids)]
    if bound := list(fitted.parameters["name"][fitted.parameters["on_bound"]].unique()):
        found.append(f"Some estimates are on a bound: {listing(bound)}.")
    return found + warnings(fitted)


def warnings(fitted: SeasonFit | Forecast) -> list[str]:
    """The notes of the readers and of the run that are marked as warnings."""
    found = []
    for note, details in outline([*fitted.season.notes, *fitted.notes]):
        source = note.partition(": ")[0]
        found += [f"{source}: {line}" for line in details if line.startswith("Warning")]
        found += [note] * note.startswith("Warning")
    return found


def largest_error(water_use: pd.DataFrame) -> str:
    """Of the yearly totals, by the median of the trees."""
    if not len(water_use):
        return ""
    years = water_use[~water_use["period"].str.contains("-")]
    sizes = pd.Series({x: years[f"{name}_error_pct"].median() for name, x in _ERRORS.items()})
    first, *rest = (f"{x} ({y:.0f}%)" for x, y in sizes.dropna().sort_values()[::-1].items())
    return f"The largest error of a tree's total is that of {first}, then {listing(rest)}."


def coverage(fitted: SeasonFit) -> str:
    """The share of the scored sap flow that the 95% band does hold, in words."""
    rows = scored(pd.concat(sap_flow(fitted, tree) for tree in fitted.fits))
    inside = rows["observed"].between(rows["lower"], rows["upper"])
    shares = inside.groupby(rows["split"], sort=False).mean()
    words = {"train": "in training", "test": "of those held out"}
    return " and ".join(f"{share:.0%} {words[split]}" for split, share in shares.items())


def outline(notes: Iterable[str]) -> list[tuple[str, list[str]]]:
    """Each of the reader's notes, with the indented ones that follow it."""
    found: list[tuple[str, list[str]]] = []
    for note in notes:
        if note.startswith(" ") and found:
            found[-1][1].append(note.strip())
        else:
            found.append((note.strip(), []))
    return found


def _deciding_scores(fitted: SeasonFit) -> pd.DataFrame:
    split = "train" if held_out_from(fitted) is None else "test"
    return fitted.scores[fitted.scores["split"] == split]


def _median_of(count: int, fitted: SeasonFit) -> str:
    if fitted.season.cohorts:
        return ", median of the species" * (1 < count < len(fitted.fits))
    if count < len(fitted.fits):
        return f", median of the {count} of {len(fitted.fits)} trees that have one"
    return f", median of {count} trees" * (count > 1)
