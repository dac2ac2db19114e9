"""Turn a file's column of local times into UTC."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..time.zones import LocalClock
from .rows import MIXED_ZONES, RowParser
from .spill import Column, Spilled, gather, moves_against_trend, slices_of


def in_utc(times: Column, local: Column, lines: Column, parser: RowParser) -> Column:
    """Convert the `local` times by the file's zone. Without one, the times must all be local, or none."""
    zone, first = parser.stamps.local, local[0]
    others = (rows.start + int(row) for rows in slices_of(len(local)) for row in np.flatnonzero(local[rows] != first))
    other = next(others, None)
    if other is None and not (zone and first):
        return times
    if zone is None:
        assert other is not None
        raise parser.time_error(lines[other], MIXED_ZONES.format("a" if first else "no"))
    if other is None and isinstance(times, Spilled):
        with suppress(_NeedsWholeFile):
            if not moves_against_trend(instants := gather(_instants_in_blocks(times, zone))):
                return instants  # the rows of a repeated hour stood together, so they were in one block
    whole, chosen = times[:], local[:]
    whole[chosen] = zone.instants(whole[chosen], lambda row, why: parser.time_error(lines[:][chosen][row], why))
    return whole


class _NeedsWholeFile(InputError):
    """Rows elsewhere in the file may settle a local time that its block does not."""


def _instants_in_blocks(local: Column, zone: LocalClock) -> Iterator[NDArray[np.int64]]:
    """Never cut next to a repeated hour, as the rows around it tell its two passes apart."""
    start = 0
    for rows in slices_of(len(local)):
        if rows.stop == len(local) or not any(map(zone.comes_twice, local[rows.stop - 1 : rows.stop + 1].tolist())):
            yield zone.instants(local[start : rows.stop], lambda *_: _NeedsWholeFile())
            start = rows.stop
