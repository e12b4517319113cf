import shutil

import pytest

import jaxtree as jt
from jaxtree.io.folders import MANIFEST
from jaxtree.report import folder


@pytest.fixture(autouse=True)
def without_drawing(monkeypatch):
    monkeypatch.setattr(folder, "plot_fit", lambda fitted, trees: None)
    monkeypatch.setattr(folder, "pixels_of", lambda _: None)
    monkeypatch.setattr(folder, "save_pixels", lambda _, path: path.write_bytes(b"\x89PNG"))
    page = "\n<!DOCTYPE html>"
    monkeypatch.setattr(folder, "write_page", lambda _, path, *more: path.write_text(page))


def contents(place):
    return {p.relative_to(place).as_posix(): p.read_bytes() for p in place.rglob("*.*")}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("manifest", [True, False])
def test_a_refit_is_a_fresh_fit_beside_the_users_own_files(made_up, tmp_path, manifest):
    used, fresh = tmp_path / "used", tmp_path / "fresh"
    folder.write_folder(made_up(ids=("oak", "=a/b", "ash")), used)
    if not manifest:
        (used / MANIFEST).unlink()
    before = contents(used)
    shutil.copy(used / "models/oak.json", used / "models/oak-backup.json")
    jt.save_model(jt.StorageModel(), used / "models/elm.json", about={"tree": "elm"})
    (used / "models/notes.json").write_text("not a model")
    (used / "mine.csv").write_text("tree,height\n")
    own = {name: text for name, text in contents(used).items() if name not in before}

    for place in (used, fresh):
        folder.write_folder(made_up(ids=("ash",), sensors=False), place)
    assert {"sensors.csv", "models/a_b.json"} <= before.keys() - contents(fresh).keys()
    assert contents(used) == contents(fresh) | own


def test_a_report_that_fails_leaves_the_earlier_fit_whole(made_up, tmp_path, monkeypatch):
    folder.write_folder(made_up(), tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(folder, "write_page", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        folder.write_folder(made_up(ids=("elm",)), tmp_path)
    assert contents(tmp_path) == before
