"""The summary's `age` and `links`."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..estimation.algebra.sequence import Array
from ..protocol.transport.channel import ChannelCounts
from .schedule import Schedule

_POINTS = 200  # of the age over time


def age_figures(
    arrivals: Iterator[tuple[NDArray[Any], Array]], steps: int, schedule: Schedule, scratch: IO[bytes]
) -> dict[str, Any]:
    """`arrivals` has the times of so many steps, and the second of each one's first estimate."""
    points = min(steps, _POINTS)
    starts, largest, first = np.full(points, np.inf), np.zeros(points), 0
    for times, seconds in arrivals:
        own = schedule.second(times)
        ages = np.maximum(seconds - own, 0.0).round(9)  # a row may be early by time.tolerance
        stretch = np.arange(first, first := first + len(ages)) * points // steps
        np.minimum.at(starts, stretch, own)
        np.maximum.at(largest, stretch, ages)
        scratch.write(ages.tobytes())
    scratch.flush()
    median, p95 = np.quantile(np.memmap(scratch, np.float64, "r+", shape=steps), [0.5, 0.95], overwrite_input=True)
    return {
        "median": float(median),
        "p95": float(p95),
        "max": float(largest.max()),
        "over_time": {"second": starts.tolist(), "max": largest.tolist()},
    }


def channel_figures(counts: ChannelCounts) -> dict[str, Any]:
    return {
        "frames": counts.frames,
        "bytes": counts.bytes,
        "lost_frames": counts.lost_frames,
        "resent_bytes": counts.resent_bytes,
        "max_queue": counts.max_queue,
        "mean_wait": counts.total_wait / counts.arrived if counts.arrived else None,
        "max_wait": counts.max_wait if counts.arrived else None,
    }
