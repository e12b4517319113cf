"""Checks as text for a terminal, and as a table for a file."""

import textwrap
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from jaxtree.papers.reproduction.check import Check, Source, Verdict

_HEADER = ("Quantity", "Published", "Ours", "Within", "Verdict")
_HEADINGS = {
    Source.PAPER: "Against the paper",
    Source.REFERENCE: "Against an independent solution of the corrected equations",
}


def as_text(checks: Sequence[Check]) -> str:
    """One paper's checks, grouped by source, with numbered reasons under each group."""
    blocks = []
    for source, heading in _HEADINGS.items():
        group = [check for check in checks if check.source is source]
        reasons = list(dict.fromkeys(check.reason for check in group if check.reason))
        rows = [_HEADER, *(_cells(check, reasons) for check in group)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        notes = [
            textwrap.fill(reason, 100, initial_indent=f"  [{number}] ", subsequent_indent=" " * 6)
            for number, reason in enumerate(reasons, 1)
        ]
        if group:
            blocks.append("\n".join([heading, *lines, *notes]))
    return "\n\n".join(blocks)


def _cells(check: Check, reasons: list[str]) -> tuple[str, ...]:
    note = f" [{reasons.index(check.reason) + 1}]" if check.reason else ""
    return check.quantity, check.published, check.ours, check.tolerance, check.verdict + note


def summary(checks: Sequence[Check]) -> str:
    count = Counter(check.verdict for check in checks)
    return (
        f"Of {len(checks)} values and claims: {count[Verdict.HOLDS]} hold, "
        f"{count[Verdict.NOT_REPRODUCIBLE]} cannot be reproduced, {count[Verdict.FAILS]} fail."
    )


def as_frame(checks: Sequence[Check]) -> pd.DataFrame:
    """A row for each check. Values are numbers where they can be, and text for a claim."""
    columns = ("quantity", "source", "published", "ours", "tolerance", "verdict", "reason")
    return pd.DataFrame(
        {column: _number_or_text(getattr(check, column)) for column in columns} for check in checks
    )


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return str(text)
