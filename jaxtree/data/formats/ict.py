"""ICT International's SFM1 heat-ratio meters."""

from collections.abc import Sequence

import numpy as np

from jaxtree.data.parse.sheet import Sheet
from jaxtree.data.parse.sources import File


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    rings = dict(sheet.declared)
    sheet.declared.clear()
    if len(rings) == 2 and len({column.unit for column in rings.values()}) == 1:
        total = np.sum([sheet.numbers(header) for header in rings], axis=0)
        sheet.sources.update(rings)
        sheet.put("the sum of Out and In", total, next(iter(rings.values())))
    else:
        sheet.notes.append(
            "Warning: Out and In are velocities at two depths of one probe. Give the tree's sizes "
            "to the meter's software, or choose one with --column sap_flow=NAME."
        )
