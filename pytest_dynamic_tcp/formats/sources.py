"""Finding the files in a folder or zip, and unpacking them within the size limits."""

from __future__ import annotations

import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from ..wording import counted
from . import limits
from .errors import InputError, Notify, examples

_KNOWN_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|xml))?(\.(gz|zip))?$", re.IGNORECASE)
_CHANGES_SUFFIX = ".changes"
_GZIP_MAGIC = b"\x1f\x8b"
_ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")


@dataclass(frozen=True)
class Source:
    """The unpacked content of one input file."""

    path: str
    """The path for messages. That of a zip's member is `archive.zip/member`."""
    data: bytes
    changes: Source | None = None
    """The `NAME.changes.csv` beside this file, if there is one."""


def stem(path: str) -> str:
    """Return the file's name without known suffixes: `ci.v2` for `logs/ci.v2.csv.gz`."""
    name = os.path.basename(path)
    return _KNOWN_SUFFIXES.sub("", name, count=1) or name


def is_changes_file(path: str) -> bool:
    """Return whether the path names a list of changed files, such as `NAME.changes.csv`."""
    return stem(path).lower().endswith(_CHANGES_SUFFIX)


def find_sources(path: Path, suffixes: tuple[str, ...], notify: Notify) -> Iterator[Source]:
    """Yield the file at `path` or, for a folder or zip, its files that have one of the suffixes.

    Zips in a folder are searched too. The files come in natural order, and are read one at a time
    to save memory. Raises `InputError` for a file that is unreadable, damaged or too large.
    """
    with _as_input_error(str(path)):
        files = list(_walk(path, (*suffixes, ".zip"))) if path.is_dir() else [path]
    for file in sorted(files, key=lambda file: _natural_key(str(file))):
        data = _read_file(file)
        if data.startswith(_ZIP_MAGICS):
            yield from _Zip(str(file), data).sources(suffixes, notify)
        else:
            yield Source(str(file), data, _changes_on_disk(file))


@contextmanager
def _as_input_error(path: str) -> Iterator[None]:
    """Turn any error from reading or unpacking a file into an `InputError`."""
    try:
        yield
    except (
        EOFError,
        zlib.error,
        gzip.BadGzipFile,
        zipfile.BadZipFile,
        NotImplementedError,
    ) as error:
        raise InputError(
            f"the archive is damaged or cut short ({error}); fetch it again", path
        ) from error
    except OSError as error:
        raise InputError(
            f"cannot be read: {error.strerror or error}", str(error.filename or path)
        ) from error
    except (ValueError, OverflowError) as error:
        raise InputError(f"cannot be read: {error}", path) from error


def _check_size(size: int, max_bytes: int, path: str) -> None:
    """Refuse a size above `max_bytes`, which is the size limit or what a zip has left of it."""
    if size > max_bytes:
        raise InputError(
            f"holds more than the limit of {limits.MAX_BYTES // 2**20:,} MiB unpacked; split it",
            path,
        )


def _natural_key(name: str) -> list[tuple[int, str]]:
    """Return a sort key that puts `run-9` before `run-10`."""
    parts = re.split(r"0*([0-9]+)", name)
    # The parts at odd indexes are numbers, and of two numbers the longer is the larger.
    return [(len(part) if index % 2 else 0, part) for index, part in enumerate(parts)]


def _is_wanted(name: str, suffixes: tuple[str, ...]) -> bool:
    return name.lower().removesuffix(".gz").endswith(suffixes) and not is_changes_file(name)


def _walk(folder: Path, suffixes: tuple[str, ...]) -> Iterator[Path]:
    """Yield the wanted files below a folder, skipping hidden files and folders."""

    def reraise(error: OSError) -> None:
        raise error

    for parent, folders, names in os.walk(folder, onerror=reraise):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for name in names:
            file = Path(parent, name)
            if _is_wanted(name, suffixes) and not name.startswith(".") and file.is_file():
                yield file


