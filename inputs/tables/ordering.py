"""Put a file's rows in the order of their times, settle two values for one time, and catch a mistyped year."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...estimation.algebra.sequence import Array
from ..errors import InputError
from ..time.timeline import Clock
from ..time.zones import DAY
from . import spill
from .schema import DataSpec
from .spill import Column, Columns, loaded, moves_against_trend, slices_of

_NEARLY_A_YEAR = 300 * DAY
_MOST_RUNS = 300  # merging takes time and memory by the square of their number


def in_order(
    columns: Columns, names: list[str], clock: Clock, source: str, data: DataSpec, turns: Array | None
) -> Columns:
    """Return the rows in rising order. Rows of one time that differ need a rule in `duplicates`."""
    periods = _periods(columns) if columns.spilled else [columns]
    settled = (_one_row_each(_sorted(period), names, clock, source, data, turns) for period in periods)
    return Columns.joined(settled, columns.spilled)


def _sorted(columns: Columns) -> Columns:
    assert columns.times is not None
    return columns.take(np.argsort(columns.times[:], kind="stable"))


def _periods(columns: Columns) -> Iterator[Columns]:
    """Yield the rows of one short period after another. Rows of one time keep the order that the file gave them."""
    rows, width = columns.values.shape
    length = max(spill.CELLS_AT_ONCE // width, rows // _MOST_RUNS, 1)
    starts = range(0, rows, length)
    runs = Columns.joined(_sorted(columns.take(slice(start, start + length))) for start in starts)
    assert runs.times is not None
    stride = max(length // len(starts), 1)  # with samples this close, a period has at most about two runs' rows
    samples = np.concatenate([runs.times[start : start + length][::stride].copy() for start in starts])
    bounds = np.unique(np.sort(samples)[:: length // stride])
    cuts = np.array([start + np.searchsorted(runs.times[start : start + length], bounds) for start in starts])
    for lows, highs in pairwise([*cuts.T, [*starts[1:], rows]]):
        pieces = (runs.take(slice(low, high)) for low, high in zip(lows, highs, strict=True) if low < high)
        yield Columns.joined(pieces, may_spill=False)


def _one_row_each(
    columns: Columns, names: list[str], clock: Clock, source: str, data: DataSpec, turns: Array | None
) -> Columns:
    duplicates, covariance = data.duplicates, data.covariance is not None
    assert columns.times is not None
    assert columns.lines is not None
    values, times, lines, std = columns.values[:], columns.times[:], columns.lines[:], loaded(columns.std)
    starts = np.flatnonzero(np.append(True, times[1:] != times[:-1]))
    if len(starts) == len(times) or duplicates == "all":
        return columns
    present = ~np.isnan(values)
    # Each column of `std` belongs to the readings i and j, which differ only within a covariance.
    i, j = np.tril_indices(len(names)) if covariance else (np.arange(len(names)),) * 2
    both = present[:, i] & present[:, j]
    if duplicates == "mean":
        if turns is not None:
            from ...estimation.models.angles import nearest

            firsts = np.take_along_axis(values, _choose(present, starts, False), 0)
            values = nearest(values, np.repeat(firsts, np.diff(starts, append=len(times)), axis=0), turns)
        count = np.add.reduceat(present, starts, dtype=np.float64)
        count[count == 0] = np.nan
        if std is not None and covariance:
            std = np.add.reduceat(np.where(both, std, 0), starts) / (count[:, i] * count[:, j])
        elif std is not None:
            std = np.sqrt(np.add.reduceat(np.where(present, std, 0) ** 2, starts)) / count
        values = np.add.reduceat(np.where(present, values, 0), starts) / count
        return Columns(values, times[starts], lines[starts], std)
    chosen = _choose(present, starts, duplicates == "last")
    if duplicates is None:
        chosen_noise, lengths = _choose(both, starts, False), np.diff(starts, append=len(times))
        checks = [(values, present, chosen, names)]
        if std is not None:
            noises = [f"{'covariance' if covariance else 'std'} of {names[k]}" for k in i]
            checks.append((std, both, chosen_noise, noises))
        for cells, given, choice, called in checks:
            first = np.repeat(choice, lengths, axis=0)
            for row, column in np.argwhere(given & (np.take_along_axis(cells, first, 0) != cells))[:1]:
                raise InputError(
                    f"{source}:{lines[row]}: the time {clock.label(times[row])} has another {called[column]} at "
                    f"{source}:{lines[first[row, column]]}. Set `duplicates` to all, first, last or mean in the "
                    "file's `data`, or `where` if the file holds several sensors."
                )
        together = np.take_along_axis(both, chosen_noise, 0)
    else:
        chosen_noise, together = chosen[:, i], chosen[:, i] == chosen[:, j]
    if std is not None:  # readings that come from different rows are independent
        std = np.where(together | (i == j), np.take_along_axis(std, chosen_noise, 0), 0.0)
    return Columns(np.take_along_axis(values, chosen, 0), times[starts], lines[starts], std)


def _choose(present: NDArray[np.bool_], starts: NDArray[np.intp], last: bool) -> NDArray[np.intp]:
    """Return, for each time and column, the first or last row that has a value there, or else the time's first row."""
    rows = np.arange(len(present))[:, None]
    if last:
        return np.asarray(np.maximum(np.maximum.reduceat(np.where(present, rows, 0), starts), starts[:, None]))
    chosen = np.minimum.reduceat(np.where(present, rows, len(present)), starts)
    return np.where(chosen == len(present), starts[:, None], chosen)


