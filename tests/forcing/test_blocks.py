"""Weather in blocks keeps what the hours had. All data are synthetic."""

import numpy as np
import pytest
from climates import daily

import jaxtree as jt
from jaxtree.forcing.blocks import Lines
from jaxtree.sites.site_data import SiteData


@pytest.mark.parametrize("latitude", [47.0, -20.0, 75.0])
def test_blocks_keep_each_days_totals_and_the_dark_of_night(latitude):
    data = SiteData(jt.read_season(daily(days=365, latitude=latitude), latitude=latitude))
    blocks = data.forcing(blocks=True)
    middles = np.arange(len(data.rows)) + 0.5
    assert len(blocks.knots(0, 8760)) < 9 * 365
    for name in ("par", "vpd", "rain", "air_temperature"):
        lined, hourly = blocks.signals[name].look_up(middles), data.drivers[name]
        days = (x.reshape(-1, 24).sum(axis=1) for x in (lined, hourly))
        np.testing.assert_allclose(*days, rtol=1e-9, atol=1e-9)
        assert lined.min() >= hourly.min() - 1e-9
    light = data.drivers["par"]
    assert blocks.signals["par"].look_up(middles)[light < 1e-3].max() < 0.005 * light.max()


def test_lines_jump_at_their_times_however_they_are_read():
    lines, hours = Lines([0, 2, 5], [1.0, 10.0, 7.0], [0.5, -1.0]), np.array([0, 1, 2, 4, 5.0])
    np.testing.assert_allclose(lines.look_up(hours), [1, 1.5, 10, 8, 7])
    np.testing.assert_allclose([lines(hour) for hour in hours], [1, 1.5, 10, 8, 7])
    piece = jt.Forcing(vpd=lines).pieces(np.array([0, 1, 2, 5.0])).drivers["vpd"]
    np.testing.assert_allclose(piece.value + piece.slope * np.array([1, 1, 3]), [1.5, 2, 7])
