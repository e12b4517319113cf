"""All data here are synthetic, from the tank's closed form."""

import jax.numpy as jnp
import numpy as np
import pytest
from toys import HOURS, LIGHT, SUNSHINE, Tank, tank_uptake

import jaxtree as jt
from jaxtree.demo.synthetic import red_noise

FREE = ["lag", "gain", "idle"]
TRUE = tank_uptake(2.5, 3.0)


def fit(values, models=None, **options):
    observed = jt.Observed("uptake", HOURS, values, offset=options.pop("offset", False))
    return jt.fit(models or Tank(), SUNSHINE, observed, **{"free": FREE, **options})


def values_of(fitted):
    return [fitted.estimates[name].value for name in ("lag", "gain")]


def test_exact_data_with_gaps_give_the_true_values_and_the_gaps_are_predicted():
    fitted = fit(np.where(HOURS[:-1] % 100 < 60, TRUE, np.nan))
    np.testing.assert_allclose(values_of(fitted), [2.5, 3.0], rtol=2e-3)
    np.testing.assert_allclose(fitted.predictions[0].simulated, TRUE, atol=3e-3)
    assert fitted.converged


def test_intervals_cover_the_truth_under_autocorrelated_noise_and_flag_an_idle_parameter():
    noisy = TRUE + 0.15 * red_noise((200, len(TRUE)), 0.8, seed=1)
    fits = fit(noisy, [Tank()] * 200)
    for name, true in (("lag", 2.5), ("gain", 3.0)):
        found = [one.estimates[name] for one in fits]
        assert 0.90 <= np.mean([e.lower < true < e.upper for e in found]) <= 0.98
        assert all(e.identified for e in found)
    assert not any(one.estimates["idle"].identified for one in fits)
    bands = [
        (one.predictions[0].lower < y) & (y < one.predictions[0].upper)
        for one, y in zip(fits, noisy, strict=True)
    ]
    assert np.mean(bands) == pytest.approx(0.95, abs=0.02)


def test_a_profile_finds_the_lopsided_interval_that_the_curvature_misses():
    data = tank_uptake(2.5, 1.0) + 2.5 * red_noise(len(TRUE), 0.0, seed=5)
    tank, options = Tank(lag=2.5), {"free": ["gain"], "loss": "squared"}
    plain, profiled = (fit(data, tank, profile=p, **options).estimates["gain"] for p in (0, 1))

    z = np.linspace(-5, 5, 2001)
    gain, start = 0.1 * 400 ** (1 / (1 + np.exp(-z))), 0.0  # 2 is the middle of the bounds
    errors = np.sum((data - gain[:, None] * tank_uptake(2.5, 1.0)) ** 2, axis=1)
    deviance = len(data) * errors / errors.min() + ((z - start) / 1.5) ** 2
    lowest, *_, highest = gain[deviance < deviance.min() + 3.84]
    np.testing.assert_allclose([profiled.lower, profiled.upper], [lowest, highest], rtol=0.04)
    assert plain.lower > 1.15 * lowest


def test_a_value_pushed_against_its_bound_is_flagged():
    fitted = fit(TRUE, free={"lag": None, "gain": (0.5, 2.0), "idle": None})
    assert fitted.estimates["gain"].on_bound
    assert fitted.estimates["gain"].upper <= 2.0
    assert "on a bound" in str(fitted)


def test_the_robust_loss_shrugs_off_spikes():
    spiked = TRUE + 0.02 * red_noise(len(TRUE), 0.0, seed=2)
    spiked[13::48] += 15
    robust, plain = (
        abs(fit(spiked, loss=loss).estimates["gain"].value - 3) for loss in ("huber", "squared")
    )
    assert robust < 0.05 < 0.3 < plain


def test_a_shared_parameter_takes_one_value_and_gains_from_every_tree():
    data = np.array([tank_uptake(2.5, gain) for gain in (1.0, 3.0, 6.0)])
    data += 0.1 * red_noise(data.shape, 0.5, seed=3)
    shared, apart = fit(data, [Tank()] * 3, shared=["lag"]), fit(data, [Tank()] * 3)
    assert len({one.estimates["lag"] for one in shared}) == 1
    np.testing.assert_allclose(
        [values_of(one) for one in shared], [[2.5, 1], [2.5, 3], [2.5, 6]], rtol=0.06
    )
    together, alone = shared[0].estimates["lag"], apart[0].estimates["lag"]
    assert together.upper - together.lower < 0.3 * (alone.upper - alone.lower)


def test_more_starts_rescue_a_model_that_fails_as_given():
    doomed = Tank(lag=8.0, gain=25.0)
    with pytest.raises(jt.SolveError, match="dried out"):
        fit(TRUE, doomed)
    np.testing.assert_allclose(values_of(fit(TRUE, doomed, starts=8)), [2.5, 3.0], rtol=5e-3)


