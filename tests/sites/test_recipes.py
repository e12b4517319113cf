"""Each recipe, and a law of a user's own, recovers a synthetic tree."""

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest

import jaxtree as jt
from jaxtree.demo import synthetic


@jt.law("stomata")
class RootOfLight(eqx.Module):
    opening: jax.Array = jt.parameter(
        0.05, unit="mol m-2 s-1", bounds=(0.005, 1.0), doc="in full sun", fitted_to="sap_flow"
    )

    def __call__(self, weather, potential):
        return self.opening * (weather.par / 2000 + 1e-3) ** 0.5 + 0 * potential


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "stomata", "leaves", "factors"),
    [
        ("rc", "jarvis", "deciduous", {"half_light": 1.6, "leaf_out": 1.1, "hardening": 2.5}),
        ("rc", "root-of-light", "fixed", {"opening": 1.3, "capacitance": 1.5}),
        (
            "stem",
            "jarvis",
            "evergreen",
            {"half_light": 1.6, "vpd_sensitivity": 0.7, "retention.scale": 0.6},
        ),
        (
            "tree",
            "medlyn",
            "fixed",
            {"half_light": 1.6, "radial_conductance": 0.6, "retention.scale": 0.6},
        ),
    ],
)
def test_a_fit_recovers_the_tree_that_made_its_data(kind, stomata, leaves, factors, tmp_path):
    table, place = (
        synthetic.weather(8 if leaves == "fixed" else 30),
        {"latitude": 47, **synthetic.SIZES},
    )
    season = jt.read_season(table, **place)
    start = jt.site_model(jt.site_inputs(season, model=kind, stomata=stomata, leaves=leaves))
    known = {name: float(p.value) for name, p in jt.parameters(start).items()}
    known = {name: value for name, value in known.items() if not name.startswith("probe.")}
    start = jt.set_parameters(start, {"probe.gain": 1.0})
    true = {name: float(jt.get_parameter(start, name)) * x for name, x in factors.items()}
    run = jt.simulate(
        jt.set_parameters(start, true), jt.season_forcing(season).all_optional(), every=1.0
    )
    noise = 0.01 * np.random.default_rng(0).normal(size=len(table))
    table["sap_flow_kg_h"] = pd.Series(np.asarray(run.mean("sap_flow")) + noise)

    freed = [name for name in known if any(f".{name}".endswith(f".{end}") for end in factors)]
    freed = [name for name in freed if name != "roots.capacitance"]
    fitted = jt.fit_season(
        jt.read_season(table, **place),
        kind,
        stomata=stomata,
        values=known,
        fixed=["probe_gain", *(name for name in known if name not in freed)],
        leaves=leaves,
        clock_offset=False,
    )
    model = fitted.fits["tree"].model
    assert {name: jt.get_parameter(model, name) for name in true} == pytest.approx(true, rel=0.03)
    jt.save_model(model, tmp_path / "model.json")
    assert eqx.tree_equal(jt.load_model(tmp_path / "model.json"), model)
