"""Crowns share light as Beer's law, integrated finely, says."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxtree.physics.light import light_by_crown, mean_light


def integrated(indices, tops, lengths):
    heights = np.linspace(tops.max(), 0, 20_001)
    above = np.clip((tops - heights[:, None]) / lengths, 0, 1) * indices
    light = np.exp(-0.5 * above.sum(axis=1))
    return (light[1:] + light[:-1]) / 2 @ np.diff(above, axis=0) / indices


@pytest.mark.parametrize("seed", range(6))
def test_each_crown_gets_its_share_and_all_absorb_what_does_not_pass(seed):
    random = np.random.default_rng(seed)
    indices, tops = random.uniform(0.2, 2.0, 4), random.uniform(5, 35, 4)
    found = np.asarray(light_by_crown(*map(jnp.asarray, (indices, tops, tops / 2, 0.5))))
    np.testing.assert_allclose(found, integrated(indices, tops, tops / 2), rtol=0.05)
    assert 0.5 * found @ indices == pytest.approx(1 - np.exp(-0.5 * indices.sum()), rel=1e-5)


def test_a_bare_canopy_is_in_full_light():
    assert float(mean_light(0.0, 0.5)) == pytest.approx(1.0, abs=1e-5)
