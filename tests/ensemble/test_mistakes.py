"""Plausible mistakes in a call are refused or named."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from toys import SUNSHINE, Tank

import jaxtree as jt
from jaxtree.declare import require
from jaxtree.ensemble import sweep as engine

LAGS = {"lag": (1.0, 2.0)}


def product(model):
    return {"product": model.lag * model.gain}


def closed(analysis, vary, **options):
    return analysis(Tank(), None, vary, **({"summary": product} | options))


@pytest.mark.parametrize(
    ("analysis", "vary", "options", "message"),
    [
        (jt.sweep, {"lag": np.ma.array([1, 2], mask=[0, 1])}, {}, "lag = nan"),
        (jt.sweep, {"lag": pd.to_timedelta([1, 2], "h")}, {}, "are times"),
        (jt.sweep, ["lag"], {}, "as a dict"),
        (jt.sweep, pd.DataFrame([[1, 2]], columns=["lag", "lag"]), {}, "same parameter twice"),
        (jt.sweep, {"lag": range(1, 10**12)}, {}, "the limit is"),
        (jt.sweep, {"lag": 2.0}, {"samples": 4}, r"give \(low, high\)"),
        (jt.sweep, LAGS, {"samples": 2.5}, "whole number"),
        (jt.sweep, LAGS, {"samples": 4, "seed": 1.5}, "seed must be a whole number"),
        (jt.sweep, LAGS, {"samples": 4, "seed": np.array(1.5)}, "seed must be a whole number"),
        (jt.sweep, LAGS, {"chunk": 0}, "whole number"),
        (jt.sweep, LAGS, {"summary": "uptake_kg"}, "summary is a function"),
        (jt.sobol_indices, LAGS, {"samples": 4 * 10**7}, "120,000,000 members"),
        (jt.sobol_indices, "lag", {}, "as a dict"),
        (jt.elasticities, [], {}, "Nothing is varied"),
        (jt.elasticities, ["lag", "lag"], {}, "same parameter twice"),
    ],
)
def test_what_cannot_be_meant_is_refused(analysis, vary, options, message):
    with pytest.raises(jt.InputError, match=message):
        closed(analysis, vary, **options)


@pytest.mark.parametrize("analysis", [jt.sweep, jt.sobol_indices, jt.elasticities])
def test_the_order_of_model_and_forcing_is_checked(analysis):
    with pytest.raises(jt.InputError, match="first argument is a Model"):
        analysis(SUNSHINE, Tank(), LAGS)


@pytest.mark.parametrize(
    ("analysis", "keyword", "value"),
    [
        (jt.sweep, "seed", 0),
        (jt.sweep, "sampling", "lhs"),
        (jt.sweep, "days", 2),
        (jt.sweep, "every", 0.5),
        (jt.sobol_indices, "sampling", "lhs"),
        (jt.sobol_indices, "tolerance", 0.1),
        (jt.elasticities, "days", 2),
    ],
)
def test_a_keyword_without_effect_is_named(analysis, keyword, value):
    vary = "lag" if analysis is jt.elasticities else LAGS
    with pytest.warns(jt.JaxtreeWarning, match=f"{keyword}= was not used") as caught:
        closed(analysis, vary, **{keyword: value})
    assert len(caught) == 1


def test_constant_weather_has_no_lag_and_says_so():
    with pytest.warns(jt.JaxtreeWarning, match="uptake_lag_h has no value in 2 of 2"):
        found = jt.sweep(Tank(), jt.Forcing(par=700.0, days=2), LAGS)
    assert found["uptake_lag_h"].isnull().all()
    np.testing.assert_allclose(found["transpiration_kg"], 24 * 1.4)


def test_samples_that_are_left_out_of_sobol_indices_are_counted_aloud():
    def root(model):
        return {"root": jnp.sqrt(model.lag - 1.125)}

    with pytest.warns(jt.JaxtreeWarning, match=r"Left out \d+ of 16 samples"):
        closed(jt.sobol_indices, LAGS, samples=16, summary=root)


def test_every_status_has_its_label(monkeypatch):
    codes = np.array([[status.value, 0.0] for status in jt.Status])
    monkeypatch.setattr(engine, "map_members", lambda *_, **__: codes)
    found = closed(jt.sweep, {"lag": np.ones(len(codes))})
    assert [label.upper().replace(" ", "_") for label in found["status"].values] == [
        status.name for status in jt.Status
    ]


def test_ranges_given_to_elasticities_are_named():
    with pytest.warns(jt.JaxtreeWarning, match="ranges were not used"):
        closed(jt.elasticities, LAGS)


@pytest.mark.parametrize("label", [{"summary": "uptake_kg"}, {"output": "uptake"}])
def test_elasticities_can_be_drawn_after_a_label_is_selected(label):
    found = jt.elasticities(Tank(), SUNSHINE, days=1).sel(label)
    bars, lines = jt.plot_sensitivity(found).axes[0], jt.plot_sensitivity_series(found).axes[0]
    assert len(bars.patches) == 3
    assert any(
        name in panel.get_title("left") for panel in (bars, lines) for name in label.values()
    )


class Ordered(Tank):
    def check(self):
        require(self.lag < self.gain, "lag must be less than gain.")


@pytest.mark.parametrize("run", [{"summary": product}, {"days": 1}])
def test_values_that_cannot_go_together_fail_their_member_alone(run):
    found = jt.sweep(Ordered(), SUNSHINE if "days" in run else None, {"lag": [1.0, 3.0]}, **run)
    assert found["status"].values.tolist() == ["ok", "invalid"]


def test_every_sweep_names_a_driver_that_its_model_does_not_read():
    windy = jt.Forcing(par=700.0, wind=3.0, days=1)
    for _ in range(2):  # the second is not compiled again
        with pytest.warns(jt.JaxtreeWarning) as caught:
            jt.sweep(Tank(), windy, LAGS)
        assert any("wind" in str(each.message) for each in caught)
