"""Learn what to expect of a tree without a sensor, by fitting SAPFLUXNET's through the solver.

    python tools/learn_priors.py SITES jaxtree/sites/empirical_priors.json [--folds DIR]

Each site gives its best 120 days and its best-covered trees. Their fits show where each parameter
ends, on average and with what spread: one step of empirical Bayes. Trees with those priors are then
run, and a ridge regression on type and leafiness gives the level of the readings. Every location
counts alike. `--folds` also writes lessons that leave out a seventh of the locations at a time, for
`benchmarks/skill.py`. Run `species_table.py` first.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from site_fits import best_parts, fitted_site, folds, location, of_each

import jaxtree as jt
from jaxtree.forest.build import features, trait_prior
from jaxtree.forest.defaults import PROBE_SPREAD
from jaxtree.sites.inputs import inputs_of
from jaxtree.sites.site_data import SiteData, main_flow

RIDGE = 2.0  # locations' worth of belief that a size says nothing
CAUTION = 0.2  # off the log of the level: twice too high is a larger error than twice too low


def shifts(season: jt.Season) -> list[dict[str, Any]]:
    """How far each estimate is from its start, and how sure it is of that."""
    fitted, rows = fitted_site(season), []
    for tree, one in fitted.fits.items():
        declared = jt.parameters(trait_prior(fitted.inputs[tree]).model)
        for name, found in one.estimates.items():
            if name in declared:
                values = np.array([declared[name].value, found.value, found.lower, found.upper])
                if declared[name].declaration.logarithmic:
                    values = np.log(np.abs(values))
                kind = jt.species(season.trees[tree].species).type
                variance = ((values[3] - values[2]) / 3.92) ** 2
                rows.append(
                    {
                        "type": kind,
                        "name": name,
                        "shift": values[1] - values[0],
                        "variance": variance,
                    }
                )
    return rows


def typical(table: pd.DataFrame) -> dict[str, dict[str, list[float]]]:
    """By plant type, each parameter's shift and spread. A type is drawn towards all trees."""
    found: dict[str, dict[str, list[float]]] = {"conifer": {}, "broadleaf": {}, "tree": {}}
    for name, rows in table.groupby("name"):
        weight = 1 / rows.groupby("location")["shift"].transform("size")
        overall = weight @ rows["shift"] / (weight.sum() + 1)
        for kind, own in found.items():
            mine = weight * (rows["type"] == kind)
            shift = (mine @ rows["shift"] + 5 * overall) / (mine.sum() + 5)
            spread = np.sqrt(
                np.average((rows["shift"] - overall) ** 2 + rows["variance"], weights=weight)
            )
            own[str(name)] = [round(shift, 4), round(spread, 4)]
    return found


def levels(season: jt.Season, types: dict[str, Any]) -> list[dict[str, Any]]:
    """Each tree's features, and the logarithm of its readings over its unfitted flow."""
    data, rows = SiteData(season), []
    for tree in season.trees:
        inputs = inputs_of(data, tree, {"types": types, "level": {}, "level_spread": 0})
        flow = np.asarray(
            jt.run_site(jt.site_model(inputs), inputs, tolerance=0.02).mean("sap_flow")
        )
        readings = main_flow(season.sensors, tree).values.mask(season.filled).to_numpy()
        known = np.isfinite(readings)
        # The Kling–Gupta efficiency asks for the right mean and the right swing alike.
        ratios = [moment(readings[known]) / moment(flow[known]) for moment in (np.mean, np.std)]
        known = {name: float(x) for name, x in features(inputs).items()}
        rows.append({"level": np.log(ratios).mean(), **known})
    return rows


def regression(table: pd.DataFrame) -> dict[str, Any]:
    """Huber's ridge regression of the level."""
    design, level = table.drop(columns=["level", "location"]), table["level"].to_numpy()
    each = 1 / table.groupby("location")["level"].transform("size").to_numpy()
    x, weight = design.to_numpy(), each
    ridge = np.diag(RIDGE * 0.25 * (design.columns != "constant"))
    for _ in range(20):
        found = np.linalg.solve((x.T * weight) @ x + ridge, (x.T * weight) @ level)
        weight = each / np.maximum(np.abs(level - x @ found) / 0.6, 1)
    # A few probes are wrong by a factor of ten or more, and no band should answer for those.
    misses = np.minimum(np.abs(level - x @ found), 2.0)
    spread = np.sqrt(np.pi / 2 * np.average(misses, weights=each) ** 2 - PROBE_SPREAD**2)
    found[0] -= CAUTION
    return {
        "level": dict(zip(design.columns, found.round(4), strict=True)),
        "level_spread": round(spread, 3),
    }


def lessons_from(
    seasons: dict[str, jt.Season], fitted: pd.DataFrame, without: list[str]
) -> dict[str, Any]:
    types = typical(fitted[~fitted["location"].isin(without)])
    kept = {site: season for site, season in seasons.items() if location(site) not in without}
    return {"types": types, **regression(of_each(levels, kept, types)), "without": without}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--folds", type=Path)
    given = parser.parse_args()
    seasons = best_parts(given.sites)
    fitted = of_each(shifts, seasons)
    given.out.write_text(json.dumps(lessons_from(seasons, fitted, []), indent=1) + "\n")
    for fold, without in enumerate(folds(seasons)) if given.folds else ():
        given.folds.mkdir(parents=True, exist_ok=True)
        lessons = lessons_from(seasons, fitted, without)
        (given.folds / f"{fold}.json").write_text(json.dumps(lessons))


if __name__ == "__main__":
    main()
