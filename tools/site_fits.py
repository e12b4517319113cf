"""SAPFLUXNET's sites as the table of species learns from them: the best days of each."""

import dataclasses
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

import jaxtree as jt
from jaxtree.cli import runtime
from jaxtree.ensemble.devices import cores
from jaxtree.sites.site_data import main_flow

DAYS, FITTED, RUN = 120, 3, 8
UNINFORMED = {"storage_time": 0.64, "storage_time_spread": 0.8}  # whatever the table holds by now


def location(site: str) -> str:
    return "_".join(site.split("_")[:2])


def best_part(season: jt.Season) -> jt.Season:
    """The days with the most sap flow on record, and the trees with the most readings in them."""
    flows = pd.DataFrame({tree: main_flow(season.sensors, tree).values for tree in season.trees})
    flows = flows.mask(season.filled, axis=0)
    amount = (flows / flows.abs().mean()).clip(0, 3).sum(axis=1).rolling(24 * DAYS, 1).sum()
    end = max(amount.argmax() + 1, 24 * DAYS)
    times = flows.index[max(end - 24 * DAYS, 0) : end]
    counts = flows.loc[times].count()[flows.loc[times].mean() > 0]
    trees = counts[counts > 24 * 10].sort_values(ascending=False, kind="stable").index[:RUN]
    sensors = [s for s in season.sensors if s.tree in (*trees, None) and not s.instant]
    return dataclasses.replace(
        season,
        start=times[0],
        end=times[-1] + season.step,
        weather=season.weather.loc[times],
        filled=season.filled.loc[times],
        sensors=tuple(dataclasses.replace(s, values=s.values.loc[times]) for s in sensors),
        trees={tree: season.trees[tree] for tree in trees},
    )


def best_parts(sites: Path) -> dict[str, jt.Season]:
    runtime.start()
    warnings.simplefilter("ignore", jt.JaxtreeWarning)
    seasons = {path.stem: best_part(jt.read_season(path)) for path in sorted(sites.iterdir())}
    return {site: season for site, season in seasons.items() if season.trees}


def fitted_site(season: jt.Season) -> jt.SeasonFit:
    """With no prior that was learnt from these sites."""
    return jt.fit_season(
        season, trees=list(season.trees)[:FITTED], traits=UNINFORMED, lessons=False
    )


def of_each(function: Any, seasons: dict[str, jt.Season], *more: Any) -> pd.DataFrame:
    with ThreadPoolExecutor(cores()) as pool:
        found = pool.map(lambda season: function(season, *more), seasons.values())
        return pd.DataFrame(
            [
                row | {"location": location(site)}
                for site, rows in zip(seasons, found, strict=True)
                for row in rows
            ]
        )
