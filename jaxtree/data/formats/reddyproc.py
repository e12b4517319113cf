"""The half-hourly tables that REddyProc takes."""

from collections.abc import Sequence

from jaxtree.data.parse.sheet import Sheet
from jaxtree.data.parse.sources import File


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    if not (sheet.has("nee") or sheet.has("ustar")):
        sheet.declared.clear()  # anyone's weather table, whose VPD need not be in hPa
