"""Choose a fit's defaults by cross-validation over locations.

    python benchmarks/defaults.py SITES FOLDS [--out CSV]

Each candidate is scored on the tests `season` and `fresh` of `skill.py`, which have one site a
location. Each location in turn then gets the candidate that is best on average at all the others.
FOLDS is what `tools/learn_lessons.py` wrote with `--folds`.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import skill

import jaxtree as jt
from jaxtree.cli import runtime
from jaxtree.sites.fit_plan import FitPlan
from jaxtree.sites.site_data import SiteData

OPTIONS: dict[str, dict[str, Any]] = {
    "the defaults": {},
    "no lessons": {"lessons": False},
    "flat priors": {"prior_width": 1.5},
    "squared loss": {"loss": "squared"},
    "Medlyn's stomata": {"stomata": "medlyn"},
    "no energy balance": {"evaporation": "bulk-transfer"},
    "no seasons": {"leaves": "fixed"},
    "no bucket": {"soil": "measured"},
}


def candidates(season: jt.Season, trees: list[str], learnt: dict[str, Any]) -> dict[str, Any]:
    """The options of each candidate for this site."""
    data = SiteData(season, **learnt)
    plan = FitPlan(data, trees, None, (), (), (), {"spin_up": 12.0, "clock_offset": True})
    free, spreads = plan.free, [prior.spreads for prior in plan.priors.values()]

    def scaled(factor: float) -> dict[str, Any]:
        own = [{name: factor * x for name, x in each.items() if name in free} for each in spreads]
        return {"prior_spread": [each | {"clock_offset": 1.0} for each in own]}

    return OPTIONS | {
        "narrower priors": scaled(0.6),
        "wider priors": scaled(1.6),
    }


def site_scores(path: Path, case: Any, folds: Path) -> dict[str, float]:
    season, learnt, found = skill.window(path, case), skill.fold(folds, case.site), {}
    for name, options in candidates(season, case.trees.split(), learnt).items():
        try:
            found[name] = skill.scored(season, case, False, **learnt | options)["r2"]
        except jt.SolveError:
            found[name] = 0.0
    return found


def summary(scores: pd.DataFrame) -> pd.DataFrame:
    scores = scores.fillna(0).clip(lower=0)
    chosen = {site: scores.drop(site).mean().idxmax() for site in scores.index}
    scores["chosen without the location"] = [scores.loc[each] for each in chosen.items()]
    table = scores.agg(["median", "mean"]).T
    return table.assign(times_chosen=pd.Series(chosen).value_counts())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("sites", "folds", "--out"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    runtime.start()
    warnings.simplefilter("ignore", jt.JaxtreeWarning)
    paths, rows = {path.stem: path for path in given.sites.iterdir()}, {}
    for case in pd.read_csv(skill.CASES).query("task != 'year'").itertuples():
        rows[case.site] = site_scores(paths[case.site], case, given.folds)
        print(case.site, *(f"{x:.3f}" for x in rows[case.site].values()), flush=True)
    scores = pd.DataFrame(rows).T.rename_axis("site")
    if given.out:
        scores.to_csv(given.out, float_format="%.4f")
    print(summary(scores).round(3).to_string())


if __name__ == "__main__":
    main()
