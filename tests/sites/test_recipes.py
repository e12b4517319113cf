"""Each recipe, and a law of a user's own, recovers a synthetic tree."""

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest

import jaxtree as jt
from jaxtree.demo import synthetic
from jaxtree.sites.starting import Plan


@jt.law("stomata")
class RootOfLight(eqx.Module):
    opening: jax.Array = jt.parameter(
        0.05, unit="mol m-2 s-1", bounds=(0.005, 1.0), doc="in full sun", fitted_to="sap_flow"
    )

    def __call__(self, weather, potential):
        return self.opening * (weather.par / 2000 + 1e-3) ** 0.5 + 0 * potential


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "stomata", "factors"),
    [
        ("rc", "root-of-light", {"opening": 1.3, "capacitance": 1.5}),
        ("stem", "jarvis", {"half_light": 1.6, "vpd_sensitivity": 0.7, "retention.scale": 0.6}),
        ("tree", "medlyn", {"half_light": 1.6, "radial_conductance": 0.6, "retention.scale": 0.6}),
    ],
)
def test_a_fit_recovers_the_tree_that_made_its_data(kind, stomata, factors, tmp_path):
    table = synthetic.record(synthetic.tree(), days=8)
    season = jt.read_season(table, **synthetic.SIZES)
    start = Plan.of(kind, season, len(table), None, stomata=stomata, leaves="fixed").models(
        ["tree"]
    )[0]
    known = {name: float(p.value) for name, p in jt.parameters(start).items()}
    true = {name: float(jt.get_parameter(start, name)) * x for name, x in factors.items()}
    run = jt.simulate(jt.set_parameters(start, true), jt.season_forcing(season), every=1.0)
    noise = 0.01 * np.random.default_rng(0).normal(size=len(table))
    table["sap_flow_kg_h"] = pd.Series(np.asarray(run.mean("sap_flow")) + noise)

    freed = [name for name in known if any(f".{name}".endswith(f".{end}") for end in factors)]
    freed = [name for name in freed if name != "roots.capacitance"]
    fitted = jt.fit_season(
        jt.read_season(table, **synthetic.SIZES),
        kind,
        stomata=stomata,
        values=known,
        fixed=["probe_gain", *(name for name in known if name not in freed)],
        leaves="fixed",
        clock_offset=False,
    )
    model = fitted.fits["tree"].model
    assert {name: jt.get_parameter(model, name) for name in true} == pytest.approx(true, rel=0.03)
    jt.save_model(model, tmp_path / "model.json")
    assert eqx.tree_equal(jt.load_model(tmp_path / "model.json"), model)
