"""The version of each stored format, and the migrations from its earlier versions.

To change a format, append a function that turns the last version's content into the new one's. A
new field on a model needs none: see `declare.added_field`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxtree.errors import InputError
from jaxtree.io.files import PathLike


@dataclasses.dataclass(frozen=True)
class Format:
    """A kind of file.

    Attributes:
        marker: the name by which a file says that it is of this kind.
        migrations: the first turns version 1 into version 2, and so on.
    """

    marker: str
    migrations: tuple[Callable[[Any], Any], ...] = ()

    @property
    def version(self) -> int:
        return 1 + len(self.migrations)

    def upgrade(self, content: Any, version: Any, path: PathLike) -> Any:
        """`content` of the given `version` as the present version would have written it."""
        if not isinstance(version, int | float | np.integer) or version < 1 or version % 1:
            raise InputError(f"{path} has no whole number for its version. Restore the file.")
        if version > self.version:
            raise InputError(
                f"{path} has format version {version}, and this jaxtree reads up to version "
                f"{self.version}. Upgrade jaxtree."
            )
        for migrate in self.migrations[int(version) - 1 :]:
            content = migrate(content)
        return content


MODEL_FILE = Format("jaxtree-model")
RESULT = Format("jaxtree_result_version")
SWEEP = Format("jaxtree_sweep_version")
LESSONS = Format("jaxtree-lessons")
SWEEP_STORE = Format("jaxtree-sweep")
MAP = Format("jaxtree_map_version")
MAP_STORE = Format("jaxtree-map")
