"""A sweep's or a map's finished chunks on disk, so that it can go on after any interruption."""

import dataclasses
import hashlib
import json
import re
import shutil
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxtree.errors import InputError
from jaxtree.forcing.forcing import Forcing
from jaxtree.io.files import PathLike, as_path, atomic, write_text
from jaxtree.io.formats import MAP_STORE, SWEEP_STORE
from jaxtree.models.base import Model

_SETTINGS = "settings.json"
_FORMATS = {"sweep": SWEEP_STORE, "map": MAP_STORE}
_DIGESTED = ("values", "model", "forcing", "times")
_OURS = re.compile(r"settings\.json|chunk-\d+\.npz|\.\w+\.partial(\.npz|\.json)?")


def fingerprint(tree: Any) -> str:
    """A digest of the place and value of every leaf of a pytree, with functions taken by name."""
    digest = hashlib.sha256()
    for path, leaf in jax.tree.leaves_with_path(tree):
        if _as_formerly(tree, path):
            continue
        digest.update(jax.tree_util.keystr(path).encode())
        if eqx.is_array(leaf):
            digest.update(np.asarray(leaf).tobytes())
        else:
            name = (
                getattr(leaf, "__qualname__", type(leaf).__name__) if callable(leaf) else repr(leaf)
            )
            digest.update(name.encode())
    return digest.hexdigest()[:16]


def _as_formerly(node: Any, path: tuple[Any, ...]) -> bool:
    """Whether a leaf is in a field that was added since a release, and still acts as before."""
    for key in path:
        if not isinstance(key, jax.tree_util.GetAttrKey) or not dataclasses.is_dataclass(node):
            return False
        about = {field.name: field.metadata for field in dataclasses.fields(node)}[key.name]
        node = getattr(node, key.name)
        if "formerly" in about and eqx.is_array(node) and np.all(node == about["formerly"]):
            return True
    return False


def _describe(setting: Any) -> str:
    kind = f"{type(setting).__name__} " if isinstance(setting, Model) else ""
    if isinstance(setting, Forcing) and "day_length" in setting.optional:
        # It follows from the date and the place, and stores from before it existed lack it.
        setting = setting.replace(day_length=None)
    return kind + fingerprint(setting)


class Store:
    """A folder with `settings.json` and one `chunk-N.npz` for each finished chunk."""

    def __init__(self, folder: PathLike, settings: Mapping[str, Any], kind: str = "sweep"):
        self.folder, self.kind = as_path(folder), kind
        digests = {key: _describe(settings[key]) for key in _DIGESTED if key in settings}
        header = {"format": _FORMATS[kind].marker, "version": _FORMATS[kind].version}
        wanted = json.loads(json.dumps({**header, **settings, **digests}))
        if (self.folder / _SETTINGS).exists():
            self._require(wanted)
        elif self.folder.is_file() or any(
            not _OURS.fullmatch(p.name) or p.name.startswith("chunk") for p in self.folder.glob("*")
        ):
            raise InputError(f"{self.folder} exists and is not a {kind}'s store. Choose another.")
        else:
            write_text(json.dumps(wanted, indent=2) + "\n", self.folder / _SETTINGS)

    def load(self, chunk: int) -> np.ndarray | None:
        """A finished chunk, or `None` if it is missing or damaged and must be run."""
        try:
            with self._path(chunk).open("rb") as file, np.load(file, allow_pickle=False) as archive:
                return archive["rows"]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, chunk: int, rows: np.ndarray) -> None:
        with atomic(self._path(chunk)) as temporary:
            np.savez(temporary, rows=rows)

    def refusal(self, what: str) -> InputError:
        return InputError(
            f"{self.folder} holds a {self.kind} with other settings ({what}). Repeat that "
            f"{self.kind} to finish it, choose another store, or delete this one."
        )

    def _path(self, chunk: int) -> Path:
        return self.folder / f"chunk-{chunk:06d}.npz"

    def _require(self, wanted: dict[str, Any]) -> None:
        try:
            found = dict(json.loads((self.folder / _SETTINGS).read_bytes()))
        except (ValueError, TypeError):
            raise self.refusal(f"its {_SETTINGS} is unreadable") from None
        found = _FORMATS[self.kind].upgrade(found, found.get("version"), self.folder / _SETTINGS)
        if changed := [k for k in wanted if k != "version" and found.get(k) != wanted[k]]:
            raise self.refusal(", ".join(changed))


def remove_store(folder: PathLike) -> None:
    """Delete a store's own files, and its folder if nothing else is in it."""
    folder = as_path(folder)
    for path in folder.glob("*"):
        if _OURS.fullmatch(path.name):
            (shutil.rmtree if path.is_dir() else Path.unlink)(path)
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
