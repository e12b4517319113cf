"""The reference curves are independent SciPy solutions of the corrected equations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxtree as jt

REFERENCES = sorted((Path(__file__).parents[1] / "reference").glob("*.csv"))


def test_there_is_a_reference_for_every_preset_of_four_papers():
    papers = {name for name in jt.presets() if name.startswith(("hath", "lor", "sun", "kum"))}
    assert {path.stem for path in REFERENCES} == papers - {"lorimer-printed"}


@pytest.mark.parametrize("path", REFERENCES, ids=lambda path: path.stem)
def test_a_preset_matches_its_reference_and_conserves_water(path):
    result = jt.simulate(*jt.preset(path.stem))
    expected = pd.read_csv(path, index_col="hours")
    ours = jt.to_dataframe(result).set_index("hours").loc[expected.index, expected.columns]
    allowed = 0.02 if path.stem.startswith("kumagai") else 0.005
    assert ((ours - expected).abs().max() < allowed * expected.abs().max()).all()
    assert np.abs(result["balance_error"]).max() < 1e-8 * result.totals["transpiration"][-1]


def test_the_misprinted_spruce_dries_out_before_noon_at_four_metres():
    with pytest.raises(jt.SolveError, match=r"11\.3\d h into day 1.* 4\.1 m"):
        jt.simulate(*jt.preset("lorimer-printed"))