def test_members_without_data_or_a_working_start_do_not_stop_the_others():
    data = np.array([TRUE, TRUE * np.nan, TRUE])
    good, empty, doomed = fit(data, [Tank(), Tank(), Tank(lag=8.0, gain=25.0)])
    np.testing.assert_allclose(values_of(good), [2.5, 3.0], rtol=2e-3)
    assert "no observations" in empty.failure
    assert "dried out" in doomed.failure


def test_spin_up_hides_the_first_hours_and_an_unknown_zero_is_fitted():
    data = np.where(HOURS[:-1] < 24, 99.0, TRUE + 7)
    fitted = fit(data, spin_up=24, offset=True)
    np.testing.assert_allclose(values_of(fitted), [2.5, 3.0], rtol=3e-3)
    np.testing.assert_allclose(fitted.predictions[0].simulated, TRUE + 7, atol=5e-3)


def test_a_clock_offset_and_a_second_sensor_are_fitted_together():
    early = np.append(TRUE[2:], [np.nan] * 2)
    hours = np.array([9.5, 37.25, 110.0, 255.5])
    readings = 3.0 * np.interp(hours + 2, HOURS, LIGHT) / 1000
    sensors = [
        jt.Observed("uptake", HOURS, early),
        jt.Observed("transpiration", hours, readings, noise=0.05),
    ]
    fitted = jt.fit(Tank(), SUNSHINE, sensors, free=["lag", "gain"], clock_offset=True, starts=3)
    assert fitted.clock_offset == pytest.approx(2.0, abs=0.02)
    np.testing.assert_allclose(values_of(fitted), [2.5, 3.0], rtol=0.01)
    np.testing.assert_allclose(fitted.predictions[1].simulated, readings, atol=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": ["lagg"]}, "Did you mean lag"),
        ({"free": []}, "Nothing is free"),
        ({"free": {"lag": (3.0, 1.0)}}, "must rise"),
        ({"free": ["lag"], "shared": ["gain"]}, "shared but not free"),
        ({"loss": "l3"}, "Unknown loss"),
        ({"spin_up": 1000}, "nothing to fit"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(jt.InputError, match=message):
        fit(TRUE, **options)


@pytest.mark.slow
def test_the_posterior_centres_on_the_truth_and_arviz_reads_it():
    arviz = pytest.importorskip("arviz")
    fitted = fit(TRUE + 0.1 * red_noise(len(TRUE), 0.7, seed=4))
    samples = jt.sample_posterior(fitted, draws=150, warm_up=150)
    summary = arviz.summary(samples["posterior"].to_dataset())
    for name, true in {"lag": 2.5, "gain": 3.0, "noise_0": 0.1, "autocorrelation_0": 0.7}.items():
        draws = samples["posterior"][name]
        assert abs(draws.mean() - true) < 3 * draws.std() < 0.4 * true
        assert float(summary.loc[name, "r_hat"]) < 1.1


class Scaled(Tank):
    """Its plain field and its law both multiply the light."""

    factor: float = 1.0
    law: object = abs

    def rates(self, state, weather):
        return super().rates(state, weather.shaded(self.factor * self.law(1.0)))


@pytest.mark.slow
def test_each_model_of_a_batch_is_fitted_with_its_own_laws_and_plain_fields():
    models = [Scaled(), Scaled(factor=2.0), Scaled(law=lambda x: x / 2), Scaled(lag=1.0)]
    found = [values_of(one) for one in fit(TRUE, models)]
    np.testing.assert_allclose(found, [[2.5, 3], [2.5, 1.5], [2.5, 6], [2.5, 3]], rtol=3e-3)


class Walled(Tank):
    """Its law is NaN for any lag beyond the start."""

    def rates(self, state, weather):
        return super().rates(state, weather.shaded(jnp.where(self.lag > 1.501, jnp.nan, 1.0)))


@pytest.mark.parametrize(
    ("model", "options", "ending"),
    [(Walled(), {"free": "lag"}, "stalled"), (Tank(), {"max_iterations": 0}, "out of iterations")],
)
def test_a_search_that_did_not_arrive_says_how_it_ended(model, options, ending):
    with pytest.warns(jt.JaxtreeWarning, match="did not converge"):
        fitted = fit(tank_uptake(6.0, 2.0), model, **options)
    assert (fitted.converged, fitted.ending) == (False, ending) and ending in str(fitted)


def test_masked_readings_are_missing_and_every_fit_names_what_it_does_not_use():
    hidden = HOURS[:-1] % 7 == 0
    observed = jt.Observed("uptake", HOURS, np.ma.array(np.where(hidden, 99, TRUE), mask=hidden))
    for _ in range(2):
        with pytest.warns(jt.JaxtreeWarning, match="does not use wind"):
            fitted = jt.fit(Tank(), SUNSHINE.replace(wind=1.0), observed, free=FREE)
        np.testing.assert_allclose(values_of(fitted), [2.5, 3.0], rtol=3e-3)


def test_potentials_of_the_wrong_sign_are_refused():
    with pytest.raises(jt.InputError, match=r"psi_leaf is typically 1\.5.*sign"):
        jt.fit(Tank(), SUNSHINE, jt.Observed("psi_leaf", [5, 12], [1.0, 2.0]), free=FREE)
