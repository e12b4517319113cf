"""Files in the making: kept out of sight until they are whole, and dropped if the program stops.

A killed process cannot tidy up, so the next one to write in that folder does. It knows a live
process's stage by a lock, which the system releases however the process ends.
"""

import re
import shutil
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from jaxtree.errors import warn

#: In a stage: what is being written, and the earlier files while it takes their place.
NEW, OLD = "new", "old"

_OWNER = ".owner"  # locked while its process lives, and holds the name of that machine
_STAGE = re.compile(r"\.([0-9a-f]{12})\.partial")
_LONG_AGO = 86400.0  # seconds

_LOCK = threading.Lock()
_OPEN: set[Path] = set()


@contextmanager
def stage(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder inside `folder` to write `NEW` in, and delete it afterwards."""
    _remove_stale(folder)
    place = folder / f".{uuid.uuid4().hex[:12]}.partial"
    try:
        with ExitStack() as held:
            with _LOCK:
                _OPEN.add(place)
                place.mkdir(parents=True)
                owner = held.enter_context((place / _OWNER).open("wb", buffering=0))
            with suppress(OSError):  # some file systems have no locks
                _lock(owner)
                owner.write(socket.gethostname().encode())
            yield place
    finally:
        _discard(place)
        _OPEN.discard(place)


def move_together(moves: Iterable[tuple[Path, Path]]) -> None:
    """Move each file to its free place, in order. If one cannot be moved, all go back."""
    with _LOCK:
        done = []
        try:
            for source, target in moves:
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(source, target)
                done.append((source, target))
        except BaseException:
            for source, target in reversed(done):
                shutil.move(target, source)
            raise


def abandon() -> None:
    """Just before the process ends: let moves finish, allow no more, and delete every stage."""
    _LOCK.acquire()
    for place in 2 * list(_OPEN):  # a writer may open its file while the first pass runs
        _discard(place)


def _discard(place: Path) -> None:
    """Delete a stage. If an exchange stopped halfway, first bring the earlier files to light."""
    with suppress(OSError):  # then it stays, and the next run tries again
        if all(any(path.is_file() for path in (place / part).rglob("*")) for part in (OLD, NEW)):
            kept = (place / OLD).rename(place.with_name(f"recovered-{place.stem[1:]}"))
            warn(
                f"A run stopped while it replaced the files in {place.parent}. The earlier ones "
                f"that it had set aside are now in {kept.name}. Delete that if you need none."
            )
        shutil.rmtree(place, ignore_errors=True)


def _remove_stale(folder: Path) -> None:
    # On a network's file system, a process may be granted a lock that it holds itself.
    own = {place.name for place in list(_OPEN)}
    for place in list(folder.glob(".*.partial")):
        with suppress(OSError):  # locked, somebody else's, or gone meanwhile
            if _STAGE.fullmatch(place.name) and place.name not in own and _is_stale(place):
                _discard(place)


def _is_stale(place: Path) -> bool:
    """Whether this is a stage and nothing else, whose process has ended. Raises if it is locked."""
    names = {path.stem for path in place.iterdir()}
    if place.is_symlink() or not names <= {_OWNER, NEW, OLD}:
        return False
    # A lock may not reach across machines, and a stage has none at first, nor if an earlier
    # version made it. Those must also have lain untouched for longer than any writing takes.
    if _OWNER not in names or (place / _OWNER).read_bytes() != socket.gethostname().encode():
        touched = max(path.lstat().st_mtime for path in (place, *place.rglob("*")))
        if time.time() - touched < _LONG_AGO:
            return False
    if _OWNER in names:
        with (place / _OWNER).open("r+b") as owner:
            _lock(owner)
    return True


def _lock(file: BinaryIO) -> None:
    """Hold `file` until it is closed, or raise an `OSError` at once."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
