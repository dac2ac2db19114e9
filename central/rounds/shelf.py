"""Where the smoother's open steps wait: in the state folder, or else in memory and then in temporary files."""

import shutil
import tempfile
import weakref
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np

from ...estimation.core.terms import Terms
from ...protocol.errors import Refused
from ...protocol.session.state import Journal

_BYTES_IN_MEMORY = 2**24
_FIELDS = ("base", "shift", "index", "basis", "link", "remainder", "spread")


class Shelf:
    """`file_of` gives the state folder's file for the block that begins at a step."""

    def __init__(self, file_of: Callable[[int], Journal] | None = None) -> None:
        self._file_of, self._room = file_of, 0 if file_of else _BYTES_IN_MEMORY
        self._held: dict[int, Terms] = {}
        self._released: set[int] = set()

    def put(self, step: int, terms: Terms) -> None:
        arrays = {key: getattr(terms, key) for key in _FIELDS}
        self._released.discard(step)
        if (size := _size(terms)) <= self._room:
            self._room -= size
            self._held[step] = Terms(**{key: array.copy() for key, array in arrays.items()})  # not the whole round
        else:
            self._file(step).replace(
                [(key, each.dtype.str, each.shape, each.tobytes()) for key, each in arrays.items()]
            )

    def get(self, step: int) -> Terms:
        if step in self._held:
            return self._held[step]
        file = self._file(step)
        arrays = {key: np.frombuffer(data, kind).reshape(shape) for key, kind, shape, data in file.read()}
        if set(arrays) != set(_FIELDS):
            raise Refused(f"{file.path} is missing or damaged. Restore it, or use a new state folder")
        return Terms(**arrays)

    def release(self, step: int) -> None:
        if step in self._held:
            self._room += _size(self._held.pop(step))
        elif self._file_of:
            self._released.add(step)
        else:
            self._file(step).remove()

    def tidy(self) -> None:
        """Remove the released files, once no checkpoint names them."""
        while self._released:
            self._file(self._released.pop()).remove()

    def _file(self, step: int) -> Journal:
        return self._file_of(step) if self._file_of else Journal(self._folder / f"{step}.journal")

    @cached_property
    def _folder(self) -> Path:
        folder = Path(tempfile.mkdtemp(prefix="kalmesh-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return folder


def _size(terms: Terms) -> int:
    return sum(getattr(terms, key).nbytes for key in _FIELDS)
