"""Held-out skill on SAPFLUXNET sites, beside gradient boosting.

    python benchmarks/skill.py FOLDER TASK [--hybrid] [--no-pool] [--stomata LAW]
        [--folds DIR] [--site CODE]... [--out CSV]

FOLDER holds a plant-level folder or zip for each site. `skill-cases.csv` gives each test's windows
and trees, which were chosen by coverage and mean flow alone; `--cases` takes another such table.

    season  fits the first 60% of up to 120 days, and predicts the rest
    year    fits one year, and predicts the next
    gaps    hides 5 days in every 20 of the season's window, and fills them
    neighbours  is `gaps` with each tree's on other days
    fresh   is `season` at nine other locations, which did not shape the laws
    ungauged  predicts the season's window with no sap flow
    whole   fits every site's whole record with no options, and scores nothing hidden

The hidden readings are removed before the fit. With `--folds`, the lessons are those that
`tools/learn_lessons.py` learnt without the site's location. A site's score is the
median over its trees of the hourly R² (Nash–Sutcliffe), or for `ungauged` of the Kling–Gupta
efficiency. In the summary, a failure or a score below zero counts as zero.
"""

import argparse
import dataclasses
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxtree as jt
from jaxtree.cli import runtime
from jaxtree.sites.scores import score

CASES = Path(__file__).with_name("skill-cases.csv")
FILLING = ("gaps", "neighbours")


def boosting(
    weather: pd.DataFrame, training: np.ndarray, task: str, *others: pd.Series
) -> np.ndarray:
    """On radiation and VPD with lags of 0 to 4 h, the other weather, and the date if it helps."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    now = weather[["shortwave_W_m2", "vpd_kPa"]]
    now = now.assign(demand=now["shortwave_W_m2"] * now["vpd_kPa"] ** 0.5)
    more = ["air_temperature_C", "soil_water_m3_m3", "rain_mm", "wind_m_s"]
    columns = [*(now.shift(lag) for lag in range(5)), weather.filter(more), *others]
    if task == "year":
        columns += [weather.index.day_of_year, weather["air_temperature_C"].rolling(240, 1).mean()]
    if task in FILLING:
        columns += [np.arange(len(weather))]
    features, seen = np.column_stack(columns), np.isfinite(training)
    learner = HistGradientBoostingRegressor(early_stopping=False)
    return learner.fit(features[seen], training[seen]).predict(features)


def fold(folds: Path | None, site: str) -> dict[str, Any]:
    """The `lessons` and `traits` that were learnt without this site's location."""
    if folds is None:
        return {"lessons": None, "traits": None}
    # The table's storage times come from fits at all the sites, so none of them is used.
    traits = {"storage_time": 0.64, "storage_time_spread": 0.8}
    return {"lessons": folds / f"{'_'.join(site.split('_')[:2])}.json", "traits": traits}


def window(path: Path, case: Any) -> jt.Season:
    return jt.read_season(path, start=case.start, end=case.end)


def hidden_steps(season: jt.Season, case: Any, tree: Any) -> np.ndarray:
    times, trees = season.weather.index, case.trees.split()
    days = np.asarray((times - season.start).days)
    if case.task == "neighbours":
        own = trees.index(tree) if tree in trees else None
        return days >= 0 if own is None else np.isin((days - 5 * own) % 20, range(3, 8))
    if case.task == "gaps":
        return np.isin(days % 20, range(8, 13))
    return np.asarray(times >= pd.Timestamp(case.split, tz=times.tz))


def scored(season: jt.Season, case: Any, baseline: bool, **options: Any) -> dict[str, float]:
    times, trees = season.weather.index, case.trees.split()
    flows = {s.tree: s.values for s in season.sensors if s.kind == "sap_flow"}
    sensors = [
        dataclasses.replace(s, values=s.values.mask(hidden_steps(season, case, s.tree)))
        if s.kind == "sap_flow"
        else s
        for s in season.sensors
    ]
    only_filling = dict.fromkeys(("baseline", "calibration", "sapwood"), 0)
    masked = dataclasses.replace(season, sensors=tuple(sensors))
    fitted = jt.fit_season(masked, trees=trees, errors=only_filling, **options)
    rows, prefix = [], "filled_" * (case.task in FILLING)
    for tree in trees:
        hidden = hidden_steps(season, case, tree)
        own = fitted.series[fitted.series["tree"] == tree].set_index("time").reindex(times)
        flow = flows[tree].mask(season.filled)
        truth, known = flow.where(hidden), flow.notna() & hidden
        predicted = own["filled_kg_h" if prefix else "simulated_kg_h"].fillna(0)
        row = {
            "r2": score(truth.to_numpy(), predicted.to_numpy())["r2"],
            "filled": score(truth.to_numpy(), own["filled_kg_h"].fillna(0).to_numpy())["r2"],
            "bias": predicted[known].mean() / truth.mean() - 1,
            "covered": truth.between(own["lower_kg_h"], own["upper_kg_h"])[known].mean(),
            "width": (own["upper_kg_h"] - own["lower_kg_h"])[known].mean() / truth.std(),
        }
        if prefix:
            band = own["filled_lower_kg_h"], own["filled_upper_kg_h"]
            row["filled_covered"] = truth.between(*band)[known].mean()
            row["totals_covered"] = totals_covered(fitted, tree, flow, hidden)
        if baseline:
            others = [x for x in trees if x != tree and case.task == "neighbours"]
            beside = (flows[x].mask(hidden_steps(season, case, x)) for x in others)
            learnt = boosting(season.weather, flow.mask(hidden).to_numpy(), case.task, *beside)
            row["boosting"] = score(truth.to_numpy(), learnt)["r2"]
        rows.append(row)
    return dict(pd.DataFrame(rows).median())


