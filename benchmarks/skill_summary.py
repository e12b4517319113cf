"""The manual's plot and tables, from what `skill.py --out RESULTS/NAME.csv` wrote.

    python benchmarks/skill_summary.py RESULTS docs/skill.png

NAME is season, gaps, year or fresh, each perhaps also with -hybrid; and ungauged-folds.
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

TESTS = {"season": "The rest of a season", "gaps": "Gaps of five days", "year": "The next year"}
STYLES = {
    "boosting": {"marker": "x", "color": "#555555", "label": "gradient boosting"},
    "default": {"marker": "o", "color": "#0072B2", "label": "jaxtree"},
    "hybrid": {"marker": "o", "color": "#D55E00", "mfc": "none", "ms": 9, "label": "--hybrid"},
}


def read(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / f"{name}.csv", index_col="site")


def scores(folder: Path, test: str) -> pd.DataFrame:
    found = read(folder, test)[["boosting", "filled"]].rename(columns={"filled": "default"})
    if (folder / f"{test}-hybrid.csv").exists():
        found["hybrid"] = read(folder, f"{test}-hybrid")["filled"]
    return found


def draw(folder: Path, path: Path) -> None:
    tables = {test: scores(folder, test) for test in TESTS}
    fresh = scores(folder, "fresh").rename("{} (fresh)".format)
    both = (each.sort_values("default") for each in (fresh, tables["season"]))
    tables["season"] = pd.concat(both)
    sites, figure = tables["season"].index, Figure(figsize=(10, 9), layout="constrained")
    *panels, last = figure.subplots(1, 4, sharey=True)
    for panel, (test, title) in zip(panels, TESTS.items(), strict=True):
        for name, values in tables[test].reindex(sites).clip(lower=0).items():
            panel.plot(values, range(len(sites)), linestyle="none", **STYLES[name])
        panel.set(title=title, xlabel="Held-out R²")
    unseen = read(folder, "ungauged-folds")["kge"].reindex(sites).clip(lower=0)
    last.plot(unseen, range(len(sites)), linestyle="none", **STYLES["default"])
    last.set(title="No sensor", xlabel="Kling–Gupta efficiency")
    for panel in figure.axes:
        panel.set(xlim=(-0.06, 1.06), yticks=range(len(sites)), yticklabels=sites)
        panel.grid(color="#E8E8E8")
    figure.legend(handles=panels[0].lines, ncols=3, loc="outside upper center", frameon=False)
    figure.savefig(path, dpi=100)


def main(folder: Path, plot: Path) -> None:
    draw(folder, plot)
    for path in sorted(folder.glob("*.csv")):
        table = pd.read_csv(path, index_col=0).filter(regex="r2|filled$|kge|boosting|covered|width")
        print(path.stem, table.clip(lower=0).agg(["median", "mean"]).round(3), sep="\n")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]) if len(sys.argv) == 3 else sys.exit(__doc__))
