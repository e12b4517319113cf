"""Every option of `predict` changes the result, or is named as unused. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from climates import daily
from released.record import commands

import jaxtree as jt
from jaxtree.cli import main
from jaxtree.report import folder
from jaxtree.traits.species import TRAITS

WEATHER = daily("2019-06-01", 40, rain=300.0)
USUAL = {"--latitude": "47", "--species": "Fagus sylvatica", "--diameter": "40"}
TRAIT_VALUES = dict(zip(TRAITS, (-2.0, 8, -1.2, 0.02, 6, 900, 0.1, 4), strict=True))
#: Each option with values to try. Where it is named as unused, it is by the word before any "=".
OPTIONS = {
    "--start": ["2019-06-05"],
    "--end": ["2019-07-05"],
    "--step": ["3h"],
    "--scenario": ["warming=2", "humidity=-10", "rain=-50", "rain=0", "leaf_area=-40", "co2=700"],
    "--model": ["rc", "stem", "tree"],
    "--leaves": ["evergreen", "unknown", "fixed"],
    "--trait": [f"{name}={value}" for name, value in TRAIT_VALUES.items()],
    "--traits": ["own.csv", "others.csv"],
    "--set": ["max_conductance=0.1", "shrinkage=0.3", "probe.clock_offset=1", "sensor_height=3"],
    "--seed": ["5"],
    "--lessons": ["none"],
    "--species": ["Picea abies"],
    "--height": ["12"],
    "--diameter": ["20"],
    "--sapwood-area": ["200"],
    "--leaf-area": ["40"],
    "--bark-thickness": ["8"],
    "--sensor-height": ["4"],
    "--latitude": ["55"],
    "--longitude": ["100"],
    "--elevation": ["1500"],
    "--soil-texture": ["clay", "silt", "sand"],
    "--soil-depth": ["0.3", "30"],
    "--leaf-area-index": ["1.5"],
    "--soil-layers": ["soil.csv"],
    "--inventory": ["plot.csv"],
    "--plot-area": ["400"],
    "--timezone": ["UTC+9"],
    "--date-order": ["ymd"],
    "--stamp": ["end"],
    "--decimal": ["."],
    "--encoding": ["utf-8"],
    "--sheet": ["first"],
    "--site": ["ABC"],
    "--sap-basis": ["leaf"],
    "--tree-id": ["oak"],
    "--missing": ["-777"],
    "--drop-flagged": [None],
    "--max-gap": ["2d"],
    "--column": ["wind=gust"],
    "--unit": ["rain=in"],
    "--config": ["options.toml"],
    "--tree": ["elm"],
    "--draws": ["32"],
    "--sapwood-depth": ["2"],
    "--zero-flow": ["predawn"],
    "--zero-flow-nights": ["3"],
    "--calibration": ["peters"],
    "--damping": ["20"],
    "--probe-length": ["20"],
    "--radial-profile": ["conifer"],
    "--wound": ["2"],
    "--probe-spacing": ["6"],
    "--wood-density": ["400"],
    "--wood-moisture": ["80"],
}
#: These say what the file is. Saying what is so already is no mistake, and needs no warning.
CONFIRMING = {"--date-order", "--decimal", "--encoding", "--max-gap", "--missing"}


def test_the_loop_knows_every_option():
    assert {*commands()["predict"]} == {*OPTIONS, "-h", "--help", "paths", "--out", "--from"}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The command, without its files and plots: the forecast and what it said, or its refusal."""
    monkeypatch.chdir(tmp_path)
    WEATHER.assign(gust=5.0).to_csv("weather.csv", index=False)
    (tmp_path / "own.csv").write_text("species,turgor_loss\nFagus sylvatica,-1.3\n")
    (tmp_path / "others.csv").write_text("species,turgor_loss\nAcer rubrum,-1.3\n")
    (tmp_path / "options.toml").write_text("elevation = 2000\n")
    (tmp_path / "soil.csv").write_text("thickness_m,texture,stones_pct\n0.5,sand,40\n")
    (tmp_path / "plot.csv").write_text("species,lai\nFagus sylvatica,2\nPicea abies,1\n")
    written = []
    monkeypatch.setattr(folder, "write_forecast", lambda found, *_, **__: written.append(found))

    def run(options):
        words = [flag if x is None else f"{flag}={x}" for flag, x in options.items()]
        failed = main(["predict", "weather.csv", *words, "--out=out"])
        said = capsys.readouterr()
        return None if failed else written.pop(), (said.out + said.err).lower()

    return run


def fit(model):
    truth = jt.predict_season(jt.read_season(WEATHER[:12], latitude=47), model=model)
    table = truth.season.weather[["air_temperature_C", "vpd_kPa", "shortwave_W_m2", "rain_mm"]]
    noise = np.random.default_rng(0).normal(0, 0.05, len(table))
    table.assign(sap_flow_kg_h=truth.series["simulated_kg_h"].to_numpy() + noise).to_csv("seen.csv")
    assert not main(["fit", "seen.csv", "--latitude=47", f"--model={model}", "--out=fit"])


def same(a, b):
    try:
        pd.testing.assert_frame_equal(a.daily, b.daily, rtol=1e-6)
        pd.testing.assert_frame_equal(a.series, b.series, rtol=1e-6)
    except AssertionError:
        return False
    return True


@pytest.mark.parametrize("fitted", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "model", ["rc", *(pytest.param(name, marks=pytest.mark.slow) for name in ("stem", "tree"))]
)
def test_every_option_changes_the_result_or_is_named_as_unused(run, model, fitted):
    usual = USUAL | {"--model": model}
    if fitted:
        fit(model)
        usual = {"--latitude": "47", "--from": "fit"}
    usual |= {"--draws": "16"}
    before, known = run(usual)
    assert "did not use" not in known
    silent = []
    for flag, value in ((flag, x) for flag, values in OPTIONS.items() for x in values):
        if flag in CONFIRMING or (flag == "--model" and not fitted):
            continue
        after, said = run(usual | {flag: value})
        if after is None:
            assert (
                flag in ("--sheet", "--site", "--tree", "--set", "--stamp") or "cohorts" in said
            ), said
        elif same(before, after):
            words = [flag[2:], flag[2:].replace("-", "_"), *filter(None, [value])]
            new = [line for line in said.splitlines() if line not in known.splitlines()]
            doubts = " ".join(x for x in new if "warning" in x or "not use" in x)
            silent += [(flag, value)] * (not any(x.split("=")[0] in doubts for x in words))
    assert not silent
