"""Any plant stands in any soil."""

import diffrax
import jax
import numpy as np
import pytest

import jaxtree as jt

SMALL = {"stem": jt.Stem(trunk_cells=2, crown_cells=2), "interception": jt.Interception()}
SOILS = {
    "bucket": jt.Bucket(available_water=40.0, groundwater=0.005),
    "column": jt.Soil(depth=0.3, layers=3),
    "measured": jt.MeasuredSoil(layers=2, root_zone=jt.SoilPotential(-0.1)),
}
PLANTS = {
    "one store": lambda soil: jt.SiteTree(soil=soil, bucket=None),
    "stem": lambda soil: jt.StemModel(soil=soil, **SMALL),
    "whole tree": lambda soil: jt.Tree(soil=soil, **SMALL),
}
QUICK = {("one store", "column"), ("stem", "bucket")}
SUN = jt.Forcing(
    days=30, shortwave=300.0, vpd=1.0, rain=jt.Steps.from_amounts([0, 5, 7, 720], [0, 6, 0])
)


@pytest.mark.parametrize(
    ("plant", "soil"),
    [
        pytest.param(p, s, marks=[pytest.mark.slow] * ((p, s) not in QUICK))
        for p in PLANTS
        for s in SOILS
    ],
)
def test_a_plant_takes_no_more_than_its_soil_holds_and_water_is_conserved(plant, soil):
    model = PLANTS[plant](SOILS[soil])
    result = jt.simulate(model, SUN, every=24.0)
    daily = result.mean("transpiration") * 24 / jt.get_parameter(model, "ground_area")
    assert np.abs(result["balance_error"]).max() < 1e-9
    if soil == "measured":
        assert float(daily[-1]) == pytest.approx(float(daily[2]), rel=0.01)
    else:
        # 30 cm of loam hold 129 mm when saturated, and the bucket 59 down to dryness.
        assert daily.sum() < {"bucket": 59, "column": 129}[soil] + 6
        assert daily[-1] < 0.3 * daily[2]


@pytest.mark.slow
def test_a_stem_in_a_layered_soil_agrees_with_a_dense_solver_and_with_finite_differences():
    model = PLANTS["stem"](SOILS["column"])

    def uptake(depth, **options):
        moved = jt.set_parameters(model, root_depth=depth)
        return jt.simulate(moved, SUN, days=12, every=24.0, **options).mean("uptake")

    ours, dense = (uptake(0.2, tolerance=1e-6, solver=x) for x in (None, diffrax.Kvaerno5()))
    np.testing.assert_allclose(ours, dense, rtol=1e-4)
    down, up = (uptake(0.2 + h, tolerance=1e-6).sum() for h in (-1e-3, 1e-3))
    slope = jax.grad(lambda depth: uptake(depth, tolerance=1e-6).sum())(0.2)
    assert float(slope) == pytest.approx(float(up - down) / 2e-3, rel=0.01)


def test_a_whole_soil_leaves_no_room_for_a_bucket():
    with pytest.raises(jt.InputError, match="bucket=None"):
        jt.simulate(jt.SiteTree(soil=jt.Soil()), SUN)
