"""Read a live node's message `rows`."""

import numpy as np

from ...estimation.core.row_noise import lacks_covariance
from ...inputs.scenario.codings import Coding
from ...inputs.scenario.sensors.sensor import CheckedSensor
from ...protocol.errors import Malformed
from ...protocol.messages import Message
from ...protocol.wire.brief import BriefRows
from ...protocol.wire.frames import BRIEF, PACKED
from ...protocol.wire.live import LARGEST_READING, Rows, body_of, is_too_large
from .account import Announced, Row, Values


def sent_rows(name: str, body: Rows, sensor: CheckedSensor) -> list[Row | None]:
    """Return the rows with their readings, and None for one that is too large."""
    if len(body.times) != len(body.y) or any(len(row) != sensor.row_width for row in body.y):
        raise Malformed(f"node {name} should send 'rows', with {sensor.row_width} readings for each time")
    if sensor.form.own_noise == "covariance" and body.y:
        unusable = lacks_covariance(np.array(body.y, float), sensor.width).tolist()
    else:
        unusable = [bool(sensor.form.own_noise) and _lacks_std(row) for row in body.y]
    return [None if lacks or is_too_large(row) else row for row, lacks in zip(body.y, unusable, strict=True)]


class CodedReader:
    """Decodes the rows of one node's session, each message of which goes on from the one before."""

    def __init__(self, coding: Coding, name: str) -> None:
        self._coder, self._name = coding.coder(name), name
        self._brief = BriefRows(self._coder.columns)
        self._latest: Rows | None = None

    def read(self, message: Message) -> Rows:
        """A brief message is as the one before, but for its rows."""
        if message.kind != BRIEF:
            body = body_of(message, Rows)
        elif self._latest:
            following = self._latest.first + len(self._latest.times)
            body = Rows(following, paced=self._latest.paced, packed=message.value(PACKED, list))
        else:
            raise Malformed(f"node {self._name} should send 'rows' before any brief ones")
        times, table = self._brief.unpack(body.packed)
        rows = self._coder.decode(table, body.first, times)
        y = np.where(np.isnan(rows), None, rows).tolist()  # type: ignore[call-overload]
        self._latest = Rows(body.first, times.tolist(), y, body.source, body.paced)
        return self._latest


def announced_rows(name: str, body: Rows, sensor: CheckedSensor) -> list[Row | None]:
    """Likewise, where the node keeps its readings."""
    width, count = sensor.row_width, len(body.times)
    if body.y or max(body.gaps, default=-1) >= count * width or max(body.large, default=-1) >= count:
        raise Malformed(f"node {name} should send 'rows' with no readings, and with gaps only within those rows")
    whole: list[float | None] = [0.0] * width
    with_gaps: dict[int, list[float | None]] = {}
    for gap in body.gaps:
        with_gaps.setdefault(gap // width, whole.copy())[gap % width] = None
    rows: list[Row | None] = [Announced(body.first + row, with_gaps.get(row, whole)) for row in range(count)]
    for row in body.large:
        rows[row] = None
    return rows


def _lacks_std(row: Values) -> bool:
    pairs = zip(row[: len(row) // 2], row[len(row) // 2 :], strict=True)
    return any(value is not None and not (std or 0.0) * LARGEST_READING >= 1 for value, std in pairs)