def ungauged(season: jt.Season, case: Any, **learnt: Any) -> dict[str, float]:
    series, rows = jt.predict_season(season, trees=case.trees.split(), **learnt).series, []
    for _, own in series[~series["weather_filled"]].dropna(subset="observed_kg_h").groupby("tree"):
        truth, predicted = own["observed_kg_h"], own["simulated_kg_h"].fillna(0)
        rows.append(
            {
                "kge": score(truth.to_numpy(), predicted.to_numpy())["kge"],
                "bias": predicted.mean() / truth.mean() - 1,
                "covered": truth.between(own["lower_kg_h"], own["upper_kg_h"]).mean(),
                "width": (own["upper_kg_h"] - own["lower_kg_h"]).mean() / truth.std(),
            }
        )
    return dict(pd.DataFrame(rows).median())


def totals_covered(fitted: jt.SeasonFit, tree: str, flow: pd.Series, hidden: np.ndarray) -> float:
    """The share of the months, complete but for what was hidden, whose interval holds the total."""
    use = fitted.water_use[fitted.water_use["tree"] == tree].set_index("period")
    months = pd.DataFrame({"flow": flow, "hidden": hidden}).groupby(flow.index.strftime("%Y-%m"))
    inside = [
        use["lower_kg"][month] <= part["flow"].sum() <= use["upper_kg"][month]
        for month, part in months
        if part["flow"].notna().all() and part["hidden"].any() and month in use.index
    ]
    return np.mean(inside) if inside else np.nan


def whole(path: Path, hybrid: bool) -> dict[str, float]:
    fitted = jt.fit_season(jt.read_season(path), hybrid=hybrid)
    return {
        "r2": fitted.scores["r2"].median(),
        "days": (fitted.season.end - fitted.season.start).days,
        "trees": len(fitted.fits),
        "skipped": len(fitted.skipped),
        "converged": np.mean([one.converged for one in fitted.fits.values()]),
        "gain": fitted.parameters.query("name == 'probe_gain'")["estimate"].median(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("task", choices=["season", "year", *FILLING, "fresh", "ungauged", "whole"])
    parser.add_argument("--folds", type=Path)
    parser.add_argument("--hybrid", action="store_true")
    parser.add_argument("--stomata", default="jarvis")
    parser.add_argument("--pool", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--boosting", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--site", action="append")
    parser.add_argument("--cases", type=Path, default=CASES)
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    runtime.start()
    warnings.simplefilter("ignore", jt.JaxtreeWarning)
    paths = {path.stem: path for path in sorted(given.folder.iterdir())}
    cases = pd.read_csv(given.cases)
    windows = given.task if given.task in ("year", "fresh") else "season"
    cases = cases[cases["task"] == windows].assign(task=given.task)
    cases = {case.site: case for case in cases.itertuples()}
    rows = {}
    for site in given.site or (
        paths if given.task == "whole" else [s for s in cases if s in paths]
    ):
        began = time.perf_counter()
        try:
            if given.task == "whole":
                rows[site] = whole(paths[site], given.hybrid)
            elif given.task == "ungauged":
                case = cases[site]
                rows[site] = ungauged(window(paths[site], case), case, **fold(given.folds, site))
            else:
                case = cases[site]
                options = {name: getattr(given, name) for name in ("hybrid", "pool", "stomata")}
                options |= fold(given.folds, site)
                rows[site] = scored(window(paths[site], case), case, given.boosting, **options)
        except jt.JaxtreeError as error:
            rows[site] = {}
            print(site, error)
        rows[site]["seconds"] = time.perf_counter() - began
        print(
            site,
            *(f"{name} {value:.3f}" for name, value in rows[site].items()),
            sep="  ",
            flush=True,
        )
    table = pd.DataFrame(rows).T.rename_axis("site")
    if given.out:
        table.to_csv(given.out, float_format="%.4f")
    for name in table.filter(["r2", "filled", "kge", "boosting"]):
        table[name] = table[name].fillna(0).clip(lower=0)
    print(table.agg(["median", "mean"]).round(3).to_string())


if __name__ == "__main__":
    main()
