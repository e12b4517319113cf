import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from jaxtree import InputError
from jaxtree.report import ensembles


def sweep(scattered=False, **values):
    """The lag is a + 10 b, and members with an `a` below 2 fail."""
    about = {"units": "m2 s-1", "spacing": "log"}
    dataset = xr.Dataset(
        coords={
            name: ("member" if scattered else name, np.array(own), about if name == "a" else {})
            for name, own in values.items()
        },
        attrs={"varied": " ".join(values)},
    )
    lag = dataset["a"] + 10 * dataset.get("b", 0) + 0 * dataset.get("c", 0)
    dataset["status"] = xr.where(dataset["a"].broadcast_like(lag) < 2, "dried out", "ok")
    dataset["lag"] = lag.where(dataset["a"] >= 2)
    dataset["lag"].attrs = {"units": "h", "long_name": "Lag"}
    return dataset


def failures(panel):
    return [line.get_xydata().tolist() for line in panel.lines if line.get_label() == "failed"]


def test_one_parameter_gives_a_sorted_line_with_failures_marked(words):
    figure = ensembles.plot_sweep(sweep(a=[4, 1, 8, 2], b=[0]))
    (panel,) = figure.axes
    assert_array_equal(panel.lines[0].get_xydata().T, [[1, 2, 4, 8], [np.nan, 2, 4, 8]])
    assert [x for x, _ in failures(panel)[0]] == [1]
    assert panel.get_xscale() == "log"
    assert {"a (m² s⁻¹)", "Lag (h)", "1 of 4 members failed: 1 dried out."} <= set(words(figure))


def test_a_parameter_with_few_values_gives_a_line_for_each():
    panel = ensembles.plot_sweep(sweep(b=[1, 2], a=[2, 3, 4])).axes[0]
    assert [list(line.get_ydata()) for line in panel.lines] == [[12, 13, 14], [22, 23, 24]]
    assert [text.get_text() for text in panel.get_legend().get_texts()] == ["1", "2"]


def test_a_grid_gives_a_map_with_failed_cells_covered():
    a, b = 2.0 ** np.arange(8), np.arange(7.0)
    values, failed = ensembles.plot_sweep(sweep(a=a[::-1], b=b)).axes[0].collections
    assert_allclose(values.get_array()[:, 1:], a[1:] + 10 * b[:, None])
    assert_allclose(values.get_coordinates()[0, :, 0], 2 ** (np.arange(9) - 0.5))
    assert_array_equal(~failed.get_array().mask, np.broadcast_to(a < 2, (7, 8)))


def test_a_few_scattered_members_are_drawn_one_by_one():
    panel = ensembles.plot_sweep(sweep(True, a=[3, 1, 5], b=[1, 2, 3])).axes[0]
    assert panel.collections[0].get_array().compressed().tolist() == [13, 35]
    assert failures(panel) == [[[1, 2]]]


def test_one_failure_among_many_scattered_members_stays_visible():
    a, b = np.random.default_rng(0).uniform(2, 9, (2, 50_000))
    a[0] = 1.99
    values, failed = ensembles.plot_sweep(sweep(True, a=a, b=b)).axes[0].collections
    assert values.get_array().size < 5000
    assert failed.get_array().count() == 1


def test_more_parameters_each_show_the_median_and_the_share_that_failed():
    a, b, c = ensembles.plot_sweep(sweep(a=[1, 2, 3, 4], b=[0, 1, 2], c=[5, 6])).axes
    assert_allclose(a.lines[-1].get_ydata(), [np.nan, 12, 13, 14])
    assert_allclose(b.lines[-1].get_ydata(), [3, 13, 23])
    assert_allclose(a.child_axes[0].lines[0].get_ydata(), [100, 0, 0, 0])
    assert_allclose(c.child_axes[0].lines[0].get_ydata(), [25, 25])


@pytest.mark.parametrize("values", [{"a": [1]}, {"a": np.linspace(1, 1.5, 7), "b": range(7)}])
def test_a_sweep_in_which_all_fail_says_so(words, values):
    dataset = sweep(**values)
    figure, count = ensembles.plot_sweep(dataset), dataset["status"].size
    figure.draw_without_rendering()
    assert f"{count} of {count} members failed: {count} dried out." in words(figure)


@pytest.fixture
def sensitivity():
    values = np.array([[0.1, -2.0, np.nan, 0.5], [3.0, 0.0, 1.0, 2.0]])
    return xr.Dataset(
        {
            "elasticity": (("summary", "parameter"), values),
            "series": (("output", "parameter", "hours"), values[:1, :, None] * [1, -1]),
        },
        {"summary": ["lag", "peak"], "parameter": [*"abcd"], "output": ["uptake"], "hours": [0, 6]},
    )


def test_elasticities_are_ranked_by_size_and_keep_their_sign(sensitivity):
    panel = ensembles.plot_sensitivity(sensitivity).axes[0]
    assert [label.get_text() for label in panel.get_yticklabels()] == [*"bdac"]
    assert_allclose([bar.get_width() for bar in panel.patches], [-2, 0.5, 0.1, np.nan])
    assert panel.yaxis_inverted()


def test_sobol_indices_are_ranked_by_their_total_and_carry_intervals(sensitivity):
    total = sensitivity["elasticity"] / 10
    indices = {"total": total, "first": total / 2}
    lower = {f"{name}_lower": index - 0.01 for name, index in indices.items()}
    upper = {f"{name}_upper": index + 0.02 for name, index in indices.items()}
    panel = ensembles.plot_sensitivity(xr.Dataset(indices | lower | upper), "peak").axes[0]
    assert_allclose(
        [bar.get_width() for bar in panel.patches], [0.3, 0.2, 0.1, 0, 0.15, 0.1, 0.05, 0]
    )
    assert_allclose(panel.collections[1].get_segments()[0][:, 0], [0.14, 0.17])


def test_series_of_elasticities_come_strongest_first(sensitivity):
    panel = ensembles.plot_sensitivity_series(sensitivity, "uptake").axes[0]
    assert panel.get_legend().get_texts()[0].get_text() == "b"
    assert panel.lines[0].get_xydata().tolist() == [[0, -2], [6, 2]]


def test_an_inversions_mean_day_uses_only_the_observed_steps():
    table = pd.DataFrame(
        {
            "time": pd.date_range("2020-06-01", periods=4, freq="12h", tz="UTC"),
            "tree": "oak",
            "observed_kg_h": [1, 2, 3, np.nan],
            "simulated_kg_h": [1, 2, 3, 4],
            "transpiration_kg_h": [0, 5, 2, 9],
        }
    )
    over_time, day = ensembles.plot_inversion(table).axes
    assert list(over_time.lines[2].get_ydata()) == [0, 5, 2, 9]
    assert day.lines[2].get_xydata().tolist() == [[0, 1], [12, 5]]
    with pytest.raises(InputError, match="no transpiration_kg_h"):
        ensembles.plot_inversion(table.drop(columns="transpiration_kg_h"))


def test_bad_input_names_the_remedy(sensitivity):
    with pytest.raises(InputError, match="Did you mean lag"):
        ensembles.plot_sweep(sweep(a=[2, 3]), "lags")
    with pytest.raises(InputError, match="Pass the result of a sweep"):
        ensembles.plot_sweep(sensitivity)
    with pytest.raises(InputError, match="Choose from: lag, peak"):
        ensembles.plot_sensitivity(sensitivity, "uptake")
    with pytest.raises(InputError, match="no time series"):
        ensembles.plot_sensitivity_series(sensitivity.drop_vars("series"), "uptake")
