"""Each tree's record with its gaps filled, and its water use by month and year."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from jaxtree.data.prepare.drivers import HOUR
from jaxtree.data.record import Season
from jaxtree.ensemble.devices import cores
from jaxtree.forest.defaults import FILLED_HOURS
from jaxtree.inference.drift import Drift
from jaxtree.inference.filling import fill
from jaxtree.inference.uncertainty import NINETY_FIVE
from jaxtree.sites.tables import trusted


def with_gaps_filled(
    series: pd.DataFrame, season: Season, drifts: Mapping[str, Drift]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`series` with `filled_kg_h` and its band, and the table of water use."""
    step = season.step / HOUR

    def one(tree: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        rows = series[series["tree"] == tree]
        readings, simulated = rows["observed_kg_h"], rows["simulated_kg_h"].to_numpy()
        gap = (readings.isna() | (rows["fault"] != "")).to_numpy()
        sound = readings.where(trusted(rows)).to_numpy()
        values, quick = fill(sound, simulated, season.weather, step)
        values, quick, slow = np.where(
            gap, [values, quick, drifts[tree].deviation], [readings, *np.zeros((2, len(gap)))]
        )
        half = NINETY_FIVE * np.hypot(quick, slow)
        rows = rows.assign(
            filled_kg_h=values, filled_lower_kg_h=values - half, filled_upper_kg_h=values + half
        )
        steps = pd.DataFrame(
            {"water": values, "quick": quick, "slow": slow, "gap": gap}, rows["time"]
        )
        return rows, _totals(steps, step).assign(tree=tree)

    with ThreadPoolExecutor(cores()) as pool:
        rows, totals = zip(*pool.map(one, drifts), strict=True)
    use = pd.concat(totals, ignore_index=True)
    return pd.concat(rows), use[["tree", *use.columns[:-1]]]


def _totals(steps: pd.DataFrame, step: float) -> pd.DataFrame:
    """The sums of each year and each month. Their intervals are for the filling alone."""
    rows = []
    months = steps.index.year * 100 + steps.index.month
    for label, keys in (("{0}", months // 100 * 100), ("{0}-{1:02d}", months)):
        for key, part in steps.groupby(keys):
            total = step * part["water"].sum(skipna=False)
            quick = (part["quick"] ** 2).sum() * step * max(FILLED_HOURS, step)
            half = NINETY_FIVE * np.sqrt(quick + (step * part["slow"].sum()) ** 2)
            period, days = label.format(*divmod(key, 100)), len(part) * step / 24
            rows.append([period, days, total, total - half, total + half, part["gap"].mean()])
    columns = ["period", "days", "water_kg", "lower_kg", "upper_kg", "filled_share"]
    return pd.DataFrame(rows, columns=columns).sort_values("period")
