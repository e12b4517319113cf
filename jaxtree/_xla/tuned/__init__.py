"""The fast versions, built on JAX's internals. `jaxtree._xla.plain` says what each one does."""

from jaxtree._xla.tuned.elementary import exp, kept, log
from jaxtree._xla.tuned.hoist import hoist
from jaxtree._xla.tuned.lanes import batched_last
from jaxtree._xla.tuned.options import compiler_options
from jaxtree._xla.tuned.rows import row, with_row
from jaxtree._xla.tuned.staging import staged, staged_linear, staged_pair
from jaxtree._xla.tuned.stencil import bands
from jaxtree._xla.tuned.unrolled import over_rows

__all__ = [
    "bands",
    "batched_last",
    "compiler_options",
    "exp",
    "hoist",
    "kept",
    "log",
    "over_rows",
    "row",
    "staged",
    "staged_linear",
    "staged_pair",
    "with_row",
]
