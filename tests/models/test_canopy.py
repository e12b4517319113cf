import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

from jaxtree import (
    CanopyModel,
    Forcing,
    InputError,
    Interception,
    SteadyEvaporation,
    Steps,
    Weather,
    WetEvaporation,
    parameters,
    preset,
    set_parameters,
    simulate,
)

# Steps from 36 seconds to four days, in one record, so that one compilation serves every test.
LENGTHS = np.tile([0.01, 24.0, 0.25, 1.0, 96.0, 0.5, 6.0, 0.05], 4)
EDGES = np.append(0.0, np.cumsum(LENGTHS))
OUTFLOWS = ("throughfall", "stemflow", "interception")


def canopy(**values):
    return set_parameters(CanopyModel(Interception(wet_evaporation=SteadyEvaporation())), values)


def run(model, amounts):
    forcing = Forcing(rain=Steps.from_amounts(EDGES, amounts))
    return simulate(model, forcing, hours=EDGES, max_step=100.0, tolerance=1e-4)


def showers(seed):
    """From a drizzle to a cloudburst, with four steps in ten dry."""
    random = np.random.default_rng(seed)
    return 10 ** random.uniform(-3, 2, LENGTHS.size) * (random.random(LENGTHS.size) > 0.4)


@pytest.fixture(scope="module", params=range(12))
def storms(request):
    """A canopy drawn from the declared bounds, in random showers."""
    random = np.random.default_rng(request.param)
    declared = parameters(canopy()).items()
    model = canopy(**{name: random.uniform(*found.declaration.bounds) for name, found in declared})
    amounts = showers(request.param)
    return amounts, jax.tree.map(np.asarray, run(model, amounts))


def test_each_steps_rain_is_delivered_and_conserved_at_any_step_size(storms):
    amounts, result = storms
    np.testing.assert_allclose(np.diff(result.totals["rain"]), amounts, atol=1e-10)
    held = result["foliage_water"] + result["trunk_water"]
    left = sum(result.totals[name] for name in OUTFLOWS)
    np.testing.assert_allclose((held + left)[1:], np.cumsum(amounts), atol=1e-9)


def test_outflow_never_exceeds_what_fell_and_never_runs_backward(storms):
    amounts, result = storms
    left = sum(result.totals[name] for name in OUTFLOWS)
    assert (left[1:] <= np.cumsum(amounts) + 1e-9).all()
    for name in OUTFLOWS:
        assert np.diff(result.totals[name]).min() > -1e-9, name


def test_stores_never_go_negative(storms):
    assert min(storms[1]["foliage_water"].min(), storms[1]["trunk_water"].min()) >= 0


def test_a_dry_canopy_neither_drips_nor_evaporates():
    result = run(canopy(), np.zeros(LENGTHS.size))
    assert all(not result.totals[name].any() for name in OUTFLOWS)


def test_a_partly_wet_canopy_fills_and_dries_exponentially():
    model = canopy(foliage_capacity=2.0, rate=0.1, drainage_rate=1e-12, trunk_share=0.0)
    rate, wet = 0.05, EDGES[1:] <= EDGES[4]
    result = run(model, rate * LENGTHS * wet)
    filled = 0.8 * rate * 20 * -np.expm1(-np.minimum(EDGES, EDGES[4]) / 20)
    expected = filled * np.exp(-np.maximum(EDGES - EDGES[4], 0) / 20)
    np.testing.assert_allclose(result["foliage_water"], expected, atol=2e-4)


def test_drip_after_rain_follows_rutters_law_in_closed_form():
    # With x = exp(−βC/S), the law is dx/dt = βk exp(−β) (1 − x).
    result = run(canopy(rate=1e-12), np.where(np.arange(LENGTHS.size) == 0, 2.0, 0.0))
    water, shape, hours = np.asarray(result["foliage_water"])[1:], 3.9, EDGES[1:] - EDGES[1]
    gap = -np.expm1(-shape * water[0]) * np.exp(-shape * 0.11 * np.exp(-shape) * hours)
    np.testing.assert_allclose(water, -np.log1p(-gap) / shape, atol=5e-4)


def test_in_long_rain_the_canopy_holds_more_than_its_capacity_and_sheds_the_rest():
    result = run(canopy(trunk_share=0.15), 3.0 * LENGTHS)
    trunk_evaporation = 0.15 * 0.15 / 0.85
    assert result["throughfall"][-2] == pytest.approx(0.85 * 3.0 - 0.15)
    assert result["stemflow"][-2] == pytest.approx(0.15 * 3.0 - trunk_evaporation)
    drip = 0.65 * 3.0 - 0.15
    held = brentq(lambda c: 0.11 * (np.exp(3.9 * (c - 1)) - np.exp(-3.9)) - drip, 1, 5)
    assert result["foliage_water"][-2] == pytest.approx(held)


@pytest.mark.parametrize("wet_share", [0.0, 0.25, 1.0, 1.5])
def test_the_wet_share_evaporates_and_the_dry_share_transpires(wet_share):
    # Penman–Monteith by hand at 20 °C, for r_a = 8.36/2 + 0.6 and r_s = 100 s/m.
    slope, gamma, resistance = 0.1447, 0.0672, 4.78
    driven = (slope * 200 + 1.193 * 1013 * 0.5 / resistance) * 3600 / 2.454e6
    wet, dry = driven / (slope + gamma), driven / (slope + gamma * (1 + 100 / resistance))

    model, forcing = preset("robins-pine")
    state = model.initial_water(forcing, 0.0)
    state = type(state)(state.column, jnp.array([0.9 * wet_share, 0.0]))
    weather = Weather(net_radiation=200.0, vpd=0.5, air_temperature=20.0, wind=2.0)
    flows, share = model.rates(state, weather).flows, min(wet_share, 1)
    assert flows["interception"] == pytest.approx(share * wet, rel=2e-3)
    assert flows["transpiration"] == pytest.approx((1 - share) * dry, rel=2e-3)


@pytest.mark.parametrize("wind", [0.0, 5.42, 30.0])
def test_the_firs_air_resistance_stays_positive_from_calm_to_gale(wind):
    conductance = WetEvaporation(drag=13.0, offset=-2.4).air_conductance(Weather(wind=wind))
    assert 0 < conductance <= 1


def test_fir_intercepts_more_than_pine_and_sends_more_down_its_trunks():
    pine, fir = (simulate(*preset(f"robins-{name}")).totals for name in ("pine", "fir"))
    assert fir["interception"][-1] > pine["interception"][-1]
    assert fir["stemflow"][-1] > 4 * pine["stemflow"][-1]


def test_gradients_to_parameters_and_rain_match_finite_differences():
    model = canopy()
    declared = parameters(model.interception)
    amounts = np.minimum(showers(0), 5 * LENGTHS)

    @jax.jit
    @jax.value_and_grad
    def net_rain(logs):
        scale = jnp.exp(logs)
        values = {name: found.value * scale[i] for i, (name, found) in enumerate(declared.items())}
        totals = run(set_parameters(model, values), amounts * scale[-1]).totals
        return totals["throughfall"][-1] + totals["stemflow"][-1]

    nudges = 1e-6 * np.eye(len(declared) + 1)
    differences = [(net_rain(nudge)[0] - net_rain(-nudge)[0]) / 2e-6 for nudge in nudges]
    assert np.all(differences)
    np.testing.assert_allclose(net_rain(np.zeros(len(nudges)))[1], differences, rtol=1e-4)


def test_more_than_all_the_rain_cannot_be_shared_out():
    with pytest.raises(InputError, match="add up to less than 1"):
        canopy(free_throughfall=0.9, trunk_share=0.15)
