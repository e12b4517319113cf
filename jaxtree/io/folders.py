"""Replacing a folder of outputs as a whole, without touching anybody else's files in it."""

import hashlib
import itertools
import json
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxtree.errors import warn
from jaxtree.io.files import write_text, writing
from jaxtree.io.staging import NEW, OLD, move_together, stage

MANIFEST = ".jaxtree-files.json"

_LONGEST_NAME = 240  # bytes; file systems allow 255, and an ending follows
_DEVICES = re.compile(r"(CON|PRN|AUX|NUL|(COM|LPT)[0-9¹²³])(\.|$)", re.IGNORECASE)


@contextmanager
def replacing(folder: Path, unlisted: Callable[[Path], Iterable[Path]]) -> Iterator[Path]:
    """Yield an empty folder, whose files then take the place of those written last time.

    A manifest lists what was written. If the block fails, `folder` stays as it was.

    Args:
        unlisted: finds the files that an earlier version wrote to a folder without a manifest.
    """
    with writing(folder), stage(folder) as place:
        new, old = place / NEW, place / OLD
        new.mkdir()
        yield new
        written = _files(new)
        digests = {name: _digest(path) for name, path in written.items()}
        write_text(json.dumps(digests, indent=1) + "\n", new / MANIFEST)

        present = _files(folder)
        listed = _manifest(folder)
        if listed is None:
            listed = {p.relative_to(folder).as_posix(): _digest(p) for p in unlisted(folder)}
        ours, notes = [folder / MANIFEST] if (folder / MANIFEST).exists() else [], []
        for name in sorted(listed.keys() & present.keys()):
            if name in written or _digest(present[name]) == listed[name]:
                ours.append(present[name])
            else:
                notes.append(f"{present[name]} is from an earlier run. It was edited, so it stays.")
        moves = [(path, old / path.relative_to(folder)) for path in ours]
        for taken in (folder / name for name in written):
            if taken.exists() and not any(map(taken.samefile, ours)):
                spares = (taken.with_stem(f"{taken.stem}.kept{n}") for n in itertools.count(1))
                moves.append((taken, spare := next(p for p in spares if not p.exists())))
                notes.append(f"{taken} was not written by jaxtree. It is now {spare.name}.")
        move_together([*moves, *((new / name, folder / name) for name in (*written, MANIFEST))])
    for note in notes:
        warn(note)


def file_names(labels: Iterable[str]) -> dict[str, str]:
    """For each label a name, without its ending, that any system can hold and tell apart."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    for label in labels:
        stem = re.sub(r"[^\w.-]+", "_", unicodedata.normalize("NFC", label)).strip("._-")[:100]
        # Some systems store accents and syllables in parts, and count those.
        while max(len(stem.encode()), len(unicodedata.normalize("NFD", stem))) > _LONGEST_NAME:
            stem = stem[:-1]
        stem = f"tree_{stem}" if _DEVICES.match(stem) else stem or "tree"
        endings = itertools.chain(["", "_", "__"], (f"_{n}" for n in itertools.count(4)))
        names[label] = next(stem + end for end in endings if _folded(stem + end) not in taken)
        taken.add(_folded(names[label]))
    return names


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", name).upper().casefold())


def _files(folder: Path) -> dict[str, Path]:
    """The files in a folder and in those directly inside it, by their relative names."""
    paths = (path for pattern in ("[!.]*", "[!.]*/[!.]*") for path in folder.glob(pattern))
    return {path.relative_to(folder).as_posix(): path for path in paths if path.is_file()}


def _manifest(folder: Path) -> dict[str, str] | None:
    try:
        return dict(json.loads((folder / MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