def check_years(times: Column, lines: Column, clock: Clock, source: str) -> None:
    """Refuse a row that is about a year or more from the two beside it, in a file that is otherwise in order."""
    if len(times) < 5 or moves_against_trend(times) > max(1, len(times) // 1000):
        return
    for rows in slices_of(len(times), overlap=2):
        moves = np.diff(times[rows] / DAY)
        far = np.abs(moves) > _NEARLY_A_YEAR / DAY
        for k in np.flatnonzero(far[:-1] & far[1:] & (np.abs(moves[:-1] + moves[1:]) < 31))[:1] + 1:
            row = rows.start + k
            raise InputError(
                f"{source}:{lines[row]}: the time {clock.label(times[row])} is {abs(moves[k]):,.0f} days from the rows "
                "above and below it. Correct it or, if it is right, set `longest_gap` in `time`."
            )


def check_gaps(times: Column, lines: Column, clock: Clock, source: str, longest: float | None) -> None:
    """Refuse a gap past `longest`. Without that, refuse a few rows that lie far from all the others."""
    if len(times) < 2:
        return
    gap, k = _widest_gap(times, 0, len(times))
    early = k + 1 < len(times) - k - 1
    start, stop = (k + 1, len(times)) if early else (0, k + 1)  # the rest of the rows
    strays, span = len(times) - (stop - start), times[stop - 1].item() - times[start].item()
    if longest is not None:
        suspect = gap > longest * (1 + 1e-9)
    elif strays > max(1, len(times) // 100) or stop - start < 2:
        suspect = False
    elif clock.dates:
        suspect = gap > max(_NEARLY_A_YEAR, span / 2) and gap > 20 * _widest_gap(times, start, stop)[0]
    else:
        suspect = stop - start > 10 and gap > 1000 * span > 0  # with `duplicates: all`, the rest may have one time
    if suspect:
        row, other = (k, k + 1) if early else (k + 1, k)
        length = f"{gap / DAY:,.6g} days" if clock.dates else f"{gap:.6g}"
        raise InputError(
            f"{source}:{lines[row]}: the time {clock.label(times[row])} is {length} {'before' if early else 'after'} "
            f"the nearest, {clock.label(times[other])} on line {lines[other]}. Correct it or, if it is right, set "
            "`longest_gap` in `time` to more than that."
        )


def _widest_gap(times: Column, start: int, stop: int) -> tuple[float, int]:
    """Return the longest interval between these rows, and the row at which it begins."""
    widest, row = 0, start
    for rows in slices_of(stop - start - 1):
        block = times[start + rows.start : start + rows.stop + 1]
        gaps = np.diff(block.view(np.uint64) if block.dtype == np.int64 else block)
        if gaps[k := int(gaps.argmax())] > widest:
            widest, row = gaps[k], start + rows.start + k
    return float(widest), row
