import subprocess
import sys

import pytest

from jaxtree import InputError
from jaxtree.report import figures


@pytest.mark.parametrize(
    ("unit", "printed"),
    [("kg m-2 s-1", "kg m⁻² s⁻¹"), ("m3 m-3", "m³ m⁻³"), ("1", ""), ("percent", "%")],
)
def test_units_are_typeset(unit, printed):
    assert figures.typeset(unit) == printed


def test_the_extension_picks_the_format(tmp_path):
    figure = figures.new_figure(1)
    figures.save_figure(figure, tmp_path / "new" / "plot.PDF")
    assert (tmp_path / "new" / "plot.PDF").read_bytes().startswith(b"%PDF")
    with pytest.raises(InputError, match=r"End its name in \.png"):
        figures.save_figure(figure, tmp_path / "plot")


def test_a_figure_that_cannot_be_drawn_leaves_the_old_file(tmp_path):
    path, figure = tmp_path / "plot.svg", figures.new_figure(1)
    path.write_text("old")
    figure.text(0, 0, r"$\nonsense$")
    with pytest.raises(ValueError, match="nonsense"):
        figures.save_figure(figure, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_notebook_gets_an_image_without_pyplot():
    script = (
        "import sys; from jaxtree.report.figures import new_figure;"
        "print(new_figure(1)._repr_png_()[1:4], 'matplotlib.pyplot' in sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert printed.stdout.split() == ["b'PNG'", "False"]
