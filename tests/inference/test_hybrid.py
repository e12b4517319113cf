import jax.numpy as jnp
import numpy as np
import pytest
from toys import HOURS, LIGHT, SUNSHINE, Tank, tank_uptake

import jaxtree as jt


class LeafyTank(Tank):
    stomata: object = None

    def rates(self, state, weather):
        return super().rates(state, weather.shaded(self.stomata(weather, state.column[0, 0])))


MODEL = LeafyTank(stomata=lambda weather, potential: jnp.ones(()))


@pytest.mark.slow
def test_the_network_learns_what_the_physics_lacks_from_the_training_period_alone():
    true = tank_uptake(2.0, 3.0, LIGHT * 500 / (LIGHT + 500))
    training = np.where(HOURS[:-1] < 320, true, np.nan)
    physical = jt.fit(MODEL, SUNSHINE, jt.Observed("uptake", HOURS, training), free=["lag", "gain"])
    untrained, hybrid = jt.fit_hybrid(physical, decay=1e12), jt.fit_hybrid(physical)

    def error(fitted):
        return np.std((fitted.predictions[0].simulated - true)[320:])

    np.testing.assert_allclose(
        untrained.predictions[0].simulated, physical.predictions[0].simulated, atol=1e-6
    )
    assert error(hybrid) < 0.6 * error(physical)
    result = jt.simulate(hybrid.model, SUNSHINE, every=1.0)
    np.testing.assert_allclose(result.mean("uptake"), hybrid.predictions[0].simulated, atol=1e-9)
    assert np.abs(result["balance_error"]).max() < 1e-10


def test_a_record_of_five_days_still_trains_the_network():
    true = tank_uptake(2.0, 3.0, LIGHT * 500 / (LIGHT + 500))
    observed = jt.Observed("uptake", HOURS, np.where(HOURS[:-1] < 120, true, np.nan))
    physical = jt.fit(MODEL, SUNSHINE, observed, free=["lag", "gain"])
    before, after = (
        np.std((fitted.predictions[0].simulated - true)[120:])
        for fitted in (physical, jt.fit_hybrid(physical))
    )
    assert after < 0.8 * before
