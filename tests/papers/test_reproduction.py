"""Every published value, through the code that `jaxtree reproduce` runs."""

import functools
import io
import math

import numpy as np
import pytest

from jaxtree.papers import hatheway
from jaxtree.papers.reproduction.check import Source, Tolerance, Verdict, claim, percent, printed
from jaxtree.papers.reproduction.registry import PAPERS, paper

# A value must not slip from "holds" to "not reproducible" unnoticed, so these are named here.
NOT_REPRODUCIBLE = {
    "hatheway": [
        "Lag of soil flow at 3.5 cm, Markstrom–Yolo",
        "Least soil velocity at 7 cm, Erickson–Everett",
        "Lag of soil flow at 7 cm, Erickson–Everett",
        "Swing of girth at the top, Erickson–Everett",
        "Lag of girth, Erickson–Everett",
        "Lag of girth, Erickson–Yolo",
        "Daily storage, four cases",
    ],
    "lorimer": ["Sunlit: day 1", "Uniform: day 1", "Trunk: day 1", "Six days with λ as printed"],
    "sun": [
        "Peak transpiration",
        "Peak sap flow",
        "Lag of sap flow",
        "Share of transpiration",
        "Fig. 6B: slope of use on ET_p above",
    ],
    "kumagai": [
        "Cases 1, 4, 5: lag of uptake",
        "Case 2: least leaf ψ, days 1, 2",
        "Case 3: least leaf ψ, days 1, 2",
        "The four observed minima",
    ],
    "robins": [
        "Table 7: r_a (s/cm), 24 June",
        "Table 8: r_a (s/cm), 4 May",
        "Table 9: heat flux (1e-4 cal/cm²/s), storm 133",
        "Table 10: transpiration, April at r_a = 0.06, least",
        "Table 10: transpiration, April at r_a = 0.06, greatest",
        "Table 11: transpiration, January, fir",
    ],
}


@functools.cache
def checks(name):
    return list(paper(name).checks())


@pytest.mark.parametrize("source", Source)
@pytest.mark.parametrize("name", PAPERS)
def test_published_values_hold(name, source):
    rows = [check for check in checks(name) if check.source is source and not check.reason]
    assert rows
    assert [check for check in rows if check.verdict is not Verdict.HOLDS] == []


@pytest.mark.parametrize("name", PAPERS)
def test_values_shown_as_not_reproducible_are_the_known_ones_and_do_differ(name):
    rows = [check for check in checks(name) if check.verdict is Verdict.NOT_REPRODUCIBLE]
    for check, start in zip(rows, NOT_REPRODUCIBLE[name], strict=True):
        assert check.quantity.startswith(start)
        assert check.source is Source.PAPER
        assert not check.agrees
        assert "nan" not in check.ours


@pytest.mark.parametrize("name", PAPERS)
def test_every_panel_has_finite_curves_and_named_axes(name):
    figures = paper(name).figures()
    assert figures
    for figure in figures.values():
        figure.savefig(io.BytesIO(), dpi=20)
        for panel in figure.axes:
            assert panel.get_xlabel() and panel.get_ylabel() and panel.lines
            assert all(np.isfinite(line.get_xydata()).all() for line in panel.lines)


def test_a_tenth_less_permeable_wood_fails_hatheways_lag(monkeypatch):
    monkeypatch.setitem(hatheway.WOODS, "erickson", {"k_t": 0.9 * 9.89e-12})
    lag = next(paper("hatheway").checks())
    assert (lag.published, lag.verdict) == ("0.46", Verdict.FAILS)


@pytest.mark.parametrize(
    ("published", "ours", "tolerance", "verdict"),
    [
        ("1.50", 1.509, None, Verdict.HOLDS),
        ("1.50", 1.511, None, Verdict.FAILS),
        ("-2.0", -2.09, percent(5), Verdict.HOLDS),
        ("-2.0", -2.11, percent(5), Verdict.FAILS),
        ("4", 2.9, Tolerance(1), Verdict.FAILS),
        ("4", math.nan, Tolerance(1), Verdict.FAILS),
    ],
)
def test_a_value_holds_only_within_its_tolerance(published, ours, tolerance, verdict):
    assert printed("x", published, ours, tolerance).verdict is verdict


def test_a_claim_that_is_not_borne_out_fails():
    assert claim("x", "rises", "2, 1", np.False_).verdict is Verdict.FAILS
