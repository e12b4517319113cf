"""The best estimate of a missing reading, from the readings on both sides of it.

What the simulation leaves unexplained is a Gaussian process. Its covariance says that errors are
alike in like weather, at the same hour of nearby days, and close in time, and that the gain and the
zero wander for days. Its sizes are relative to the residuals' own, and the same at every site.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.linalg
from jaxtyping import Float

from jaxtree.forest.defaults import RESIDUAL_FLOOR, RESIDUAL_NOISE, RESIDUALS
from jaxtree.inference.noise import Series
from jaxtree.variables import DRIVERS

_BLOCK, _MOST_READINGS = 960, 1100  # steps filled at a time, and the nearest readings used for them
_MOST_NEIGHBOURS, _FEWEST_SHARED = 5, 48  # and the readings that each must share with a tree
_RIDGE = 20.0  # hours of readings that weigh as much as the prior of a neighbour's slope


class Filled(NamedTuple):
    """The readings with their gaps filled, and the standard deviation of each value's error."""

    values: Series
    deviation: Series


class Record(NamedTuple):
    """One tree's readings, its simulation, and the readings as it fills them `alone`."""

    readings: Series
    simulated: Series
    alone: Filled


def features_of(
    weather: pd.DataFrame, step: float, *others: tuple[Series, float]
) -> Float[np.ndarray, "steps features"]:
    """What makes two steps alike, each over the standard deviations at which they cease to be."""

    def driver(name: str) -> pd.Series:
        return weather.get(DRIVERS[name].column, pd.Series(0.0, weather.index))

    def recent(values: pd.Series, hours: float) -> pd.Series:
        return values.ewm(alpha=-np.expm1(-step / hours), adjust=False).mean()

    light, dryness = (np.sqrt(driver(name).clip(lower=0)) for name in ("shortwave", "vpd"))
    lengths = [
        *((light, 3), (recent(light, 3), 5)),
        *((light.shift(1).bfill(), 5), (light.shift(-1).ffill(), 6)),
        *((dryness, 3), (recent(dryness, 4), 5), (recent(dryness, 30), 6)),
        (driver("air_temperature"), 6),
        (np.log(driver("wind").clip(lower=0.3)), 12),
        (np.log1p(5 * recent(driver("rain").clip(lower=0) / step, 8)), 8),
        (driver("soil_water"), 6),
        *others,
    ]
    columns = [(x - np.mean(x)) / (length * (np.std(x) + 1e-9)) for x, length in lengths]
    turn = 2 * np.pi * step * np.arange(len(weather)) / 24
    return np.column_stack([*columns, np.sin(turn) / 2, np.cos(turn) / 2]).astype(np.float32)


