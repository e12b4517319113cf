"""The Python blocks of every page run, in order, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from jaxtree.cli import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page, "exec"), {"__name__": "__main__"})


@each_page
def test_the_commands_parse_and_the_links_lead_somewhere(page):
    for block in blocks(page, "(?:sh|bash|console)"):
        for line in re.findall(r"(?:^|&& |    )jaxtree (.*)", block.replace("\\\n", " "), re.M):
            assert build_parser().parse_args(shlex.split(line, comments=True)).run
    prose = re.sub(r"^```.*?^```|^    [^\n]*", "", page.read_text("utf-8"), flags=re.M | re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
