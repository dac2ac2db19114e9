"""Read a data file as a sensor with these settings would."""

import msgspec

from kalmesh.inputs.errors import Place
from kalmesh.inputs.streams.reader import RowReader
from kalmesh.inputs.tables.recording import read_recording
from kalmesh.inputs.tables.schema import DataSpec
from kalmesh.inputs.time.schema import TimeSpec
from kalmesh.inputs.time.timeline import Clock


def clock_of(time):
    return Clock.of(time and msgspec.convert(time, TimeSpec), Place(keys=("time",)))


def read_file(path, clock=None, width=1, labels=(), **settings):
    data = msgspec.convert({"file": str(path), **settings}, DataSpec)
    return read_recording(data, Place(keys=("data",)), clock_of(clock), width, f"{width} are needed", labels=labels)


def read(folder, content, clock=None, width=1, **settings):
    (folder / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_file(folder / "a.csv", clock, width, **settings)


def stream_rows(content, clock=None, width=1, labels=(), **settings):
    """Read the same as a stream, line by line."""
    data = msgspec.convert({"file": "-", **settings}, DataSpec)
    reader = RowReader(data, clock_of(clock), width, "stdin", Place(keys=("data",)), labels=labels)
    lines = (content.encode() if isinstance(content, str) else content).split(b"\n")
    return [row for line in lines if (row := reader.read(line)) is not None]
