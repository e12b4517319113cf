"""A command whose reader has gone, as after `| head`, ends without a word."""

import os
import subprocess
import sys

import pytest

from jaxtree import cli
from jaxtree.io.files import atomic

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes")


@pytest.fixture
def closed():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@pytest.mark.parametrize(
    ("words", "code"),
    [("list species", 141), ("list species Fagus", 141), ("--help", 0)],
    ids=["while it prints", "at its last flush", "help"],
)
def test_the_program_ends_quietly(closed, words, code):
    line = [sys.executable, "-m", "jaxtree", *words.split()]
    buffered = {name: x for name, x in os.environ.items() if name != "PYTHONUNBUFFERED"}
    done = subprocess.run(line, stdout=closed, stderr=subprocess.PIPE, env=buffered)
    assert (done.returncode, done.stderr) == (code, b"")


def test_an_error_that_nobody_reads_is_still_a_failure(closed):
    line = [sys.executable, "-m", "jaxtree", "list", "sun", "moon"]
    assert subprocess.run(line, stdout=closed, stderr=closed).returncode == 141


def test_a_closed_pipe_is_not_blamed_on_the_file_being_written(
    closed, tmp_path, monkeypatch, capsys
):
    def run(arguments):
        with atomic(tmp_path / "out.csv"):
            os.write(closed, b"progress")

    monkeypatch.setattr("jaxtree.cli.listing.run", run)
    assert cli.main(["list"]) == 141
    assert not capsys.readouterr().err
    assert not list(tmp_path.iterdir())
