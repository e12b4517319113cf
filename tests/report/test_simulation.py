import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxtree import InputError
from jaxtree.report.simulation import plot


def test_a_users_model_shows_flows_potentials_storage_and_its_own_outputs(run, words):
    result = run()
    figure = plot(result)
    flows, potentials, storage, own, profile = figure.axes
    assert_allclose(flows.lines[0].get_xydata().T, [result.hours / 24, result["transpiration"]])
    assert_array_equal(potentials.lines[1].get_ydata(), result["psi_top"])
    assert_array_equal(storage.lines[0].get_ydata(), result["storage_change"])
    assert_array_equal(own.lines[0].get_ydata(), result["_cost $x$"])
    assert_array_equal(profile.collections[0].get_array(), result["psi_profile"].T)
    assert profile.get_ylim() == (0, 6)
    labels = {"Flow (kg h⁻¹)", "Water potential (MPa)", "Height (m)", "psi_profile (MPa)"}
    assert labels | {"_cost $x$", "Time since the start (days)"} <= set(words(figure))


def test_named_series_of_one_unit_share_a_panel(run, words):
    figure = plot(run(dated=True), "psi_top", "uptake", "psi_base")
    assert [len(panel.lines) for panel in figure.axes] == [2, 1]
    assert figure.axes[0].lines[0].get_xdata()[25] == np.datetime64("2020-06-02T01:00")
    assert "Date in 2020 (UTC)" in words(figure)


def test_a_failed_run_is_drawn_up_to_its_failure_and_says_why(run, words):
    result = run(demand=90.0)
    figure = plot(result)
    assert any(text.startswith("Hydraulic failure") for text in words(figure))
    assert_allclose(figure.axes[0].get_xlim(), (0, result.failure_hour), atol=1)


def test_bad_input_names_the_remedy(run):
    with pytest.raises(InputError, match="Did you mean uptake"):
        plot(run(), "uptak")
    with pytest.raises(InputError, match="Take one member"):
        plot(jax.tree.map(lambda leaf: np.asarray(leaf)[None], run()))
