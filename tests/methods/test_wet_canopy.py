import numpy as np
import pytest

from jaxtree import InputError
from jaxtree.methods import wet_canopy
from jaxtree.methods.storms import find_storms, storm_totals

RAIN = np.array([0.3, 0.8, 3.0, 5.0, 8.0, 12.0, 20.0])
# Eq. 16 for storms that fill the fir's foliage, and free throughfall for those that do not.
THROUGHFALL = np.maximum(0.80 * RAIN - 1.2, 0.05 * RAIN)


@pytest.mark.parametrize("method", ["regression", "envelope"])
def test_storage_is_the_intercept_through_storms_that_fill_the_canopy(method):
    found = wet_canopy.canopy_storage([*RAIN, 9.0], [*THROUGHFALL, np.nan], method=method)
    assert (found.capacity, found.share, found.saturating_rain) == pytest.approx((1.2, 0.8, 1.5))


def test_storms_that_lost_water_to_drying_do_not_move_the_envelope():
    rain, caught = [*RAIN, 4.0, 6.0, 7.0], [*THROUGHFALL, 0.5, 1.5, 2.0]
    assert wet_canopy.canopy_storage(rain, caught, method="envelope").capacity == pytest.approx(1.2)
    assert wet_canopy.canopy_storage(rain, caught).capacity > 2


def test_the_standard_error_of_storage_is_its_scatter_over_repeated_seasons():
    random, rain = np.random.default_rng(0), np.linspace(4, 20, 30)
    seasons = [
        wet_canopy.canopy_storage(rain, 0.96 * rain - 0.9 + random.normal(0, 0.2, 30))
        for _ in range(300)
    ]
    capacities, _, errors = np.transpose(seasons)
    assert errors.mean() == pytest.approx(capacities.std(), rel=0.15)


def test_a_tenth_of_a_gram_a_second_under_half_a_gram_a_cubic_metre_is_five_seconds_a_metre():
    rate = wet_canopy.wet_evaporation(rain=2.0, net_rain=1.28, hours=2.0)
    assert wet_canopy.air_resistance(0.5, rate) == pytest.approx(5.0)


def test_a_resistance_inverse_to_wind_is_recovered():
    wind = np.array([0.5, 1.0, 2.0, 5.0])
    law = wet_canopy.resistance_against_wind(wind, 8.36 / wind + 0.6)
    assert law == pytest.approx((8.36, 0.6, 0.0), abs=1e-12)


def test_heat_flows_towards_leaves_that_are_colder_than_the_air():
    flux = wet_canopy.sensible_heat_flux([0.25, -0.25], 2.2)
    np.testing.assert_allclose(flux, [137.9, -137.9], atol=0.05)


def test_a_dry_spell_ends_a_storm_and_a_shorter_pause_does_not():
    rain = [0, 1, 0, 2, 0, 0, 4, np.nan, 0, 0.1, 0, 0, 0, 5]
    storms = find_storms(rain, 3.0, dry_hours=6.0, least_rain=1.0)
    np.testing.assert_array_equal(storms, [[1, 6], [6, 9], [13, 14]])
    np.testing.assert_array_equal(storm_totals(rain, storms), [3, np.nan, 5])


def test_a_dry_record_has_no_storms():
    assert find_storms(np.zeros(5), 1.0).shape == (0, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wet_canopy.canopy_storage(RAIN, THROUGHFALL, least_rain=10), "three different"),
        (lambda: wet_canopy.canopy_storage(RAIN, THROUGHFALL[1:]), "same length"),
        (lambda: wet_canopy.canopy_storage(RAIN, -THROUGHFALL), "negative"),
        (lambda: wet_canopy.canopy_storage(RAIN, THROUGHFALL, method="hull"), "envelope"),
        (lambda: wet_canopy.air_resistance(0.2, [0.3, 0.0]), "evaporation must be positive"),
        (lambda: wet_canopy.resistance_against_wind([0, 1, 2], [3, 2, 1]), "wind must be"),
        (lambda: find_storms([1, -9999], 1.0), "none negative"),
        (lambda: storm_totals([1.0], np.array([[0, 3]])), "on the steps"),
    ],
)
def test_impossible_measurements_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
