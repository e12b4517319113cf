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


def test_tied_cohorts_keep_their_ratio_and_the_others_stay():
    stand = jt.Stand(names="abcd", root_depth=[0.2, 0.4, 0.5, 0.9], leaf_suction=[0.2, 0.3, 0, 0])
    ties = {"root_depth": [0, 0, 1, -1], "leaf_suction": [0, 0, -1, -1]}
    prior = Posterior.around(stand, {"root_depth": 0.3, "leaf_suction": 0.02}, ties)
    depths, suctions = prior.draws(200).values()
    np.testing.assert_allclose(depths[:, 1], 2 * depths[:, 0])
    np.testing.assert_allclose(suctions[:, 1], suctions[:, 0] + 0.1)
    np.testing.assert_allclose(np.log(depths).std(axis=0), [0.3, 0.3, 0.3, 0], atol=0.02)
    assert abs(np.corrcoef(depths[:, 0], depths[:, 2])[0, 1]) < 0.1
    deeper = prior.scaled("root_depth", np.array([1, 3, 2, 2])).draws(200)["root_depth"]
    np.testing.assert_allclose(deeper, depths * [1, 3, 2, 2])
    with pytest.raises(jt.InputError, match="ties of root_depth"):
        Posterior.around(stand, {"root_depth": 0.3}, {"root_depth": [0, 2, 2, 2]})
