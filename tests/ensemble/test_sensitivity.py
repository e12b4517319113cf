import jax.numpy as jnp
import numpy as np
import pytest
from toys import Tank

import jaxtree as jt


def test_elasticities_match_those_of_a_first_order_lag():
    forcing = jt.Forcing(par=lambda hour: 500 * (1 - jnp.cos(np.pi * hour / 12)), days=3)
    found = jt.elasticities(Tank(), forcing)
    x = np.pi / 12 * 1.5
    lag = found["elasticity"].sel(summary="uptake_lag_h")
    np.testing.assert_allclose(lag, [x / (1 + x**2) / np.arctan(x), 0, 0], atol=2e-3)
    np.testing.assert_allclose(found["elasticity"].sel(summary="uptake_kg"), [0, 1, 0], atol=1e-4)
    series = found["series"].sel(output="transpiration", parameter="gain")
    shape = 1 - np.cos(np.pi * found["hours"] / 12)
    np.testing.assert_allclose(series, shape / shape.mean(), atol=1e-9)


def ishigami(a, b, c):
    return jnp.sin(a) + 7 * jnp.sin(b) ** 2 + 0.1 * c**4 * jnp.sin(a)


@pytest.fixture(scope="module")
def indices():
    def summary(model):
        return {"y": ishigami(model.lag - 4, model.gain - 4, model.idle - 4)}

    ranges = dict.fromkeys(["lag", "gain", "idle"], (4 - np.pi, 4 + np.pi))
    return jt.sobol_indices(Tank(), None, ranges, samples=8192, summary=summary).sel(summary="y")


def test_sobol_indices_and_their_intervals_match_ishigamis_closed_form(indices):
    exact = {"first": [0.3139, 0.4424, 0.0], "total": [0.5576, 0.4424, 0.2437]}
    for kind, values in exact.items():
        np.testing.assert_allclose(indices[kind], values, atol=0.01)
        assert ((indices[f"{kind}_lower"] < values) & (values < indices[f"{kind}_upper"])).all()


def test_sobol_indices_and_their_intervals_match_salib(indices):
    pytest.importorskip("SALib")
    from SALib.analyze import sobol as analyse
    from SALib.sample import sobol as sample

    problem = {"num_vars": 3, "names": ["a", "b", "c"], "bounds": [[-np.pi, np.pi]] * 3}
    rows = sample.sample(problem, 8192, calc_second_order=False, seed=1)
    theirs = analyse.analyze(
        problem, np.asarray(ishigami(*rows.T)), calc_second_order=False, seed=1
    )
    for kind, key in (("first", "S1"), ("total", "ST")):
        np.testing.assert_allclose(indices[kind], theirs[key], atol=0.015)
        half_width = (indices[f"{kind}_upper"] - indices[f"{kind}_lower"]) / 2
        np.testing.assert_allclose(half_width, theirs[f"{key}_conf"], rtol=0.35)
