"""Held-out skill at five SAPFLUXNET sites, beside two statistical baselines.

    python benchmarks/skill.py FOLDER [--model rc|stem|tree] [--no-hybrid] [--site CODE]...

FOLDER holds one plant-level folder a site. Each tree with at least 88% of its hours is fitted on
the first 60% of the window and predicts the rest; a site scores its median R².
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

import jaxtree as jt
from jaxtree.cli import runtime
from jaxtree.sites.scores import lagged_features, score

WINDOWS = {
    "GBR_GUI_ST2": ("2003-07-23", "2003-09-21"),
    "NLD_SPE_DOU": ("2015-06-19", "2015-08-31"),
    "SWE_NOR_ST4_BEF": ("1998-07-30", "1998-09-28"),
    "DEU_STE_2P3": ("2003-05-15", "2003-08-29"),
    "AUT_TSC": ("2012-05-13", "2012-09-08"),
}


def boosting(weather: pd.DataFrame, training: np.ndarray) -> np.ndarray:
    features = lagged_features(weather).join(weather.filter(["air_temperature_C", "rain_mm"]))
    seen = np.isfinite(training)
    return (
        HistGradientBoostingRegressor(random_state=0)
        .fit(features[seen], training[seen])
        .predict(features)
    )


def site_scores(folder: Path, model: str, hybrid: bool) -> dict[str, float]:
    start, end = WINDOWS.get(folder.name, (None, None))
    season = jt.read_season(folder, start=start, end=end)
    least = 0.88 if start else 0.5
    trees = [
        s.tree for s in season.sensors if s.kind == "sap_flow" and s.values.notna().mean() >= least
    ]
    began = time.perf_counter()
    fitted = jt.fit_season(season, model, holdout=0.4, trees=trees)
    seconds = time.perf_counter() - began
    hybrids = (
        dict(zip(fitted.fits, jt.fit_hybrid([*fitted.fits.values()]), strict=True))
        if hybrid
        else {}
    )

    rows = []
    for tree, series in fitted.series.groupby("tree"):
        observed, test = series["observed_kg_h"].to_numpy(), (series["split"] == "test").to_numpy()
        predictions = {
            "ridge": series["baseline_kg_h"].to_numpy(),
            "boosting": boosting(season.weather, np.where(test, np.nan, observed)),
            model: series["simulated_kg_h"].to_numpy(),
        }
        if hybrid:
            predictions["hybrid"] = hybrids[tree].predictions[0].simulated
        rows.append({name: score(observed[test], x[test])["r2"] for name, x in predictions.items()})
    medians = pd.DataFrame(rows).fillna(-np.inf).median()
    return {"trees": len(rows), **medians, "seconds": round(seconds)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="rc")
    parser.add_argument("--site", action="append", help="another site is fitted over all its data")
    parser.add_argument("--hybrid", action=argparse.BooleanOptionalAction, default=True)
    arguments = parser.parse_args()
    runtime.start()
    rows = {}
    for site in arguments.site or WINDOWS:
        rows[site] = site_scores(arguments.folder / site, arguments.model, arguments.hybrid)
        print(
            site, {name: round(float(value), 3) for name, value in rows[site].items()}, flush=True
        )
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
