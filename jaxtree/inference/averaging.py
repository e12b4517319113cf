"""Far from any reading, an average over rival explanations in place of the likeliest one.

The fitted tree may have put a probe's drift down to the soil or the season, and carries that on.
Boosted trees on the weather carry nothing on. Their errors differ, so their mean is safer.
"""

import numpy as np
import pandas as pd

from jaxtree.forest.defaults import FAR_DAYS, LASTING_RESIDUALS
from jaxtree.inference.filling import Filled, features_of
from jaxtree.inference.noise import Series

_FEWEST = 100  # readings
_LONG = 300.0  # days of record, from which the time of year can be learnt


def averaged(
    filled: Filled, readings: Series, simulated: Series, weather: pd.DataFrame, step: float
) -> Filled:
    """`filled`, with less of its correction and more of a learner as the readings grow distant.

    The two are weighted by their errors on the last third of the readings, which that learner has
    not seen.
    """
    seen, steps = np.flatnonzero(np.isfinite(readings + simulated)), np.arange(len(readings))
    after = np.searchsorted(seen, steps).clip(max=len(seen) - 1)
    days = np.abs(seen[[after, np.maximum(after - 1, 0)]] - steps).min(axis=0) * step / 24
    if len(seen) < _FEWEST or days[np.isfinite(simulated)].max() < 1:
        return filled
    yearly = (seen[-1] - seen[0]) * step / 24 > _LONG
    warmth = weather.get("air_temperature_C", pd.Series(0.0, weather.index))
    seasons = (weather.index.day_of_year, warmth.rolling("10D").mean()) * int(yearly)
    features = np.column_stack([features_of(weather, step), *seasons])
    early, late = np.split(seen, [2 * len(seen) // 3])
    if yearly:  # a last third would be of seasons that the learner has not met
        early, late = (seen[(seen * step // 720 % 3 == 2) == x] for x in (False, True))
        early, late = (early, late) if early.size and late.size else (seen, seen)
    own = np.mean((simulated - readings)[late] ** 2)
    other = np.mean((_boosted(features, readings, early) - readings)[late] ** 2)
    far = -np.expm1(-days / FAR_DAYS)
    values = filled.values + far * (1 - LASTING_RESIDUALS) * (simulated - filled.values)
    values += far * own / (own + other + 1e-300) * (_boosted(features, readings, seen) - values)
    return filled._replace(values=np.where(np.isnan(readings), values, readings))


def _boosted(features: np.ndarray, readings: Series, seen: np.ndarray) -> Series:
    from sklearn.ensemble import HistGradientBoostingRegressor  # which takes a second to import
    from threadpoolctl import threadpool_limits

    sizes = {"max_iter": 40, "max_leaf_nodes": 16, "max_bins": 63}
    learner = HistGradientBoostingRegressor(
        learning_rate=0.2, early_stopping=False, random_state=0, **sizes
    )
    with threadpool_limits(1, "openmp"):  # each tree has a thread already
        return learner.fit(features[seen], readings[seen]).predict(features)