def fill(
    readings: Series,
    simulated: Series,
    weather: pd.DataFrame,
    step: float,
    neighbours: Float[np.ndarray, "steps trees"] | None = None,
    doubt: Series | float = 0.0,
) -> Filled:
    """`readings`, with an estimate wherever they are NaN and `simulated` is not.

    Steps are more alike where the `neighbours`' flows are. `doubt` is `simulated`'s variance.
    """
    known = np.isfinite(simulated)
    flows = np.zeros((len(readings), 0)) if neighbours is None else neighbours
    used, flow = np.isfinite(readings) & known, np.nan_to_num(simulated)
    relative = (flow / np.abs(flow[used]).mean()).astype(np.float32)
    level, residuals = RESIDUAL_FLOOR + (1 - RESIDUAL_FLOOR) * np.abs(relative), readings - flow
    size = np.sqrt(np.mean((residuals / level)[used] ** 2))
    own = (flow, 2.5), (np.gradient(flow), 5), *((x, 4 * flows.shape[1] ** 0.5) for x in flows.T)
    features, days = features_of(weather, step, *own), np.arange(len(flow)) * step / 24

    def fading(part: str) -> np.ndarray:
        amplitude, span = RESIDUALS[part]
        return (amplitude**2 * np.exp(-days / span)).astype(np.float32)

    same_hour = np.exp(-2 * (np.sin(np.pi * days) / 0.8) ** 2).astype(np.float32)
    in_weather, in_time = fading("weather"), fading("hours") + fading("time of day") * same_hour
    of_gain, of_zero = fading("gain") + fading("quick gain"), fading("zero")

    def covariance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        lag, (x, y) = np.abs(a[:, None] - b), (features[a], features[b])
        squares = (x * x).sum(axis=1)[:, None] + (y * y).sum(axis=1) - 2 * x @ y.T
        distance = np.sqrt(3 * np.maximum(squares, 0))  # for Matérn's 3/2 kernel
        shared = (1 + distance) * np.exp(-distance) * in_weather[lag] + in_time[lag]
        scaled = shared * np.outer(level[a], level[b])
        return scaled + of_gain[lag] * np.outer(relative[a], relative[b]) + of_zero[lag]

    white = (RESIDUAL_NOISE * level) ** 2 + doubt / (size**2 + 1e-300)
    values, deviation = readings.copy(), np.where(np.isnan(readings), np.nan, 0.0)
    seen, missing = np.flatnonzero(used), np.flatnonzero(np.isnan(readings) & known)
    for block in np.split(missing, np.flatnonzero(np.diff(missing // _BLOCK)) + 1):
        if not block.size:
            continue
        after = np.searchsorted(block, seen).clip(max=len(block) - 1)
        apart = np.minimum(
            np.abs(block[after] - seen), np.abs(block[np.maximum(after - 1, 0)] - seen)
        )
        near = seen[np.argsort(apart, kind="stable")[: min(200 + 8 * len(block), _MOST_READINGS)]]
        among = covariance(near, near) + np.diag(white[near])
        root = scipy.linalg.cholesky(among.astype(float), lower=True, check_finite=False)
        right = np.column_stack([residuals[near], covariance(near, block)])
        whitened = scipy.linalg.solve_triangular(root, right, lower=True, check_finite=False)
        values[block] = flow[block] + whitened[:, 0] @ whitened[:, 1:]
        alone = (in_weather[0] + in_time[0]) * level[block] ** 2 + white[block]
        alone += of_gain[0] * relative[block] ** 2 + of_zero[0]
        deviation[block] = size * np.sqrt(alone - np.sum(whitened[:, 1:] ** 2, axis=0))
    return Filled(values, deviation)


def fill_beside(
    own: Record, others: Sequence[Record], weather: pd.DataFrame, step: float
) -> Filled:
    """As `fill`, with what the other trees' readings tell wherever one of them has any.

    A ridge regression on their flows and their residuals first corrects the simulation.
    """
    if not (best := _most_telling(own, others)):
        return own.alone
    flows, doubts = np.nan_to_num([x.alone for x in best]).transpose(1, 2, 0)
    apart = flows - np.nan_to_num([x.simulated for x in best]).T
    shifted = np.pad(apart, ((1, 1), (0, 0)))
    design = np.column_stack([apart, flows, shifted[2:], shifted[:-2], own.simulated])
    used = np.isfinite(residuals := own.readings - own.simulated)
    scales = np.sqrt(np.mean(design[used] ** 2, axis=0)) + 1e-300
    rows, ridge = design[used] / scales, _RIDGE / step * np.eye(len(scales))
    slopes = np.linalg.solve(rows.T @ rows + ridge, rows.T @ residuals[used]) / scales
    doubt = doubts**2 @ slopes[: 2 * len(best)].reshape(2, -1).sum(axis=0) ** 2
    found = fill(own.readings, own.simulated + design @ slopes, weather, step, flows, doubt)
    told = np.isfinite([x.readings for x in best]).any(axis=0)
    return Filled(*np.where(told, found, own.alone))


def _most_telling(own: Record, others: Sequence[Record]) -> list[Record]:
    """By how many gaps each covers, and by how well its residuals go with the tree's own."""
    residuals = own.readings - own.simulated

    def worth(other: Record) -> float:
        theirs = other.readings - other.simulated
        both = np.isfinite(residuals + theirs)
        a, b = residuals[both], theirs[both]
        if both.sum() < _FEWEST_SHARED:
            return 0.0
        covered = np.sum(np.isnan(own.readings) & np.isfinite(theirs))
        return covered * (a @ b) ** 2 / ((a @ a) * (b @ b) + 1e-300)

    return sorted(filter(worth, others), key=worth, reverse=True)[:_MOST_NEIGHBOURS]
