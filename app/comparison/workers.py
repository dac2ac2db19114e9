"""Share jobs among a process for each core, and leave none behind."""

import multiprocessing
import os
import signal
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import TypeVar

from ..errors import RunError
from ..launch.resources import cores

T = TypeVar("T")

# The cores are all busy already, and a sum that threads share depends in its last digit on how many they are.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def on_all_cores(jobs: Sequence[Callable[[], T]], advance: Callable[[int, int], None]) -> list[T]:
    """Return the results in the order of the jobs. `advance` is told how many are done, and of how many."""
    others, context = set(multiprocessing.active_children()), multiprocessing.get_context("spawn")
    advance(0, len(jobs))
    with (
        tempfile.TemporaryDirectory(prefix="kalmesh-") as scratch,
        ProcessPoolExecutor(min(cores(), len(jobs)), context, _prepare, (scratch,)) as pool,
    ):
        try:
            with _inherited_settings():
                futures = [pool.submit(_with_warnings, job) for job in jobs]
            for done, future in enumerate(as_completed(futures), 1):
                future.result()
                advance(done, len(jobs))
        except BaseException as error:
            for worker in set(multiprocessing.active_children()) - others:  # the pool would finish all its jobs first
                worker.kill()
            if isinstance(error, BrokenProcessPool):
                raise RunError(
                    "A process of --runs was killed, perhaps for want of memory. Simulate fewer steps, or allow "
                    "fewer cores, as with taskset."
                ) from None
            raise
    for text in dict.fromkeys(text for future in futures for text in future.result()[1]):
        warnings.warn(text, stacklevel=2)
    return [future.result()[0] for future in futures]


@contextmanager
def _inherited_settings() -> Iterator[None]:
    """Workers start with Ctrl-C held back, as it is for their parent alone to act on."""
    before = {key: os.environ[key] for key in _ONE_THREAD if key in os.environ}
    os.environ.update(_ONE_THREAD)
    held = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT}) if hasattr(signal, "pthread_sigmask") else None
    try:
        yield
    finally:
        for key in _ONE_THREAD:
            del os.environ[key]
        os.environ.update(before)
        if held is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, held)


def _prepare(scratch: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tempfile.tempdir = scratch  # a worker that is killed cannot clear up
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _with_warnings(job: Callable[[], T]) -> tuple[T, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        return job(), [str(each.message) for each in caught]
