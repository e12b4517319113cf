"""Years of daily weather: a stand's transpiration and leaf potentials, beyond the fitted years.

    python benchmarks/drought.py FOLDER [STAND...] [--folds DIR] [--out CSV] [--plot PNG]

FOLDER has a folder for each stand, with `weather.csv` and `observed.csv` by `date`. A mixed stand's
observations have a `species`, and it has `inventory.csv`, `tower.csv` and perhaps `soil.csv` too.
docs/citing.md says who measured them. A figure is the mean over the species: in the later years
if fitted, and else in all. With `--folds`, a stand that the lessons were learnt from takes those
that `tools/learn_lessons.py` learnt without its location.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxtree as jt
from jaxtree.cli import runtime
from jaxtree.sites.intervals import ends
from jaxtree.sites.scores import score

POTENTIALS = ["psi_predawn_MPa", "psi_midday_MPa"]
_FACTS = ("species", "leaf_area_index", "height", "diameter", "latitude", "elevation")
#: The first day that is kept back, and what a user would know of the stand.
STANDS = {
    "pfynwald": ("2015-01-01", "Pinus sylvestris", 1.8, 17, 25, 46.30, 615),
    "vetroz": ("2022-01-01", "Quercus pubescens", 4.1, 12, 16, 46.22, 700),
    "moflux": ("2012-01-01", None, None, 24, None, 38.74, 219),
    "font_blanche": ("2014-07-01", None, None, None, None, 43.24, 420),
}
LOCATIONS = {"pfynwald": "CHE_PFY", "vetroz": "CHE_VET", "moflux": "USA_MOZ"}
TEXTURES = {"moflux": "silt loam"}


def skill_of_one(daily: pd.DataFrame, hidden: pd.DataFrame) -> dict[str, float]:
    daily = daily.set_index("date").reindex(hidden.index)
    names = hidden.columns.intersection(POTENTIALS)
    errors = (daily[names] - hidden[names]).to_numpy()
    inside = [hidden[x].between(*ends(daily, x))[hidden[x].notna()] for x in names]
    widths = [np.subtract(*ends(daily, x)[::-1])[hidden[x].notna()] for x in names]
    found = {
        "potential_rmse": np.sqrt(np.nanmean(errors**2)),
        "potentials_covered": pd.concat(inside).mean(),
        "width": pd.concat(widths).mean(),
    }
    if "transpiration_mm" in hidden:
        flows = (table["transpiration_mm"].to_numpy() for table in (hidden, daily))
        found["transpiration_r2"] = score(*flows)["r2"]
    return found


def skill(result: jt.SeasonFit | jt.Forecast, hidden: dict[str, pd.DataFrame]) -> dict[str, float]:
    daily, observed = result.daily, hidden["observed"]
    if "species" not in observed:
        return skill_of_one(daily, observed)
    each = [skill_of_one(daily[daily["tree"] == x], own) for x, own in observed.groupby("species")]
    tower = hidden["tower"]["evapotranspiration_mm"]
    simulated = result.stand.set_index("date")["evapotranspiration_mm"].reindex(tower.index)
    scores = score(tower.to_numpy(), simulated.to_numpy())
    return dict(pd.DataFrame(each).mean()) | {
        f"tower_{x}": scores[x] for x in ("r2", "rmse", "bias")
    }


def read(folder: Path, name: str, fitted: bool = True) -> tuple[jt.Season, dict[str, pd.DataFrame]]:
    """The season without the observations that are kept back, and those."""
    (split, *facts), paths = STANDS[name], {x.stem: x for x in (folder / name).glob("*.csv")}
    tables = {
        part: pd.read_csv(paths[part], parse_dates=["date"])
        for part in ("weather", "observed", "tower")
        if part in paths
    }
    weather = tables.pop("weather")
    given = [x[x["date"] < split].dropna(axis=1, how="all") for x in tables.values()]
    season = jt.read_season(
        [weather, *given],
        start=weather["date"].min(),
        end=weather["date"].max() + pd.Timedelta("1D"),
        inventory=paths.get("inventory"),
        soil_layers=paths.get("soil"),
        soil_texture=TEXTURES.get(name),
        **dict(zip(_FACTS, facts, strict=True)),
    )
    first = split if fitted else weather["date"].min()
    return season, {part: x[x["date"] >= first].set_index("date") for part, x in tables.items()}


def draw(found: dict[str, tuple[pd.DataFrame, pd.DataFrame]], path: Path) -> None:
    """Each quantity that was measured in the years that were kept back, in the pure stands."""
    labels = {"transpiration_mm": "Transpiration (mm a day)"}
    labels |= dict(zip(POTENTIALS, ("Predawn (MPa)", "Midday (MPa)"), strict=True))
    shown = [(n, x) for n, (_, hidden) in found.items() for x in labels if x in hidden]
    shown = [(name, column) for name, column in shown if found[name][1][column].count()]
    figure = Figure(figsize=(10, 2 * len(shown)), layout="constrained")
    for panel, (name, column) in zip(figure.subplots(len(shown)), shown, strict=True):
        daily, hidden = found[name]
        measured = hidden[column].dropna()
        first, last = (str(year) for year in measured.index.year[[0, -1]])
        days = daily.set_index("date").loc[first:last]
        panel.fill_between(days.index, *ends(days, column), alpha=0.25, lw=0, label="95% interval")
        panel.plot(days[column], lw=0.8, label="predicted")
        panel.plot(measured, "k.", ms=2 if len(measured) > 100 else 7, label="measured")
        panel.set_title(f"{STANDS[name][1]} at {name.title()}", loc="left", fontsize="medium")
        panel.set_ylabel(labels[column], fontsize="small")
    figure.legend(*panel.get_legend_handles_labels(), ncols=3, loc="outside upper right")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("stands", nargs="*", default=list(STANDS))
    parser.add_argument("--folds", type=Path)
    parser.add_argument("--out", type=Path)
    parser.add_argument("--plot", type=Path)
    given = parser.parse_args()
    runtime.start()
    rows, found = {}, {}
    for name in given.stands:
        lessons = (
            given.folds / f"{LOCATIONS[name]}.json" if given.folds and name in LOCATIONS else None
        )
        for how, run in (("fitted", jt.fit_season), ("unfitted", jt.predict_season)):
            season, hidden = read(given.folder, name, how == "fitted")
            began = time.perf_counter()
            rows[name, how] = skill(result := run(season, lessons=lessons), hidden)
            chances = result.yearly.groupby("tree")["failure_chance"].last()
            rows[name, how]["failure_chance"] = chances.mean()
            if not season.cohorts:
                found.setdefault(name, (result.daily, hidden["observed"]))
            rows[name, how]["seconds"] = time.perf_counter() - began
    table = pd.DataFrame(rows).T.rename_axis(["stand", "how"]).round(3)
    print(table.to_string(), table.groupby("how").mean().round(3).to_string(), sep="\n\n")
    if given.out:
        table.to_csv(given.out)
    if given.plot:
        draw(found, given.plot)


if __name__ == "__main__":
    main()