def _read_file(path: Path) -> bytes:
    with _as_input_error(str(path)), path.open("rb") as stream:
        size = os.fstat(stream.fileno()).st_size
        _check_size(size, limits.MAX_BYTES, str(path))
        data = stream.read(size or limits.MAX_BYTES + 1)  # A pipe has no size.
        return _gunzip(data, limits.MAX_BYTES, str(path))


def _gunzip(data: bytes, max_bytes: int, path: str) -> bytes:
    """Return the data, unpacked if it is gzipped. Refuses a result above `max_bytes`."""
    if not data.startswith(_GZIP_MAGIC):
        _check_size(len(data), max_bytes, path)
        return data
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        # Seeking stops at the end of the content and keeps none of it, so a decompression bomb is
        # refused without being held in memory.
        size = stream.seek(max_bytes + 1)
        _check_size(size, max_bytes, path)
        stream.seek(0)
        return stream.read(size)


def _changes_names(history_name: str) -> tuple[str, str]:
    """Return the names that a history's list of changed files may have: plain, and gzipped."""
    plain = f"{stem(history_name)}{_CHANGES_SUFFIX}.csv"
    return plain, f"{plain}.gz"


def _changes_on_disk(history: Path) -> Source | None:
    for name in _changes_names(history.name):
        if os.path.isfile(file := history.with_name(name)):
            return Source(str(file), _read_file(file))
    return None


class _Zip:
    """A zip archive in memory. The members that are read from it share one size limit."""

    def __init__(self, path: str, data: bytes) -> None:
        self._path = path
        self._bytes_left = limits.MAX_BYTES
        with _as_input_error(path):
            self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._members = [
            member for member in self._archive.infolist() if _is_visible_file(member.filename)
        ]
        self._by_name = {member.filename: member for member in self._members}

    def sources(self, suffixes: tuple[str, ...], notify: Notify) -> Iterator[Source]:
        """Yield the members that have one of the suffixes, or the only member whatever its name."""
        if self._by_name.keys() & {"[Content_Types].xml", "META-INF/manifest.xml"}:
            raise InputError(
                "is a spreadsheet or another office document; save it as CSV", self._path
            )
        if len(self._members) > limits.MAX_ZIP_MEMBERS:
            raise InputError(
                f"holds more than the limit of {limits.MAX_ZIP_MEMBERS:,} files; split it",
                self._path,
            )
        alone = len(self._members) == 1
        wanted = [each for each in self._members if alone or _is_wanted(each.filename, suffixes)]
        _check_size(sum(member.file_size for member in wanted), self._bytes_left, self._path)
        if nested := [name for name in self._by_name if name.lower().endswith(".zip")]:
            notify(
                f"{self._path}: left out {counted(len(nested), 'zip')} inside it; "
                f"unpack it first: {examples(nested)}"
            )
        for member in sorted(wanted, key=lambda member: _natural_key(member.filename)):
            yield replace(self._read_member(member), changes=self._read_changes(member.filename))

    def _read_member(self, member: zipfile.ZipInfo) -> Source:
        path = f"{self._path}/{member.filename}"
        if member.flag_bits & 1:  # The lowest bit marks an encrypted member.
            raise InputError("needs a password; unpack the zip first", path)
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # zipfile cannot bound what the other methods unpack.
            raise InputError("is packed by a method other than deflate; unpack the zip first", path)
        _check_size(member.file_size, self._bytes_left, self._path)
        with _as_input_error(path), self._archive.open(member) as stream:
            data = _gunzip(stream.read(member.file_size + 1), self._bytes_left, self._path)
        self._bytes_left -= len(data)
        return Source(path, data)

    def _read_changes(self, history: str) -> Source | None:
        for name in _changes_names(history):
            if member := self._by_name.get(str(PurePosixPath(history).with_name(name))):
                return self._read_member(member)
        return None


def _is_visible_file(name: str) -> bool:
    """Return False for a zip's folders and hidden files, such as the `._NAME` that macOS adds."""
    last = name.rpartition("/")[2]
    return bool(last) and not last.startswith(".")
