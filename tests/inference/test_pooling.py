"""Partial pooling, against the joint Gaussian of a whole population."""

import functools

import numpy as np
import pytest
import scipy.linalg

import jaxtree as jt
from jaxtree.demo import plots
from jaxtree.inference.pooling import borrowed


def test_a_members_prior_is_the_joint_posterior_without_its_own_data():
    random, shares = np.random.default_rng(0), np.array([0.5, 0.3, 0.8])
    roots = random.normal(size=(4, 3, 3))
    information, pull = roots @ roots.mT, random.normal(size=(4, 3))
    belongs = np.zeros((4, 3, 3))  # two species, one soil, and a coordinate that is not pooled
    belongs[:2, 0, 0] = belongs[2:, 0, 1] = belongs[:, 1, 2] = 1
    means, variances = borrowed(information, pull, belongs, shares, rounds=0)

    flat = belongs.reshape(12, 3)
    prior = flat * shares @ flat.T + np.diag(1 - flat @ shares)
    for member, others in enumerate(1 - np.eye(4)):
        data = scipy.linalg.block_diag(*information * others[:, None, None])
        covariance = np.linalg.inv(np.linalg.inv(prior) + data)
        mean = covariance @ (pull * others[:, None]).ravel()
        np.testing.assert_allclose(means[member], mean.reshape(4, 3)[member], atol=1e-12)
        np.testing.assert_allclose(variances[member], np.diag(covariance).reshape(4, 3)[member])


@pytest.mark.parametrize("scatter", [0.2, 1.5])
def test_many_well_known_members_show_their_scatter(scatter):
    values = 0.5 + scatter * np.random.default_rng(1).normal(size=(400, 1))
    exact, everyone = np.full((400, 1, 1), 1e4), np.ones((400, 1, 1))
    means, variances = borrowed(exact, 1e4 * values, everyone, np.array([0.5]))
    assert means[0, 0] == pytest.approx(values.mean(), abs=0.02)
    assert variances[0, 0] ** 0.5 == pytest.approx(scatter, rel=0.1)


@pytest.mark.slow
def test_a_short_record_borrows_from_its_species(monkeypatch):
    """Under the declared priors: three times the lessons' value is at the very edge of theirs."""
    inputs = functools.partial(jt.site_inputs, lessons=False)
    monkeypatch.setattr(plots, "site_inputs", inputs)
    errors = {True: [], False: []}
    for seed in range(4):
        weather, _, flows = plots.study(25, 6, {"half_light": 3.0}, seed)
        flows = plots.measured(flows.filter(like="T"), seed)
        flows["T1"] = flows["T1"].where(weather["shortwave_W_m2"] == 0)  # says little of light
        table = weather.join(flows.add_prefix("sap_flow_kg_h:"))
        season = jt.read_season(table, species=plots.SPECIES, diameter=30, height=plots.HEIGHT)
        usual = jt.get_parameter(plots.synthetic.varied(inputs(season), {}), "half_light")
        for pool, own in errors.items():
            model = jt.fit_season(season, pool=pool, lessons=False).fits["T1"].model
            own.append(np.log(jt.get_parameter(model, "half_light") / (3 * usual)))
    assert np.linalg.norm(errors[True]) < 0.6 * np.linalg.norm(errors[False])
