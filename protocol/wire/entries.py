"""Copy chosen entries of many small matrices, which numpy does slowly. Tables have a flat matrix in each row.

entries.pxd has the types, and the callers make sure of the shapes.
"""

from typing import Any


def gather(table: Any, rows: Any, entries: Any, zeros: Any, out: Any) -> bool:
    """Copy these entries of these rows. Return whether the entries in `zeros` are indeed zero in all of them."""
    nonzero = 0
    for r in range(len(rows)):
        row = rows[r]
        for j in range(len(entries)):
            out[r, j] = table[row, entries[j]]
        for j in range(len(zeros)):
            nonzero |= table[row, zeros[j]] != 0
    return not nonzero


def scatter(numbers: Any, sources: Any, out: Any) -> None:
    """`sources` has the column of `numbers` for each entry, or -1 for a zero."""
    for r in range(len(numbers)):
        for j in range(len(sources)):
            out[r, j] = numbers[r, sources[j]] if sources[j] >= 0 else 0.0
