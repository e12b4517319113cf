import numpy as np
import pandas as pd
import pytest

import jaxtree as jt
from jaxtree.sites.channels import channels, reversible
from jaxtree.sites.starting import Plan


@pytest.fixture(scope="module")
def season():
    hour = np.arange(96)
    sun = np.maximum(np.sin(np.pi * (hour - 6) / 12), 0)
    table = {
        "time": pd.date_range("2020-06-01", periods=96, freq="h", tz="UTC"),
        "shortwave_W_m2": 800 * sun,
        "vpd_kPa": 0.1 + sun,
        "rain_mm": 1.0 * (hour == 30),
        "soil_water_m3_m3": np.where(hour < 48, 0.2, 0.1),
        "sap_flow_kg_h": 3 * sun,
    }
    return jt.read_season(pd.DataFrame(table))


@pytest.mark.parametrize(
    ("kind", "soil"), [("rc", None), ("stem", None), ("tree", None), ("tree", "simulated")]
)
def test_every_default_free_parameter_exists_in_the_starting_model(season, kind, soil):
    plan = Plan.of(kind, season, 48, soil)
    tree = next(iter(season.trees))
    model = plan.model(
        season.trees[tree], 3 * season.weather["shortwave_W_m2"].to_numpy()[:48] / 800, None
    )
    lined_up = channels(plan, [tree])
    sensors = {"diameter", "psi_leaf", "throughfall", *(channel.kind for channel in lined_up)}
    assert all(np.isfinite(jt.get_parameter(model, name)) for name in plan.free(sensors))
    assert ("soil_water" in sensors) == (soil == "simulated")
    if soil is None:
        assert jt.get_parameter(model, "reference_water") == pytest.approx(0.2)


def test_growth_is_taken_out_of_diameter_by_looking_backwards_only():
    diameter = pd.Series([300.0, 299.9, 300.1, 299.8, 300.0, 300.3])
    np.testing.assert_allclose(reversible(diameter), [0, -0.1, 0, -0.3, -0.1, 0], atol=1e-12)
