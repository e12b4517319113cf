import numpy as np
import pandas as pd
import pytest

import jaxtree as jt
from jaxtree.sites.fit_plan import FitPlan
from jaxtree.sites.site_data import SiteData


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


FLOW = "max_conductance half_light vpd_sensitivity night_opening foliage_capacity potential"
FLOW += " absorbed shedding aridity hardening photoperiod"
BUCKET = "available_water first_deficit floor_evaporation groundwater"
MOISTURE = "reference_potential exponent"


@pytest.mark.parametrize(
    ("kind", "soil", "expected"),
    [
        ("rc", None, f"root_conductance capacitance {MOISTURE} {BUCKET}"),
        ("rc", "measured", f"root_conductance capacitance {MOISTURE}"),
        ("rc", "simulated", f"root_conductance capacitance {BUCKET}"),
        ("stem", None, f"root_resistance scale {MOISTURE} {BUCKET}"),
        ("tree", None, f"radial_conductance scale {MOISTURE}"),
        (
            "tree",
            "simulated",
            "radial_conductance scale depth depth_scale initial_potential alpha n",
        ),
    ],
)
def test_a_fit_frees_what_its_weather_and_sensors_can_inform(season, kind, soil, expected):
    data, options = SiteData(season, kind, 0.5, soil=soil), {"spin_up": 12, "clock_offset": True}
    plan = FitPlan(data, None, None, (), (), (), options)
    free, model = plan.free, plan.priors[plan.ids[0]].model
    assert {name.split(".")[-1] for name in free} == {*FLOW.split(), *expected.split()}
    if soil is None:
        assert jt.get_parameter(model, "reference_water") == pytest.approx(0.2)


def plan(season, **given):
    names = {"values": None, "free": (), "fixed": (), "unfitted": ()} | given
    return FitPlan(SiteData(season), None, **names, options={"spin_up": 12, "clock_offset": True})


def test_what_is_freed_or_fixed_by_any_name_is_so(season):
    assert "capacitance" not in plan(season, fixed=["C"]).free
    assert "stomata.closure.shape" in plan(season, free=["shape"]).free
    assert "stomata.closure.potential" not in plan(season, fixed=["potential"]).free
    (prior,) = plan(season, free=["evergreen"]).priors.values()
    assert "seasons.leaves.evergreen" not in prior.spreads
    with pytest.raises(jt.InputError, match="--no-clock-offset"):
        plan(season, fixed=["clock_offset"])
