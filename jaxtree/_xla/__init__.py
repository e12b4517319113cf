"""Every use of JAX's internals, behind a few functions that each have a twin in public JAX.

`tuned` has the fast versions and `plain` the twins. The twins run if `JAXTREE_PLAIN=1`, and with a
warning on a JAX newer than the tested ones or if `tuned` cannot be imported. So a release of JAX
can slow jaxtree down, but not break it. `JAXTREE_PLAIN=0` tries `tuned` on any JAX.
"""

import importlib
import os
import warnings
from types import ModuleType
from typing import TYPE_CHECKING

import jax

from jaxtree._xla import plain
from jaxtree._xla.context import Context as Context
from jaxtree._xla.plain import Body as Body

TESTED_UP_TO = (0, 12)  # the newest JAX on which the tuned path has passed the tests


def _choose() -> ModuleType:
    asked = os.environ.get("JAXTREE_PLAIN", "")
    if asked not in ("", "0"):
        return plain
    if not asked and jax.__version_info__[:2] > TESTED_UP_TO:
        cause = "has not been tested with"
    else:
        try:
            return importlib.import_module("jaxtree._xla.tuned")
        except Exception as error:  # a changed interface can fail in any way
            cause = f"cannot be loaded ({error!r}) with"
    warnings.warn(
        f"jaxtree's tuned solver {cause} JAX {jax.__version__}, so the plain one runs: the same "
        "results, more slowly. Upgrade jaxtree, or install "
        f"'jax<{TESTED_UP_TO[0]}.{TESTED_UP_TO[1] + 1}'. JAXTREE_PLAIN=1 hides this.",
        stacklevel=2,
    )
    return plain


if TYPE_CHECKING:
    from jaxtree._xla import plain as _chosen
else:
    _chosen = _choose()

IS_PLAIN = _chosen is plain
exp, log, kept = _chosen.exp, _chosen.log, _chosen.kept
row, with_row, batched_last = _chosen.row, _chosen.with_row, _chosen.batched_last
bands, hoist, compiler_options = _chosen.bands, _chosen.hoist, _chosen.compiler_options
over_rows = _chosen.over_rows
staged, staged_linear, staged_pair = _chosen.staged, _chosen.staged_linear, _chosen.staged_pair
