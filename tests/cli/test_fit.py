import numpy as np
import pandas as pd
import pytest

import jaxtree as jt
from jaxtree.cli import main
from jaxtree.demo import synthetic


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", "--out", str(folder)]) == 0
    return folder


def refit(record, out, *more):
    """The demo's own settings, so that nothing new is compiled."""
    sizes = [f"--{name.replace('_', '-')}={value}" for name, value in synthetic.SIZES.items()]
    fixed = ["--leaves=fixed", "--fix=probe_gain", "--no-clock-offset"]
    return main(["fit", str(record), "--holdout=0.3", "--out", str(out), *sizes, *fixed, *more])


def test_the_demo_recovers_its_tree(demo):
    for row in pd.read_csv(demo / "parameters.csv").itertuples():
        true = jt.get_parameter(synthetic.tree(), row.name)
        assert (
            row.lower - (row.upper - row.lower) / 4 < true < row.upper + (row.upper - row.lower) / 4
        )
    assert (pd.read_csv(demo / "scores.csv")["r2"] > 0.95).all()
    assert (demo / "report.html").stat().st_size > 50_000


def test_a_saved_model_simulates_what_the_fit_predicted_and_inverts(demo):
    model, record = str(next(demo.glob("models/*.json"))), str(demo / "synthetic.csv")
    assert (
        main(
            [
                "simulate",
                model,
                "--weather",
                record,
                "--every",
                "1h",
                "--out",
                str(demo / "run.csv"),
            ]
        )
        == 0
    )
    run, series = pd.read_csv(demo / "run.csv"), pd.read_csv(demo / "series.csv")
    assert run["time"][0] == series["time"][0] == "2024-05-15T00:00:00Z"
    # The series also follows the probe's drift. The days are the model's own.
    days = pd.read_csv(demo / "daily.csv")
    assert run["sap_flow_kg_h"].sum() == pytest.approx(days["sap_flow_kg"].sum(), rel=0.005)

    assert (
        main(["invert", model, record, "--end", "2024-05-25", "--out", str(demo / "crown.csv")])
        == 0
    )
    crown = pd.read_csv(demo / "crown.csv")["transpiration_kg_h"]
    assert np.corrcoef(crown, run["transpiration_kg_h"].rolling(2).mean()[1:241])[0, 1] > 0.93


def test_held_out_data_never_touch_the_fit_and_an_empty_tree_is_skipped(demo, tmp_path, capsys):
    record = pd.read_csv(demo / "synthetic.csv").rename(columns={"sap_flow_kg_h": "=a/b"})
    record.loc[504:, "=a/b"] *= 5
    record["empty"] = np.where(record.index > 600, 1.0, np.nan)
    record.to_csv(tmp_path / "changed.csv", index=False)
    named = ["--column=sap_flow==a/b", "--column=sap_flow=empty", "--unit=sap_flow=kg/h"]
    assert refit(tmp_path / "changed.csv", tmp_path / "fit", *named) == 0
    assert "Skipped for no sap flow in the training period: empty" in capsys.readouterr().out
    before, after = (pd.read_csv(folder / "series.csv") for folder in (demo, tmp_path / "fit"))
    for column in ("simulated_kg_h", "upper_kg_h", "baseline_kg_h"):
        np.testing.assert_allclose(after[column], before[column], rtol=1e-7, atol=1e-9)
    assert set(after["tree"]) == {"'=a/b"}
    assert [path.name for path in tmp_path.glob("fit/models/*")] == ["a_b.json"]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--tree=oak"], "Unknown tree 'oak'"),
        (["--holdout=1.5"], "share from 0 up to 1"),
        (["--holdout=0.99"], "No tree can be fitted"),
        (["--start=2030-01-01"], "window is empty"),
        (["--free=colour"], "Unknown parameter"),
        (["--soil=simulated"], "needs a record of rain"),
    ],
)
def test_bad_options_exit_with_their_cause(demo, tmp_path, capsys, more, message):
    assert refit(demo / "synthetic.csv", tmp_path / "fit", *more) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "fit").exists()


@pytest.mark.slow
def test_scots_pines_are_predicted_beyond_their_training_period(field, tmp_path):
    window = ["--start", "2003-07-23", "--end", "2003-09-21", "--holdout", "0.4"]
    assert (
        main(["fit", str(field / "sapfluxnet" / "GBR_GUI_ST2"), *window, "--out", str(tmp_path)])
        == 0
    )
    series, scores = pd.read_csv(tmp_path / "series.csv"), pd.read_csv(tmp_path / "scores.csv")
    assert set(series.groupby("tree").size()) == {1440}
    assert series["simulated_kg_h"].notna().all()
    assert scores.query("split == 'test'")["r2"].median() >= 0.87
