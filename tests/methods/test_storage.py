import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxtree import Forcing, InputError, preset, simulate
from jaxtree.methods.storage import daily_storage_use, potential_evaporation, storage_response


@pytest.fixture(scope="module")
def larch():
    return simulate(*preset("sun"))


def sinusoidal(run, amplitude, hours=None):
    """`run` with a steady uptake of 2, and a transpiration of 2 + amplitude × sin ωt."""
    hours = run.hours if hours is None else jnp.asarray(hours)
    excess = amplitude * 12 / jnp.pi * (1 - jnp.cos(jnp.pi * hours / 12))
    totals = {"uptake": 2 * hours, "transpiration": 2 * hours + excess}
    return dataclasses.replace(run, hours=hours, totals=totals)


def test_use_is_the_area_of_the_half_wave_above_uptake(larch):
    use = daily_storage_use(sinusoidal(larch, 1.0))
    np.testing.assert_allclose(use, np.outer([24 / np.pi, 48, 0.5 / np.pi], np.ones(3)))


def test_use_is_differentiable_under_jit(larch):
    slope = jax.jit(jax.grad(lambda a: daily_storage_use(sinusoidal(larch, a), 3).used.sum()))
    assert slope(0.5) == pytest.approx(3 * 24 / np.pi)


def test_a_store_that_empties_once_a_day_gives_up_its_capacitance_times_its_swing(larch):
    swing = np.ptp(np.asarray(larch["psi_storage"])[-97:])
    assert daily_storage_use(larch).used[-1] == pytest.approx(0.80 * swing, rel=1e-6)


def test_only_whole_days_are_reported(larch):
    assert daily_storage_use(sinusoidal(larch, 1.0, np.arange(6.0, 50))).used.shape == (1,)
    assert daily_storage_use(sinusoidal(larch, 1.0, np.arange(0.0, 20))).used.shape == (0,)


def test_a_day_without_transpiration_has_a_share_of_zero(larch):
    still = dataclasses.replace(larch, totals=jax.tree.map(jnp.zeros_like, larch.totals))
    np.testing.assert_array_equal(daily_storage_use(still).share, 0.0)


def test_potential_evaporation_matches_the_fao_equation():
    # FAO-56 eq. 6 at 20 °C and sea level: Δ = 0.1447 and γ = 0.0674 kPa/K.
    energy, wind, vpd = 150.0, 2.0, 1.0
    driven = 0.408 * 0.1447 * energy * 0.0864 + 0.0674 * 900 / 293 * wind * vpd
    expected = driven / (0.1447 + 0.0674 * (1 + 0.34 * wind))
    weather = Forcing(net_radiation=energy, wind=wind, vpd=vpd, air_temperature=20.0, days=2)
    np.testing.assert_allclose(potential_evaporation(weather), [expected] * 2, rtol=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: daily_storage_use(sinusoidal(run, 1.0, [0.0, 24, 48])), "every 6 h"),
        (lambda run: daily_storage_use(run, days=4), "shorter than 4 days"),
        (lambda run: daily_storage_use(dataclasses.replace(run, totals={})), "needs the flows"),
        (lambda run: jax.jit(daily_storage_use)(run), "say how many days"),
        (lambda run: storage_response(*preset("sun"), [0.3]), "zero or less"),
    ],
)
def test_what_would_give_a_wrong_answer_is_refused(larch, call, message):
    with pytest.raises(InputError, match=message):
        call(larch)
