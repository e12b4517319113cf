import jax
import numpy as np
import pytest

from jaxtree import Forcing, InputError, Wave, periodic_solution, set_parameters, simulate
from jaxtree.methods import waves
from jaxtree.papers import hatheway

HOURS = np.arange(96) / 4
# A day with a midday dip and a still night, nothing like a sinusoid.
SAMPLES = 6 * np.maximum(np.sin(np.pi * (HOURS - 6) / 12), 0) ** 2
SAMPLES *= 1 - 0.6 * np.exp(-(((HOURS - 13) / 1.5) ** 2))


@pytest.fixture(scope="module")
def model():
    return hatheway.model("markstrom", "everett")


@pytest.fixture(scope="module")
def crown():
    return Wave.from_samples(SAMPLES)


@pytest.fixture(scope="module")
def last_day(model, crown):
    run = simulate(model, Forcing(transpiration=crown, days=8))
    outputs = {name: np.asarray(values)[-97:-1] for name, values in run.series.items()}
    profile = np.asarray(run["flux_density_profile"])[-97:-1]
    return outputs | {"soil_velocity": 3.6 * profile[:, model.soil_cells // 2]}


@pytest.mark.parametrize("samples", [[1.0, 5.0, -2.0, 4.0], [1.0, 5.0, -2.0, 4.0, 0.0]])
def test_a_wave_passes_through_its_samples(samples):
    hours = 10 * np.arange(len(samples)) / len(samples)
    np.testing.assert_allclose(Wave.from_samples(samples, 10.0)(hours), samples, atol=1e-12)


def test_extremes_between_samples_are_found():
    angle = 2 * np.pi * HOURS / 24 - 0.1
    wave = Wave.from_samples(np.sin(angle) + np.sin(2 * angle) / 2)
    np.testing.assert_allclose(wave.extremes(), [-(27**0.5) / 4, 27**0.5 / 4], rtol=1e-6)


def test_harmonics_of_any_crown_flow_match_the_numerical_model(model, crown, last_day):
    closed = {
        "psi_base": periodic_solution(model, crown, 0.0)[0],
        "psi_top": periodic_solution(model, crown, 14.0)[0],
        "uptake": periodic_solution(model, crown, 0.0)[1],
        "girth_change_top": waves.girth_change(model, crown, 14.0),
        "soil_velocity": waves.velocity(model, crown, -0.035),
    }
    for name, wave in closed.items():
        simulated = last_day[name]
        assert np.abs(wave(HOURS) - simulated).max() < 3e-3 * np.ptp(simulated), name


def test_daily_storage_is_the_swing_of_the_water_in_the_stem(model, crown, last_day):
    water = last_day["stem_water"]
    stored = waves.stored_water(model, crown)(HOURS)
    np.testing.assert_allclose(stored, water - water.mean(), atol=2e-3 * np.ptp(water))
    assert waves.daily_storage(model, crown) == pytest.approx(np.ptp(water), rel=2e-3)


def test_without_storage_darcys_law_holds_at_every_instant(model, crown):
    rigid = waves.without_storage(model)
    np.testing.assert_allclose(periodic_solution(rigid, crown, 0.0)[1](HOURS), SAMPLES, atol=1e-6)
    # μQ/(k_t A_t), from L/h to MPa/m.
    darcy = 1e-3 * (SAMPLES / 3.6e6) / (2.80e-12 * 1.068e-2) / 1e6
    np.testing.assert_allclose(waves.mean_gradient(rigid, crown)(HOURS), darcy, atol=1e-8)


def test_on_an_open_root_flow_lags_by_the_phase_of_cosh_qh(model):
    open_root = set_parameters(model, h_s=1e-3, m_s=1e-3, D_t=0.02)
    phase = np.angle(np.cosh(14 * np.sqrt(2j * np.pi / 86400 / 0.02)))
    lag = waves.phase_lags(open_root, hatheway.crown_flow()).flow
    assert lag == pytest.approx(phase * 12 / np.pi, rel=1e-6)


def test_fig_11_passes_through_the_reference_lag(model):
    lag = waves.lag_against_diffusivity(
        set_parameters(model, D_t=1.0), hatheway.crown_flow(), 0.00998
    )
    assert lag[0] == pytest.approx(1.1971, abs=1e-3)


def test_the_gradient_of_daily_storage_matches_finite_differences(model, crown):
    @jax.jit
    @jax.value_and_grad
    def storage(modulus):
        return waves.daily_storage(set_parameters(model, elastic_modulus=modulus), crown)

    difference = (storage(3.0 + 1e-5)[0] - storage(3.0 - 1e-5)[0]) / 2e-5
    assert storage(3.0)[1] == pytest.approx(float(difference), rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model, crown: periodic_solution(model, crown, 14.1), "height must lie"),
        (lambda model, crown: waves.velocity(model, crown, -0.1), "height must lie"),
        (lambda model, crown: waves.lag_against_diffusivity(model, crown, [0.0]), "positive"),
        (lambda model, crown: Wave.from_samples([1.0]), "at least two"),
        (lambda model, crown: Wave.from_samples([1.0, np.nan]), "missing"),
        (lambda model, crown: crown - hatheway.crown_flow(), "same period"),
    ],
)
def test_impossible_input_is_refused(model, crown, call, message):
    with pytest.raises(InputError, match=message):
        call(model, crown)
