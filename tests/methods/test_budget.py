import jax
import pytest

from jaxtree import InputError
from jaxtree.methods.budget import monthly_budget

# The pine in June, from the thesis's Table 11.
JUNE = {
    "net_radiation": 125.7,
    "vpd": 0.41,
    "air_temperature": 14.6,
    "air_resistance": 4.0,
    "surface_resistance": 100.0,
    "foliage_capacity": 0.9,
    "wet_days": 0.5,
    "trunk_share": 0.012,
}


def budget(**changes):
    return monthly_budget(**JUNE | changes)


def test_june_totals_what_the_thesis_prints():
    assert budget().total == pytest.approx(99.77, rel=0.01)


def test_a_canopy_without_stomatal_resistance_loses_the_same_wet_or_dry():
    open_canopy = {"surface_resistance": 1e-9, "trunk_share": 0.0}
    dry = budget(**open_canopy, wet_days=0.0, storms=0.0)
    assert budget(**open_canopy, wet_days=7.0).total == pytest.approx(dry.total)


def test_each_storm_costs_one_full_store():
    slope = jax.grad(lambda capacity: budget(foliage_capacity=capacity).interception)(0.9)
    assert slope == pytest.approx(10.0)


def test_a_month_too_dull_to_dry_the_canopy_has_no_transpiration():
    dull = budget(net_radiation=0.0, vpd=0.001)
    assert dull.transpiration == 0
    assert 0 < dull.interception < 9.0
    assert budget(net_radiation=-20.0, vpd=0.0).total == 0


@pytest.mark.parametrize(
    "change", [{"air_resistance": 0.0}, {"wet_days": 31.0}, {"trunk_share": 1.0}, {"vpd": -0.1}]
)
def test_an_impossible_value_is_named(change):
    with pytest.raises(InputError, match=next(iter(change))):
        budget(**change)
