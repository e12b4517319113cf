"""Far from any reading, an average over rival explanations in place of the likeliest one.

The likeliest tree may have put a probe's drift down to the soil or the season, and carries that on.
The posterior's other trees explain it otherwise, and boosted trees on the weather carry nothing on.
Their errors differ, so their mean is safer.
"""

import numpy as np
import pandas as pd

from jaxtree.forest.defaults import FAR_DAYS, LASTING_RESIDUALS
from jaxtree.inference.filling import Filled, features_of
from jaxtree.inference.noise import Series

_FEWEST = 100  # readings
_LONG = 300.0  # days of record, from which the time of year can be learnt


def reaches_far(readings: Series, simulated: Series, step: float) -> bool:
    """Whether there is a day or more between some step and the nearest reading."""
    return bool(_days_apart(readings + simulated, step)[np.isfinite(simulated)].max(initial=0) >= 1)


def _days_apart(readings: Series, step: float) -> Series:
    seen, steps = np.flatnonzero(np.isfinite(readings)), np.arange(len(readings))
    edges = np.concatenate([[-np.inf], seen, [np.inf]])
    after = np.searchsorted(edges, steps)
    return np.minimum(edges[after] - steps, steps - edges[after - 1]) * step / 24


def over_draws(
    readings: Series, simulated: Series, likeliest: Series, mean: Series, shift: float
) -> Series:
    """`simulated`, moved as far as the posterior's `mean` flow is from the `likeliest`.

    Both are first put on the probe's scale, and on its clock, which is `shift` steps behind.
    """
    steps = np.arange(len(simulated))
    flows = np.array([np.interp(steps + shift, steps, x) for x in (likeliest, mean)])
    seen = np.isfinite(readings + simulated + flows.sum(axis=0))
    gains = flows[:, seen] @ simulated[seen] / (np.sum(flows[:, seen] ** 2, axis=1) + 1e-300)
    return simulated + np.nan_to_num(gains[1] * flows[1] - gains[0] * flows[0])


def averaged(
    filled: Filled, readings: Series, simulated: Series, weather: pd.DataFrame, step: float
) -> Filled:
    """`filled`, with less of its correction and more of a learner as the readings grow distant.

    The two are weighted by their errors on the last third of the readings, which that learner has
    not seen.
    """
    seen = np.flatnonzero(np.isfinite(readings + simulated))
    if len(seen) < _FEWEST or not reaches_far(readings, simulated, step):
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
    far = -np.expm1(-_days_apart(readings + simulated, step) / FAR_DAYS)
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
