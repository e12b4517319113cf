"""The files behind a path: itself, a folder's or a zip's, within the size limit."""

import functools
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO

from jaxtree.errors import InputError

SIZE_LIMIT = 4 * 10**9  # bytes, unpacked
_FILE_LIMIT = 10_000
_DATA_SUFFIXES = {
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".epw", ".met"),
    *(".xlsx", ".xlsm", ".xls", ".nc", ".nc4", ".parquet", ".zip"),
}

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True)
class File:
    """A file on disk or inside a zip."""

    location: str
    size: int
    open: Opener

    @property
    def name(self) -> str:
        return PurePath(self.location).name

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)


def damaged(file: File, error: Exception) -> InputError:
    return InputError(f"Cannot read {file.name} ({error}). Save it again, or export it as CSV.")


def check_size(name: object, size: int) -> None:
    if size > SIZE_LIMIT:
        raise InputError(
            f"{name} holds {size / 1e9:.1f} GB, past the limit of {SIZE_LIMIT / 1e9:g} GB. "
            "Split it, or keep only the columns and dates that you need."
        )


def files_at(path: Path) -> tuple[list[File], list[str]]:
    """The data files at `path`, with zips opened, and the names of whatever else is there.

    A folder's own files hide its subfolders'.
    """
    others: list[str] = []
    if not path.exists():
        raise InputError(f"There is no file or folder {path}. Check the path.")
    if path.is_dir():
        paths = _data_files(path.iterdir()) or _data_files(path.glob("*/*"))
        taken = {*paths, *(item.parent for item in paths)}
        near = (item for folder in {path, *taken} - {*paths} for item in folder.iterdir())
        others = sorted(item.name for item in near if item not in taken and not _is_litter(item))
    elif path.is_file():
        paths = [path]
    else:
        raise InputError(f"{path} is not a regular file. Save the data to a file first.")
    files = [file for item in paths for file in _unpacked(on_disk(item), others, depth=2)]
    if not files:
        raise InputError(f"{path} holds no data files ({', '.join(sorted(_DATA_SUFFIXES))}).")
    return files, others


def on_disk(path: Path) -> File:
    return File(str(path), path.stat().st_size, functools.partial(_open_path, path))


def _data_files(paths: Iterator[Path]) -> list[Path]:
    return sorted(path for path in paths if _is_data(path) and path.is_file())


def _is_data(path: PurePath) -> bool:
    return path.suffix.lower() in _DATA_SUFFIXES and not _is_litter(path)


def _is_litter(path: PurePath) -> bool:
    """Hidden files and lock files are what macOS and Excel leave beside the real ones."""
    return path.name.startswith((".", "~$"))


@contextmanager
def _open_path(path: Path) -> Iterator[IO[bytes]]:
    try:
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


@contextmanager
def _open_zip(file: File) -> Iterator[zipfile.ZipFile]:
    try:
        with file.open() as stream, zipfile.ZipFile(stream) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(
            f"Cannot unpack {file.name}: {error}. Download it again, or unpack it yourself."
        ) from error


@contextmanager
def _open_member(file: File, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    if member.flag_bits & 1:
        raise InputError(f"{file.name} needs a password. Unpack it yourself and give the folder.")
    with _open_zip(file) as archive, archive.open(member) as stream:
        yield io.BufferedReader(stream)  # type: ignore[type-var]


def _unpacked(file: File, others: list[str], depth: int) -> list[File]:
    if file.head(2) != b"PK" or not file.head(4).endswith((b"\x03\x04", b"\x05\x06")):
        return [file]
    with _open_zip(file) as archive:
        members = archive.infolist()
    # zipfile stops at each member's declared size, so the declared sizes can be trusted.
    check_size(f"{file.name}, unpacked,", sum(member.file_size for member in members))
    if any(member.filename == "xl/workbook.xml" for member in members):
        return [file]
    if depth == 0 or len(members) > _FILE_LIMIT:
        raise InputError(f"{file.name} holds too many files or zips. Unpack the ones you need.")
    names = [PurePath(item.filename) for item in members if not item.is_dir()]
    others += [name.name for name in names if not _is_data(name) and not _is_litter(name)]
    inner = [
        File(f"{file.location}/{item.filename}", item.file_size, opener)
        for item in sorted(members, key=lambda item: item.filename)
        if not item.is_dir() and _is_data(PurePath(item.filename))
        for opener in [functools.partial(_open_member, file, item)]
    ]
    return [part for item in inner for part in _unpacked(item, others, depth - 1)]
