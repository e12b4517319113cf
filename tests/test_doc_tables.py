import runpy
from pathlib import Path

import pytest

tables = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "tables.py"))


@pytest.mark.parametrize("page", tables["pages"](), ids=lambda page: page.name)
def test_parameter_tables_are_current(page):
    text = page.read_text("utf-8")
    assert tables["refreshed"](text) == text, "run python docs/tables.py"


def test_a_stale_table_is_replaced_and_the_prose_around_it_is_kept():
    page = "Before\n<!-- parameters: lorimer stem.wood. -->\nstale\n<!-- end parameters -->\nAfter"
    text = tables["refreshed"](page)
    assert text.startswith("Before\n") and text.endswith("\nAfter")
    assert "| `K_max` | 5.36e-7 | m s-1 |" in text
    assert "stale" not in text and "leaf_area" not in text
