"""What residuals say about the errors: their size, how it follows the signal, and their memory."""

import dataclasses

import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float

from jaxtree.forest.sensors import Readings
from jaxtree.inference.log_posterior import FEWEST, Expansion

Series = Float[np.ndarray, " values"]

_FEWEST_FOR_MEMORY = 30
_LONGEST_ORDER = 50


@dataclasses.dataclass(frozen=True)
class Noise:
    """Errors e_t = (floor + slope |signal_t|) u_t, where u is autoregressive with unit variance.

    Attributes:
        size: the root mean square of the errors.
        correlation: that of u at each lag, counted in readings.
    """

    size: float
    floor: float
    slope: float
    correlation: Series

    @classmethod
    def white(cls, size: float) -> "Noise":
        return cls(size, size, 0.0, np.ones(1))

    @classmethod
    def of(cls, residuals: Series, signal: Series, used: Bool[np.ndarray, " values"]) -> "Noise":
        """Estimate from the residuals that are `used`."""
        errors, level = residuals[used], np.abs(signal[used])
        size = float(np.sqrt(np.mean(errors**2)))
        if len(errors) < _FEWEST_FOR_MEMORY or size == 0:
            return cls.white(size)
        floor, slope = error_line(errors, level, 0.1)
        standard = np.zeros(len(used))
        standard[used] = errors / (floor + slope * level)
        factor = size / np.sqrt(np.mean((floor + slope * level) ** 2))
        return cls(size, floor * factor, slope * factor, _autocorrelation(standard, used))

    @property
    def memory(self) -> float:
        """The number of readings that tell as much about a slow signal as one independent one."""
        return max(2 * float(self.correlation.sum()) - 1, 1.0)

    def deviation(self, signal: Series) -> Series:
        return self.floor + self.slope * np.abs(signal)

    def covariance(
        self, weights: Float[np.ndarray, "values n"], signal: Series
    ) -> Float[np.ndarray, "n n"]:
        """The covariance of `weights.T @ errors`."""
        scaled = weights * self.deviation(np.nan_to_num(signal))[:, None]
        row = np.zeros(len(scaled))
        row[: len(self.correlation)] = self.correlation[: len(row)]
        return scaled.T @ scipy.linalg.matmul_toeplitz(row, scaled)


def error_line(errors: Series, level: Series, least: float) -> tuple[float, float]:
    """The floor and slope of the errors' size by `level`. The floor has a `least` share."""
    sizes, design = np.abs(errors), np.column_stack([np.ones_like(level), level])
    slope = max(np.linalg.lstsq(design, sizes, rcond=None)[0][1], 0.0)
    return max(sizes.mean() - slope * level.mean(), least * sizes.mean(), 1e-300), slope


def noise_of(readings: Readings, signal: Series, robust: bool = False) -> Noise:
    """The errors as the residuals show them; if `robust`, as the loss feels them."""
    used, size = readings.used > 0, float(readings.noise)
    if used.sum() < FEWEST:
        return Noise.white(size)
    residuals, limit = np.where(used, signal - readings.values, 0.0), readings.threshold * size
    if robust:
        inside = np.mean(np.abs(residuals[used]) <= limit)
        residuals = np.clip(residuals, -limit, limit) / max(inside, 0.2)
    return Noise.of(residuals, signal, used)


def reweighted(readings: Readings, found: Expansion) -> Readings:
    """With the size and the memory of the errors that the residuals show."""
    readings = dataclasses.replace(readings, noise=np.asarray(found.noise))
    memory = noise_of(readings, found.signal, robust=True).memory
    longest = max(readings.used.sum() / 20, 1.0)
    return dataclasses.replace(readings, memory=np.asarray(min(memory, longest)))


def _autocorrelation(values: Series, used: Bool[np.ndarray, " values"]) -> Series:
    """That of the autoregression with the best BIC, by Levinson's recursion, allowing for gaps."""
    count = int(used.sum())
    lags = range(min(_LONGEST_ORDER, count // 10) + 1)
    pairs = np.array([np.sum(used[k:] & used[: len(used) - k]) for k in lags])
    sample = np.array([values[k:] @ values[: len(values) - k] for k in lags]) / np.maximum(pairs, 1)
    sample = sample / sample[0] * (1 - np.array(lags) / count)

    best, best_score = np.zeros(0), 0.0
    weights, unexplained = best, 1.0
    for order in lags[1:]:
        reflection = (sample[order] - weights @ sample[order - 1 : 0 : -1]) / unexplained
        if abs(reflection) >= 1:
            break
        weights = np.append(weights - reflection * weights[::-1], reflection)
        unexplained *= 1 - reflection**2
        if (score := count * np.log(unexplained) + order * np.log(count)) < best_score:
            best, best_score = weights, score
    if not best.size:
        return np.ones(1)
    # The recursion as a banded system, since importing scipy.signal would cost every fit a second.
    recursion, known = np.append(1.0, -best), np.zeros((count, 1))
    known[: len(recursion), 0] = np.convolve(recursion, sample[: len(recursion)])[: len(recursion)]
    return scipy.linalg.lapack.dtbtrs(np.tile(recursion, (count, 1)).T, known, uplo="L")[0][:, 0]
