import numpy as np
import pandas as pd
import pytest

from jaxtree.inference.averaging import averaged, over_draws
from jaxtree.inference.filling import fill

DAYS, SEEN = 90, 50


@pytest.fixture(scope="module")
def record():
    """Synthetic weather, and a flow that follows it alone."""
    times, random = (
        pd.date_range("2020-05-01", periods=24 * DAYS, freq="h"),
        np.random.default_rng(0),
    )
    sun = np.sin(np.pi * (times.hour.to_numpy() - 6) / 12).clip(0)
    light = 800 * sun * random.uniform(0.3, 1, DAYS).repeat(24)
    weather = pd.DataFrame({"shortwave_W_m2": light, "vpd_kPa": 0.2 + light / 500}, times)
    true = 5 * light / (light + 300)
    readings = np.where(np.arange(len(true)) < 24 * SEEN, random.normal(true, 0.2), np.nan)
    return weather, true, readings


def errors(record, simulated):
    weather, true, readings = record
    alone = fill(readings, simulated, weather, 1.0)
    both = averaged(alone, readings, simulated, weather, 1.0)
    assert np.array_equal(both.values[: 24 * SEEN], readings[: 24 * SEEN])
    return [np.sqrt(np.mean((x.values - true)[24 * SEEN :] ** 2)) for x in (alone, both)]


def test_a_wild_extrapolation_is_drawn_back(record):
    wilting = np.interp(np.arange(24 * DAYS) / 24, [SEEN, DAYS], [1, 0.2])
    alone, both = errors(record, record[1] * wilting)
    assert both < 0.7 * alone


def test_a_learner_that_fails_on_the_sites_own_readings_gets_little_weight(record):
    weather, true, readings = record
    drying = np.interp(np.arange(24 * DAYS) / 24, [20, DAYS], [1, -0.8]).clip(0.1)
    _, both = errors((weather, true * drying, readings - true * (1 - drying)), true * drying)
    assert both < 0.15 * np.sqrt(np.mean((true * (0.8 - drying))[24 * SEEN :] ** 2))


def test_short_gaps_are_left_to_their_neighbours(record):
    weather, true, _ = record
    readings = np.where(np.arange(len(true)) % 100 < 20, np.nan, 1.1 * true)
    alone = fill(readings, true, weather, 1.0)
    assert averaged(alone, readings, true, weather, 1.0) is alone


def test_the_draws_move_a_forecast_on_the_probes_own_scale_and_clock(record):
    _, true, readings = record
    wilting = np.interp(np.arange(24 * DAYS) / 24, [SEEN + 1, DAYS], [1, 0.2])
    likeliest, mean = 7 * true * wilting, 9 * true * (1 + wilting) / 2
    late = [np.roll(x, -2) for x in (readings, true * wilting, true * (1 + wilting) / 2)]
    np.testing.assert_allclose(over_draws(*late[:2], likeliest, mean, 2.0), late[2], atol=1e-9)
    failed = np.full(len(true), np.nan)
    np.testing.assert_array_equal(over_draws(readings, true, true, failed, 0.0), true)
