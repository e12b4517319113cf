import json

import numpy as np
import pytest

import jaxtree as jt
from jaxtree.inference.posterior import SIZE, Posterior

SPREADS = {"capacitance": 0.1, "root_conductance": 0.2, "reserve": 0.05, SIZE: 0.3}


@pytest.fixture(scope="module")
def posterior():
    prior = Posterior.around(jt.StorageModel(), SPREADS)
    deviations, correlation = np.sqrt(np.diag(prior.covariance)), np.eye(4)
    correlation[0, 1] = correlation[1, 0] = -0.9
    return Posterior(
        prior.model, prior.space, prior.mean, correlation * np.outer(deviations, deviations)
    )


def test_draws_start_with_the_model_and_have_its_spreads_and_correlation(posterior):
    draws = posterior.draws(32)
    logs = np.log([x[1:] for x in draws.values()])
    assert [x[0] for x in draws.values()] == [200, 0.05, 25, 1]
    np.testing.assert_allclose(logs.std(axis=1), [*SPREADS.values()], rtol=0.02)
    np.testing.assert_allclose(np.corrcoef(logs)[0, 1:], [-0.9, 0, 0], atol=0.02)


def test_a_known_value_is_no_longer_drawn_and_the_rest_keep_their_spread(posterior):
    known = posterior.knowing({"capacitance": 90.0})
    draws = known.draws(32)
    assert known.model.capacitance == 90 and "capacitance" not in draws
    assert np.log(draws["root_conductance"][1:]).std() == pytest.approx(0.2, rel=0.02)


def test_it_draws_the_same_after_it_was_stored(posterior):
    again = Posterior.from_json(posterior.model, json.loads(json.dumps(posterior.to_json())))
    np.testing.assert_equal(again.draws(8, seed=3), posterior.draws(8, seed=3))
