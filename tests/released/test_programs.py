"""The code in a release's README, docs and examples runs as it is. It is read from git."""

import functools
import io
import re
import runpy
import shlex
import subprocess
import sys
import tarfile
from pathlib import Path, PurePosixPath

import pytest
from released.conftest import RELEASES

from jaxtree import programs
from jaxtree.cli import build_parser, main

ROOT = Path(__file__).parents[2]


@functools.cache
def sources(release):
    """The text of its pages and scripts by path, or nothing if the clone lacks that commit."""
    line = ["git", "archive", release.name, "README.md", "docs", "examples"]
    try:
        archive = subprocess.run(line, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return {}
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        wanted = (name for name in files.getnames() if name.endswith((".md", ".py")))
        return {name: files.extractfile(name).read().decode() for name in wanted}


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def commands(text):
    script = "".join(blocks(text, "sh")).replace("\\\n", " ")
    lines = re.findall(r"(?:^|&& |    )jaxtree (.*)", script, re.M)
    return [shlex.split(line, comments=True) for line in lines]


def program(path, text):
    """What a file runs: its Python, and the commands of a tutorial, which brings its own data."""
    if path.endswith(".py"):
        return text, []
    return "\n".join(blocks(text, "python")), commands(text) if "/tutorials/" in path else []


def changed(pattern):
    """Each released program once, but for those that today's docs and examples hold unchanged.

    `test_docs.py` and `test_examples.py` run those.
    """
    today = (ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*.py"))
    seen = [program(path.as_posix(), path.read_text("utf-8")) for path in today]
    for release in RELEASES:
        for path, text in sources(release).items():
            code = program(path, text)
            if PurePosixPath(path).match(pattern) and any(code) and code not in seen:
                seen.append(code)
                yield pytest.param(release, path, id=f"{release.name}-{PurePosixPath(path).stem}")


@pytest.fixture
def checkout(release, tmp_path, monkeypatch):
    if not sources(release):
        pytest.skip(f"the commit {release.name} is not in this clone")
    for name, text in sources(release).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(programs, "shelf", programs.shelf)  # a page may enable a cache of its own
    return sources(release)


def test_its_commands_parse_and_its_scripts_import(checkout):
    lines = [words for text in checkout.values() for words in commands(text)]
    assert len(lines) > 10
    for words in lines:
        assert build_parser().parse_args(words).run
    # The scripts without a `main` are Sphinx's, which the tests do not need.
    scripts = [path for path in checkout if path.endswith(".py") and "def main(" in checkout[path]]
    assert len(scripts) > 4
    for path in scripts:
        assert callable(runpy.run_path(path)["main"])


@pytest.mark.slow
@pytest.mark.parametrize(("release", "page"), [*changed("*.md")])
def test_its_pages_run(checkout, page):
    python, lines = program(page, checkout[page])
    exec(compile(python, page, "exec"), {"__name__": "__main__"})
    assert not any(map(main, lines))


@pytest.mark.slow
@pytest.mark.parametrize(("release", "script"), [*changed("examples/*.py")])
def test_its_examples_run(checkout, script, request):
    name, example = Path(script).stem, runpy.run_path(script)["main"]
    if name == "own_loop":
        assert example()
        return
    field = request.getfixturevalue("field")
    if name == "traits":
        assert example([field / "sapfluxnet" / s for s in ("NLD_SPE_DOU", "AUT_TSC")], steps=5)
    elif name == "loetschental":
        assert example(field / "loetschental", ".", "rc")
    else:
        assert name == "throughfall", f"say here how to run {script}"
        subprocess.run([sys.executable, script, field / "neon_wind_river"], check=True)
