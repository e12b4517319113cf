"""What a killed process leaves is removed by the next, and nothing else is."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

import jaxtree as jt
from jaxtree.io import folders, staging
from jaxtree.io.files import write_text

FIRST = {"a.csv": "1", "models/oak.json": "1"}
WRITER = """
import shutil, sys
from pathlib import Path
from jaxtree.io import folders

def wait():
    print("waiting", flush=True)
    sys.stdin.readline()

def move(source, target, done=[], move=shutil.move):
    move(source, target)
    done.append(target)
    if len(done) == int(sys.argv[2]):
        wait()

shutil.move = move
with folders.replacing(Path(sys.argv[1]), lambda _: ()) as new:
    (new / "a.csv").write_text("2")
    if sys.argv[2] == "0":
        wait()
"""


@contextmanager
def writer(folder, moves):
    """Another process, which is replacing `folder` and has moved this many files."""
    line = [sys.executable, "-c", WRITER, str(folder), str(moves)]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline().strip() == b"waiting"
            yield process
        finally:
            process.kill()


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def write(folder, files):
    with folders.replacing(folder, lambda _: ()) as new:
        put(new, files)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {p.relative_to(folder).as_posix(): p.read_text() for p in files if p.name[0] != "."}


def stages(folder):
    return sorted(path.name for path in folder.glob(".*.partial"))


def age(place, days):
    then = time.time() - 86400 * days
    for path in (place, *place.rglob("*")):
        os.utime(path, (then, then))


# The old manifest and two files go out, and then one file and the new manifest come in.
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("moves", "left"), [(0, FIRST), (5, {"a.csv": "2"})])
def test_the_next_write_removes_a_killed_processs_stage(tmp_path, moves, left):
    write(tmp_path, FIRST)
    with writer(tmp_path, moves):
        assert len(stages(tmp_path)) == 1
    write_text("new", tmp_path / "other.csv")
    assert not stages(tmp_path)
    assert contents(tmp_path) == left | {"other.csv": "new"}


@pytest.mark.parametrize("moves", [3, 4])
def test_a_kill_halfway_through_the_exchange_loses_no_earlier_file(tmp_path, moves):
    write(tmp_path, FIRST)
    with writer(tmp_path, moves):
        assert not (tmp_path / "models/oak.json").exists()
    with pytest.warns(jt.JaxtreeWarning, match="now in recovered-"):
        write(tmp_path, {"b.csv": "3"})
    (recovered,) = tmp_path.glob("recovered-*")
    assert contents(recovered) == FIRST
    assert not stages(tmp_path)


def test_a_live_process_keeps_its_stage_however_old(tmp_path):
    with writer(tmp_path, 0) as process:
        age(tmp_path, 30)
        write_text("new", tmp_path / "other.csv")
        process.communicate(b"go on\n", timeout=60)
        assert process.returncode == 0
    assert contents(tmp_path) == {"a.csv": "2", "other.csv": "new"}


def test_earlier_files_outlast_a_failure_to_put_them_back(tmp_path, monkeypatch):
    write(tmp_path, FIRST)
    moves = iter([staging.shutil.move] * 3)

    def refuse(*_):
        raise OSError("the disk is gone")

    monkeypatch.setattr(staging.shutil, "move", lambda *paths: next(moves, refuse)(*paths))
    with pytest.warns(jt.JaxtreeWarning, match="recovered-"), pytest.raises(jt.InputError):
        write(tmp_path, {"a.csv": "2"})
    assert contents(*tmp_path.glob("recovered-*")) == FIRST


@pytest.mark.parametrize(
    ("name", "files", "days", "stays"),
    [
        (".0123456789ab.partial", {"new.csv": "half"}, 0, True),
        (".0123456789ab.partial", {"new.csv": "half"}, 2, False),
        (".0123456789ab.partial", {"new.csv": "half", ".owner": "another machine"}, 0, True),
        (".0123456789ab.partial", {"new.csv": "half", ".owner": "another machine"}, 2, False),
        (".0123456789ab.partial", {"new.csv": "half", "notes.txt": "mine"}, 2, True),
        (".thesis.partial", {"new.csv": "mine"}, 2, True),
    ],
)
def test_a_stage_of_unknown_owner_goes_only_when_it_is_old(tmp_path, name, files, days, stays):
    put(tmp_path / name, files)
    age(tmp_path / name, days)
    write_text("new", tmp_path / "other.csv")
    assert stages(tmp_path) == [name] * stays
