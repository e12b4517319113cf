import numpy as np
import pytest
from toys import SUNSHINE, Tank

import jaxtree as jt
from jaxtree.ensemble.summaries import last_day


@pytest.mark.parametrize("options", [{"days": 0.25}, {"days": 3, "every": 12.0}])
def test_a_lag_is_not_given_without_a_whole_day_of_outputs(options):
    found = last_day(jt.simulate(Tank(), SUNSHINE, **options))
    assert np.isnan(found["uptake_lag_h"])
    assert np.isfinite(found["uptake_kg"])


def test_the_storage_swing_leaves_out_rain_on_the_foliage():
    model = jt.StorageModel(interception=jt.Interception())
    shower = jt.Steps.from_amounts([0, 5, 6, 24], [0, 10.0, 0])
    result = jt.simulate(
        model, jt.Forcing(transpiration=0.0, vpd=1.0, par=0.0, rain=shower, days=1)
    )
    assert np.ptp(result["storage_change"]) > 10
    assert last_day(result)["storage_swing_kg"] == pytest.approx(0, abs=1e-9)
