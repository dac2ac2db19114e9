"""A party's state folder: a journal to append to and a checkpoint to replace, both safe against kill -9."""

from __future__ import annotations

import json
import os
import struct
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import msgpack

from ..errors import LinkError, Refused

FORMAT_VERSION = 2  # which only adds to version 1
_WRITE = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)
_HEADER = struct.Struct("<III")  # a record's length, its CRC, and the CRC of those two


class StateError(LinkError):
    """The state could not be written. Nothing that was acknowledged is lost."""


class Journal:
    """A file of records. One that a crash cut short was never acknowledged, and is dropped."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None
        self._unsynced = False

    def read(self) -> Iterator[Any]:
        if not self.path.exists():
            return
        with _writing(self.path), self.path.open("rb+") as file:
            while len(header := file.read(_HEADER.size)) == _HEADER.size:
                start = file.tell() - _HEADER.size
                length, check, header_check = _HEADER.unpack(header)
                framed = zlib.crc32(header[:8]) == header_check
                record = file.read(length) if framed else b""
                if not framed or len(record) < length or zlib.crc32(record) != check:
                    if file.read().strip(b"\0"):  # a power cut may leave zeros at the end, but nothing else
                        raise Refused(f"{self.path} is damaged at byte {start}. Restore it, or use a new state folder")
                    file.truncate(start)
                    return
                yield msgpack.unpackb(record, strict_map_key=False)
            file.truncate(file.tell() - len(header))

    def append(self, record: Any) -> None:
        with _writing(self.path):
            if self._descriptor is None:
                self._descriptor = os.open(self.path, _WRITE | os.O_APPEND, 0o600)
                _sync_folder(self.path.parent)
            self._unsynced, rest = True, memoryview(_framed(record))
            while rest:
                rest = rest[os.write(self._descriptor, rest) :]

    def sync(self) -> None:
        if self._unsynced and self._descriptor is not None:
            with _writing(self.path):
                sync_file(self._descriptor)
            self._unsynced = False

    def replace(self, records: Iterable[Any]) -> None:
        """Swap the whole file for these records, at one stroke."""
        self.close()
        _replace(self.path, b"".join(map(_framed, records)))

    def remove(self) -> None:
        self.close()
        with _writing(self.path):
            self.path.unlink(missing_ok=True)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor, self._unsynced = None, False


class StateFolder:
    """Belongs to one party of one scenario, and to one process at a time."""

    def __init__(self, path: Path, party: str, model: str, identity: str) -> None:
        owner = {"version": FORMAT_VERSION, "party": party, "model": model, "identity": identity}
        label = path / "state.json"
        if any(each.is_file() for each in (path, *path.parents)):
            raise Refused(f"{path} cannot be a state folder, as it is a file or lies in one")
        with _writing(path):
            path.mkdir(parents=True, exist_ok=True)
            self._lock = (path / "lock").open("a")
        try:
            self._take_lock(path)
            if not label.exists() or _check_owner(label, owner) < FORMAT_VERSION:
                _replace(label, json.dumps(owner, indent=2).encode() + b"\n")
        except BaseException:
            self._lock.close()
            raise
        self.messages = Journal(path / "messages.journal")  # what a recorded run has received
        self.live = Journal(path / "live.journal")  # a live centre's checkpoint, or a live node's unconfirmed rows
        self.rounds = Journal(path / "rounds.journal")  # how far a recorded run in rounds has come
        self.timeline = Journal(path / "timeline.journal")  # the steps of that run
        self.address = Journal(path / "address.journal")  # the port that a peer's neighbours were told

    def block(self, step: int) -> Journal:
        """Return the file of the smoother's open steps that begin at this one."""
        return Journal(self.rounds.path.with_name(f"smoother-{step}.journal"))

    def __enter__(self) -> StateFolder:
        return self

    def __exit__(self, *_: object) -> None:
        self.messages.close()
        self.live.close()
        self._lock.close()

    def _take_lock(self, path: Path) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise Refused(f"the state folder {path} is in use by another process") from None


def _check_owner(label: Path, owner: dict[str, Any]) -> int:
    """Return the folder's format version."""
    try:
        found = dict(json.loads(label.read_bytes()))
    except (OSError, ValueError, TypeError):
        raise Refused(f"{label} is not the label of a state folder") from None
    if (version := found.get("version")) not in range(1, FORMAT_VERSION + 1):
        raise Refused(
            f"the state folder {label.parent} has format version {version}, and this release reads up to version "
            f"{FORMAT_VERSION}. Use a new folder"
        )
    faults = {
        "model": "belongs to another scenario",
        "party": f"belongs to {found.get('party')}",
        "identity": "belongs to a run with other readings or fusion settings",
    }
    for key, fault in faults.items():
        if found.get(key) != owner[key]:
            raise Refused(f"the state folder {label.parent} {fault}. Use a new folder")
    return int(found["version"])


def _framed(record: Any) -> bytes:
    packed: bytes = msgpack.packb(record)
    head = struct.pack("<II", len(packed), zlib.crc32(packed))
    return head + struct.pack("<I", zlib.crc32(head)) + packed


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_suffix(".new")
    with _writing(path):
        with os.fdopen(os.open(draft, _WRITE | os.O_TRUNC, 0o600), "wb") as file:
            file.write(content)
            file.flush()
            sync_file(file.fileno())
        draft.replace(path)
        _sync_folder(path.parent)


def sync_file(descriptor: int) -> None:
    if sys.platform == "darwin":  # where fsync stops at the drive's cache
        import fcntl

        with suppress(OSError):  # not every file system has it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    os.fsync(descriptor)


def _sync_folder(folder: Path) -> None:
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StateError(
            f"cannot write {path}: {error.strerror}. Nothing that was acknowledged is lost: "
            "make room or mend the folder, then run the same command again"
        ) from None
