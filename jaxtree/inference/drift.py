"""A probe's gain and zero as they drift, and the band that follows from not knowing them.

A reading is (1 + g) times the simulated value, plus z, plus noise. g and z are first-order
autoregressions from day to day, found by a Kalman smoother. Away from the readings they fade to
nothing and their variance grows, so a forecast starts from the probe's last state and its band
widens.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxtree.forest import defaults
from jaxtree.inference.noise import Series, error_line
from jaxtree.inference.uncertainty import NINETY_FIVE, Prediction

_SIZES, _DAYS = np.array(defaults.DRIFT_SIZES), np.array(defaults.DRIFT_DAYS)


@dataclasses.dataclass(frozen=True)
class Drift:
    """For each step, 1 + g and z, and the standard deviations of their effect and of the noise."""

    gain: Series
    zero: Series
    deviation: Series
    noise: Series

    def prediction(self, simulated: Series, variance: Series) -> Prediction:
        """The readings and their 95% band, given the `variance` that the parameters add."""
        reading = self.gain * simulated + self.zero
        half = NINETY_FIVE * np.sqrt(variance + self.deviation**2 + self.noise**2)
        return Prediction(reading, reading - half, reading + half, float(np.nanmean(self.noise)))


def drift(
    readings: Series,
    simulated: Series,
    step: float,
    replaced: Int[np.ndarray, " jumps"] | None = None,
) -> Drift:
    """From `readings` every `step` hours, NaN where missing. A new probe starts at `replaced`."""
    used = np.isfinite(readings) & np.isfinite(simulated)
    peak = np.percentile(np.abs(readings[used]), 97) or 1.0
    day = (np.arange(len(readings)) * step // 24).astype(int)
    basis = np.column_stack([np.nan_to_num(simulated), np.full(len(readings), peak)])
    residuals = np.where(used, readings - simulated, 0.0)
    fresh = np.isin(np.arange(day[-1] + 1), [] if replaced is None else day[replaced])

    shape = 0.7 + 0.3 * np.abs(basis[:, 0]) / np.abs(basis[used, 0]).mean()
    errors = residuals
    for _ in range(3):
        size = max(1.4826 * np.median(np.abs(errors / shape)[used]), 1e-3 * peak) * shape
        weights = used / np.maximum(np.abs(errors) / (defaults.HUBER * size), 1)
        weights /= size**2 * max(defaults.NOISE_HOURS / step, 1)
        information, pull = np.zeros((len(fresh), 2, 2)), np.zeros((len(fresh), 2))
        np.add.at(information, day, weights[:, None, None] * basis[:, :, None] * basis[:, None])
        np.add.at(pull, day, (weights * residuals)[:, None] * basis)
        means, covariances = _smooth(information, pull, fresh)
        errors = residuals - np.sum(means[day] * basis, axis=1)
    gain, zero = 1 + means[day, 0], peak * means[day, 1]
    deviation = np.sqrt(np.einsum("ti,tij,tj->t", basis, covariances[day], basis))
    return Drift(gain, zero, deviation, _noise(errors, gain * simulated + zero, used))


def _smooth(
    information: Float[np.ndarray, "days 2 2"],
    pull: Float[np.ndarray, "days 2"],
    fresh: Bool[np.ndarray, " days"],
) -> tuple[Float[np.ndarray, "days 2"], Float[np.ndarray, "days 2 2"]]:
    """Rauch, Tung and Striebel's smoother, from each day's normal equations."""
    kept = np.exp(-1 / _DAYS) * ~fresh[:, None]
    means, covariances, expected = np.zeros_like(pull), *np.zeros((2, *information.shape))
    mean, covariance = np.zeros(2), np.diag(_SIZES**2)
    for i, keep in enumerate(kept):
        renewed = np.diag(_SIZES**2 * (1 - keep**2) * (1 + 10 * fresh[i]))
        expected[i] = np.outer(keep, keep) * covariance + renewed
        precision = np.linalg.inv(expected[i])
        covariance = covariances[i] = np.linalg.inv(precision + information[i])
        mean = means[i] = covariance @ (precision @ (keep * mean) + pull[i])
    for i in range(len(kept) - 2, -1, -1):
        back = covariances[i] * kept[i + 1] @ np.linalg.inv(expected[i + 1])
        means[i] += back @ (means[i + 1] - kept[i + 1] * means[i])
        covariances[i] += back @ (covariances[i + 1] - expected[i + 1]) @ back.T
    return means, covariances


def _noise(errors: Series, signal: Series, used: Bool[np.ndarray, " values"]) -> Series:
    """A floor plus a share of the signal, scaled so that 1.96 of it hold 95% of the errors."""
    sizes, level = np.abs(errors[used]), np.abs(signal)
    floor, slope = error_line(sizes, level[used], 0.25)
    shape = floor + slope * level
    return shape * np.quantile(sizes / shape[used], 0.95) / NINETY_FIVE


def replacements(
    readings: Series, simulated: Series, step: float, neighbours: Sequence[Series] = ()
) -> dict[int, float]:
    """The steps at which the gain jumps and then stays, as with a new probe, with each ratio.

    Days are compared by their swing about their mean, which a zero does not touch. Only days with
    ample flow count, so leaf-out is no jump. Nor is one that the `neighbours`' readings share for
    the most part, as in a drought.
    """
    each, side = round(24 / step), defaults.JUMP_DAYS
    if each < 4:
        return {}
    rows = np.array([readings, simulated, *neighbours])[:, : len(readings) // each * each]
    read, swing, *others = rows.reshape(len(rows), -1, each).std(axis=2)
    days = np.flatnonzero(np.isfinite(read + swing))
    days = days[
        (swing[days] > 0.4 * np.percentile(np.append(swing[days], 0), 90)) & (read[days] > 0)
    ]
    if len(days) < 2 * side:
        return {}
    jump, scatter = _jumps(read[days] / swing[days], side)
    least = np.maximum(np.log(defaults.SMALLEST_JUMP), 8 * scatter)
    clear, found = np.where(np.abs(jump) > least, 1 / (scatter + 1e-3), 0), {}
    while clear.any():
        best = int(clear.argmax())
        near = days[best : best + 2 * side]
        shared = [_jumps(x[near] / swing[near], side)[0][0] for x in others if (x[near] > 0).all()]
        if not shared or np.median(shared) / jump[best] < 0.5:
            found[int(near[side - 1] + 1) * each] = float(np.exp(jump[best]))
        clear[max(best - side, 0) : best + side] = 0
    return dict(sorted(found.items()))


def _jumps(ratios: Series, side: int) -> tuple[Series, Series]:
    """The change of the logarithm from each `side` days to the next, and the scatter about it."""
    sides = np.lib.stride_tricks.sliding_window_view(np.log(ratios), 2 * side).reshape(-1, 2, side)
    levels = np.median(sides, axis=2)
    return levels[:, 1] - levels[:, 0], np.abs(sides - levels[..., None]).mean(axis=(1, 2))
