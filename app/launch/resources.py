"""Refuse at once a run that this machine cannot hold. Each need is a lower bound, so nothing that fits is refused."""

import math
import os
import re
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..formatting import in_units
from ..inputs.scenario.base import Scenario
from ..inputs.scenario.standard import StandardScenario
from ..inputs.tables.recording import Recording
from ..inputs.tables.spill import blocks

_SENSOR_BYTES = 1000  # in each process, as all hold the whole scenario
_CSV_CELL = 4  # bytes, at the least
_TRIFLE = 2**26  # bytes; nothing is looked up for less
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_memory() -> float:
    """Return the bytes that this process could get, swap included, or infinity where that is not known."""
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError):
        kilobytes = re.findall(r"(?:MemAvailable|SwapFree):\s*(\d+)", Path("/proc/meminfo").read_text())
        limits = [1024 * sum(map(int, kilobytes))] if len(kilobytes) == 2 else limits
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def check_processes(scenario: Scenario, least_bytes: int) -> None:
    count = len(scenario.topology.parents)
    remedy = 'Run them in one process, with --in-process or transport="memory", or start nodes on other machines'
    _check_memory(count * (least_bytes + count * _SENSOR_BYTES), f"A process for each of {count:,} nodes", remedy)


def check_disk(scenario: Scenario, steps: int, folder: Path) -> None:
    """The result folder has each row's mean and whole covariance in estimates.npz, and a line of CSV."""
    row = sum(8 * n * (n + 1) + 2 * n * _CSV_CELL for n in _output_sizes(scenario))
    rows = -(-steps // scenario.fusion.report_every)
    if rows * row < _TRIFLE:
        return
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if rows * row > (free := shutil.disk_usage(nearest).free):
        raise InputError(
            f"The results of {_size(scenario, steps)} need at least {in_units(rows * row)} of disk, and {nearest} has "
            f"{in_units(free)} free. {_thinning(steps, row, free)}, or give an --out on a larger disk."
        )


def check_memory(
    scenario: Scenario, steps: int, length: int, results_in_memory: bool, recordings: Mapping[str, Recording] | None
) -> None:
    """`length` is the steps of a round. Covariances that repeat take no room, so the gaps decide how much is needed."""
    sizes, every, length = _output_sizes(scenario), scenario.fusion.report_every, min(length, steps)
    if not isinstance(scenario, StandardScenario) or steps * 8 * sum(n * (n + 1) for n in sizes) < _TRIFLE:
        return
    n = len(scenario.states)
    if 8 * (length * n * n * len(sizes) + steps * sum(each * (each + 1) for each in sizes)) < free_memory():
        return  # whatever the gaps, which take a while to count
    changes = _changes(scenario, steps, recordings or {}) / steps
    # A round's tables are reserved whole, and the system refuses one that is larger than all its memory.
    working = 8 * length * n * n * max(1, changes * len(sizes))
    _check_memory(working, f"Fusing {_size(scenario, length)} at a time", _shorter_rounds(length, working))
    if results_in_memory:
        row = sum(8 * n * (1 + n * min(changes * every, 1)) for n in sizes)
        remedy = f"{_thinning(steps, row, free_memory())}, or use `kalmesh run`, which keeps them on disk"
        _check_memory(-(-steps // every) * row, f"Keeping the results of {_size(scenario, steps)}", remedy)


def _changes(scenario: StandardScenario, steps: int, recordings: Mapping[str, Recording]) -> float:
    """Return at how many steps the covariances are sure to change."""
    if scenario.is_nonlinear or any(sensor.gated for sensor in scenario.sensors.values()):
        return steps
    if scenario.simulate:
        return steps * scenario.simulate.gaps * (1 - scenario.simulate.gaps)
    patterns = ((np.isnan(block) for block in blocks(each.rising.values)) for each in recordings.values())
    return max((sum(int((gaps[1:] != gaps[:-1]).any(axis=1).sum()) for gaps in own) for own in patterns), default=0)


def _check_memory(need: float, what: str, remedy: str) -> None:
    if need > _TRIFLE and need > (free := free_memory()):
        raise InputError(f"{what} needs at least {in_units(need)} of memory, and {in_units(free)} is free. {remedy}.")


def _output_sizes(scenario: Scenario) -> list[int]:
    if not isinstance(scenario, StandardScenario):
        return []
    return [
        scenario.model.noise_gain.shape[2] if each == "noise" else len(scenario.states)
        for each in scenario.fusion.outputs
    ]


def _size(scenario: Scenario, steps: int) -> str:
    return f"{len(scenario.states):,} states for {steps:,} steps"


def _thinning(steps: int, row: float, room: float) -> str:
    """Leave room for the working copies, which the bound does not count."""
    every = 10 ** math.ceil(math.log10(max(3 * steps * row / max(room, 1), 2)))
    return f"Keep fewer rows, with a fusion.report_every of {min(every, steps):,}"


def _shorter_rounds(length: int, need: float) -> str:
    fits = max(int(length * free_memory() / need / 50), 1) if need > free_memory() else length
    return f"Set fusion.round to {fits:,}, with one of the exact methods, which work in rounds"
