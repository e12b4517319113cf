import numpy as np
import pytest

from jaxtree import InputError, SolveError, preset, set_parameters, simulate
from jaxtree.methods.peaks import correlation_lag, highest_peak, local_peaks, peak_lag
from jaxtree.methods.profiles import lag_profile, profile_at, steady_state


@pytest.fixture(scope="module")
def uniform():
    return preset("lorimer-uniform").model


@pytest.fixture(scope="module")
def linear_trunk():
    """Lorimer's trunk under a thousandth of the flow, so that it diffuses linearly."""
    model, forcing = preset("lorimer-trunk")
    return simulate(set_parameters(model, leaf_area=0.0216), forcing)


def diffusive_lag(height):
    """The phase of cosh qH/cosh qz in hours, for D = K/C with C taken at mid-height."""
    capacitance = 400 * 0.5735 / 2.93e5 * (1 + 3.35 / 2.93e5) ** -401
    q = np.sqrt(2j * np.pi / 86400 * capacitance / 5.36e-7)
    return np.angle(np.cosh(q * 6.7) / np.cosh(q * height)) * 12 / np.pi


def test_a_parabolas_peak_is_found_exactly_between_uneven_samples():
    x = np.array([0.0, 0.7, 1.0, 2.5, 4.0])
    np.testing.assert_allclose(highest_peak(x, 3 - (x - 1.2) ** 2), (1.2, 3.0))


def test_ends_can_be_the_highest_value_but_are_not_local_peaks():
    x = np.linspace(0, 4 * np.pi, 201)
    np.testing.assert_allclose(local_peaks(x, np.cos(x)), [(2 * np.pi, 1.0)])
    assert highest_peak(x, -x) == (0.0, 0.0)


def test_a_failed_run_has_no_peak():
    assert np.isnan(highest_peak([0, 1, 2], [1, 2, np.nan])).all()


def test_without_transpiration_the_stem_is_hydrostatic(uniform):
    state = steady_state(uniform, leaf_transpiration=0.0)
    heights = (np.arange(100) + 0.5) * 0.067
    np.testing.assert_allclose(state["psi_profile"], -0.0098 * heights, atol=1e-9)


def test_steady_flow_is_the_transpiration_of_the_leaves_above(uniform):
    state = steady_state(uniform, leaf_transpiration=1e-6)
    above = 91.9 / 6 * (np.tanh(3.6) - np.tanh(np.linspace(0, 6, 101) - 2.4))
    np.testing.assert_allclose(state["flow_profile"], 3600e-6 * above, atol=1e-8)


def test_a_stem_that_is_still_draining_or_dries_out_has_no_steady_state(uniform):
    with pytest.raises(SolveError, match="still changed"):
        steady_state(set_parameters(uniform, K_max=1e-9), leaf_transpiration=1e-8)
    with pytest.raises(SolveError, match="Hydraulic failure"):
        steady_state(uniform, leaf_transpiration=1e-4)


def test_the_trunks_lag_is_that_of_a_diffusing_wave(linear_trunk):
    heights, lags = lag_profile(linear_trunk, 6)
    np.testing.assert_allclose(lags, diffusive_lag(heights), atol=0.01)


@pytest.mark.parametrize("lag", [peak_lag, correlation_lag])
def test_both_lags_of_a_sinusoid_are_its_phase(linear_trunk, lag):
    assert lag(linear_trunk, 6) == pytest.approx(diffusive_lag(0.0), abs=0.01)


def test_a_profile_between_outputs_ends_at_the_prescribed_flow(linear_trunk):
    heights, flow = profile_at(linear_trunk, "flow_profile", 126.1)
    assert heights[-1] == pytest.approx(6.7)
    assert flow[-1] == pytest.approx(2.16e-7 * 3600 * np.sin(np.pi * 6.1 / 24) ** 2, rel=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: peak_lag(run, 7), "covers whole"),
        (lambda run: peak_lag(run, 0), "covers whole"),
        (lambda run: profile_at(run, "flow_profile", 145), "outside the run"),
        (lambda run: profile_at(run, "uptake", 12), "not a profile"),
    ],
)
def test_what_the_run_does_not_hold_is_refused(linear_trunk, call, message):
    with pytest.raises(InputError, match=message):
        call(linear_trunk)
