"""ICT International's SFM1 heat-ratio meters."""

from collections.abc import Sequence

from jaxtree.data.parse.sheet import Sheet
from jaxtree.data.parse.sources import File


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    if len(sheet.declared) != 2 or len({column.unit for column in sheet.declared.values()}) > 1:
        sheet.declared.clear()
        sheet.notes.append(
            "Warning: Out and In are velocities at two depths of one probe. Give the tree's sizes "
            "to the meter's software, or choose one with --column sap_flow=NAME."
        )
