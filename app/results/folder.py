"""Put files into a folder all together or not at all."""

import os
import secrets
import shutil
import signal
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, RunError
from ..protocol.session.state import StateError, sync_file


def check_folder(folder: Path) -> None:
    """Refuse, before a run, a folder that its results could not be written to."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{folder}: cannot be the folder for results, as {nearest} is a file.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: cannot be the folder for results, as {nearest} is not writable.")


@contextmanager
def staged(folder: Path, outdated: Collection[str] = ()) -> Iterator[Path]:
    """Yield a place to write files. They move into `folder` at the end, and `outdated` files there go.

    An existing folder is kept, as it may hold other files or be a mount point.
    """
    check_folder(folder)
    staging = (folder if folder.is_dir() else folder.absolute().parent) / f".partial-{secrets.token_hex(4)}"
    try:
        staging.mkdir(parents=True)
        yield staging
        names = {path.name for path in staging.iterdir()}
        for name in names:
            if (folder / name).is_dir():
                raise RunError(f"{folder / name}: cannot write this result, as a folder has its name.")
            with (staging / name).open("rb+") as file:
                sync_file(file.fileno())
        with _uninterrupted():
            if not folder.is_dir():
                staging.rename(folder)
                return
            for name in names:
                (staging / name).replace(folder / name)
            for name in set(outdated) - names:
                (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"{folder}: cannot write the results: {error.strerror}.") from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StateError(
            f"cannot write the results in {path.parent}: {error.strerror}. "
            "With --state nothing is lost: make room, then run the same command again"
        ) from None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM. Only the main thread receives them, and only it may change their handlers."""
    caught: list[int] = []
    try:
        handlers = {
            number: signal.signal(number, lambda number, _: caught.append(number))
            for number in (signal.SIGINT, signal.SIGTERM)
        }
    except ValueError:
        handlers = {}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for pending in caught[:1]:
            signal.raise_signal(pending)
