"""The results of a site's fit as tables, in the form in which they are written."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from jaxtree.inference.fit import Fit
from jaxtree.sites.channels import UNITS, Channel
from jaxtree.sites.scores import ridge, score

_SCORES = ["n", "r2", "rmse", "bias", "kge"]


def readings(
    channels: Sequence[Channel],
    ids: Sequence[str],
    fits: Mapping[str, Fit],
    unfitted: Collection[str],
) -> pd.DataFrame:
    """One row for each time, tree and sensor."""
    parts = []
    for tree, fit in fits.items():
        row = ids.index(tree)
        for channel, prediction in zip(channels, fit.predictions, strict=True):
            if np.isnan(channel.values[row]).all() and not channel.is_main:
                continue
            tested = channel.held_out | channel.is_of(unfitted)
            columns = {
                "time": channel.times,
                "tree": tree,
                "sensor": channel.name,
                "observed": channel.values[row],
                "simulated": prediction.simulated / channel.scale[row],
                "split": np.where(tested, "test", "train"),
                "lower": prediction.lower / channel.scale[row],
                "upper": prediction.upper / channel.scale[row],
                "weather_filled": channel.filled,
                "unit": UNITS[channel.kind],
                "fault": channel.faults[row],
            }
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def trusted(rows: pd.DataFrame) -> pd.Series:
    """The rows whose weather was measured, and whose reading has no fault."""
    return ~rows["weather_filled"] & (rows.get("fault", "") == "")


def split_off_sap_flow(
    readings: pd.DataFrame, weather: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The main sap flow, with the baseline beside it; and all other sensors."""
    main = readings["sensor"] == "sap_flow"
    series = readings[main].drop(columns=["sensor", "unit"]).reset_index(drop=True)
    training = series["observed"].where((series["split"] == "train") & trusted(series))
    series["baseline"] = training.groupby(series["tree"]).transform(
        lambda own: ridge(weather, own.to_numpy())
    )
    flows = ("observed", "simulated", "lower", "upper", "baseline")
    series = series.rename(columns={name: f"{name}_kg_h" for name in flows})
    return series, readings[~main].reset_index(drop=True)


def sap_flow_scores(series: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (tree, split), part in series.groupby(["tree", "split"], sort=False):
        observed = part["observed_kg_h"].where(trusted(part)).to_numpy()
        flows = part.reindex(columns=["simulated_kg_h", "baseline_kg_h"]).to_numpy()
        own, baseline = (score(observed, flow) for flow in flows.T)
        rows.append({"tree": tree, "split": split, **own, "baseline_r2": baseline["r2"]})
    return pd.DataFrame(rows, columns=["tree", "split", *_SCORES[:-1], "baseline_r2", "kge"])


def sensor_scores(sensors: pd.DataFrame) -> pd.DataFrame:
    keys, rows = ["tree", "sensor", "unit", "split"], []
    for key, part in sensors.groupby(keys, sort=False):
        observed = part["observed"].where(trusted(part)).to_numpy()
        rows.append([*key, *score(observed, part["simulated"].to_numpy()).values()])
    return pd.DataFrame(rows, columns=[*keys, *_SCORES])


def estimates(fits: Mapping[str, Fit]) -> pd.DataFrame:
    rows = [
        {"tree": tree, "name": name, **dataclasses.asdict(estimate)}
        for tree, fit in fits.items()
        for name, estimate in fit.estimates.items()
    ]
    return pd.DataFrame(rows).rename(columns={"value": "estimate"})


def correlations(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Each pair of a tree's estimates once."""
    rows = []
    for tree, fit in fits.items():
        names = list(fit.estimates)
        for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
            rows.append([tree, names[i], names[j], fit.correlation[i, j]])
    return pd.DataFrame(rows, columns=["tree", "name", "other", "correlation"])
