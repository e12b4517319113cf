import numpy as np
import pytest
from toys import HOURS, LIGHT, tank_uptake

import jaxtree as jt
from jaxtree.sites.scores import score


def test_inversion_recovers_synthetic_transpiration_better_than_any_time_shift():
    # With no resistance to the store, this RC model is the tank with a lag of 1.5 h.
    model = jt.StorageModel(root_conductance=0.05, storage_conductance=1e3, capacitance=270.0)
    true, flow = 3.0 * (LIGHT[1:] + LIGHT[:-1]) / 2000, tank_uptake(1.5, 3.0)
    measured = flow * (1 + 0.05 * np.random.default_rng(0).normal(size=len(flow)))
    measured[200:230] = np.nan
    found = jt.invert(model, jt.Forcing(), jt.Observed("sap_flow", HOURS, measured))

    true[199:231] = np.nan
    shifts = [
        np.interp(HOURS[:-1] + by, HOURS[:-1], np.nan_to_num(measured))
        for by in np.arange(0, 3, 0.1)
    ]
    ours = score(true, found.transpiration)["r2"]
    assert ours > max(0.97, *(score(true, shifted)["r2"] for shifted in shifts))
    assert np.nanmin(found.transpiration) >= 0
    assert np.isnan(found.transpiration[205:225]).all()
    totals = found.result.totals
    assert totals["uptake"][-1] - totals["transpiration"][-1] == pytest.approx(
        float(found.result["storage_change"][-1]), abs=1e-8
    )
