"""Long recordings go to temporary files, and are read back part by part. Here "long" is a few rows."""

import errno
import gc
import io
import pickle
import tempfile
import tracemalloc
import zlib
from datetime import UTC, datetime, timedelta
from math import nan
from pathlib import Path
from weakref import WeakSet
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
import pytest
from numpy.testing import assert_equal

from kalmesh import InputError
from kalmesh.inputs.streams import sources
from kalmesh.inputs.tables import long_text, spill, table
from kalmesh.inputs.tables.recording import Recording, SpilledRecording
from kalmesh.inputs.time.timeline import Timeline
from kalmesh.loader import load_scenario
from support.tables import clock_of

WALK = {"transition": [[1]], "process_noise": 1, "prior": {"mean": 0, "covariance": 1}}
SECONDS = {"column": "t", "step": 1}


@pytest.fixture
def small(monkeypatch):
    monkeypatch.setattr(spill, "BYTES_IN_MEMORY", 64)
    monkeypatch.setattr(spill, "CELLS_AT_ONCE", 7)
    monkeypatch.setattr(long_text, "_BLOCK", 11)
    monkeypatch.setattr(table, "_BYTES_AT_ONCE", 100)


def scenario_of(folder, sensor=None, **document):
    sensors = {"a": {"observation": [[1]], "noise": 1} | (sensor or {})}
    (folder / "s.yaml").write_bytes(msgspec.json.encode({"model": WALK, "sensors": sensors} | document))
    return load_scenario(folder / "s.yaml")


def with_text(folder, content, time=SECONDS, **data):
    (folder / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    sensor = {"data": {"file": "a.csv", "columns": "y", **data}} | ({"noise": None} if "std" in data else {})
    return scenario_of(folder, sensor, time=time)


def opened(scenario):
    recording = scenario.recording("a")
    return recording, scenario.clock.agree({"a": recording.span(scenario.clock)})


def in_parts(on, timeline, length=5):
    """Go backwards, as the engine may."""
    starts = range(0, timeline.steps, length)[::-1]
    return np.vstack([on(timeline.part(k, min(k + length, timeline.steps))) for k in starts][::-1])


def crc(*arrays):
    return f"{zlib.crc32(b''.join(np.asarray(each, float).tobytes() for each in arrays)):08x}"


@pytest.mark.usefixtures("small")
@pytest.mark.parametrize("encoding", ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r\r\n", "\r"])
def test_a_text_file_gives_its_rows_in_parts(encoding, end, tmp_path):
    steps = [k for k in range(90) if k % 7 != 3 and not 40 < k < 60]
    times = [k + 0.004 * (k % 3 == 1) for k in steps]
    note = f'"two{end}{"lines" if encoding == "ascii" else "é°"}"'
    text = end.join(["t,y,note", *(f"{t},{k / 2},{note}" for t, k in zip(times, steps, strict=True))])
    recording, timeline = opened(with_text(tmp_path, (text + "\0\0\x1a" * (end != "\n")).encode(encoding)))

    expected = [[k / 2 if k in steps else nan] for k in range(90)]
    assert isinstance(recording, SpilledRecording)
    assert_equal(in_parts(recording.on, timeline), expected)
    assert_equal(recording.on(timeline), expected)
    assert recording.moved(timeline) == sum(k % 3 == 1 for k in steps)
    assert recording.checksum() == crc(np.divide(steps, 2), times)
    assert_equal(pickle.loads(pickle.dumps(recording)).on(timeline), expected)
    assert recording.lines.tolist() == list(range(2, 2 + 2 * len(steps), 2))


@pytest.mark.usefixtures("small")
def test_standard_deviations_stand_beside_their_readings(tmp_path):
    text = "y,s\n" + "".join(f"{k if k % 5 else 'NA'},{k + 1}\n" for k in range(40))
    recording, timeline = opened(with_text(tmp_path, text, None, std="s"))
    assert_equal(in_parts(recording.on, timeline), [[k, k + 1] if k % 5 else [nan, nan] for k in range(40)])


@pytest.mark.usefixtures("small")
@pytest.mark.parametrize("lead", range(10, 18))
def test_a_repeated_hour_is_settled_wherever_the_blocks_end(lead, tmp_path):
    times = [datetime(2024, 10, 27, tzinfo=UTC) + timedelta(minutes=10 * k) for k in range(-lead, 30)]
    rows = [f"{time.astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M},1\n" for time in times]
    time = {"column": "t", "step": "10min", "zone": "Europe/Berlin"}
    recording = with_text(tmp_path, "t,y\n" + "".join(rows), time).recording("a")
    assert isinstance(recording.columns.times, spill.Spilled)
    assert recording.times.tolist() == [int(time.timestamp()) * 10**9 for time in times]


@pytest.mark.usefixtures("small")
@pytest.mark.parametrize("rule", ["first", "last", "mean"])
@pytest.mark.parametrize("arrange", [list, sorted, lambda times: sorted(times, reverse=True)])
def test_a_file_in_any_order_is_sorted_and_its_duplicates_are_settled(rule, arrange, tmp_path):
    times = arrange(np.random.default_rng(0).integers(60, size=200).tolist())
    text = "t,y\n" + "".join(f"{time},{row}\n" for row, time in enumerate(times))
    recording, timeline = opened(with_text(tmp_path, text, duplicates=rule))
    rows = [[row for row, time in enumerate(times) if time == k] for k in range(min(times), max(times) + 1)]
    settle = {"first": min, "last": max, "mean": lambda each: sum(each) / len(each)}[rule]
    assert isinstance(recording, SpilledRecording)
    assert_equal(in_parts(recording.on, timeline)[:, 0], [settle(each) if each else nan for each in rows])


@pytest.mark.usefixtures("small")
@pytest.mark.parametrize("row", range(12, 17))
def test_a_mistyped_year_is_named_wherever_the_blocks_end(row, tmp_path):
    text = "t,y\n" + "".join(f"{2024 + (k == row)}-03-{k + 1:02},1\n" for k in range(30))
    with pytest.raises(InputError, match=f"a.csv:{row + 2}: .* days from the rows above and below"):
        with_text(tmp_path, text, {"column": "t", "step": "1d"}).recording("a")


@pytest.mark.usefixtures("small")
def test_a_stream_gives_the_rows_in_order_without_loading_them(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_RECORDED_ROWS", 7)
    long = with_text(tmp_path, "t,y\n" + "".join(f"{k},{2 * k}\n" for k in range(30))).recording("a")
    backwards = np.arange(30.0)[::-1]
    for recording in (long, Recording(2 * backwards[:, None], "a", backwards)):
        reads = iter(sources.RecordedStream(recording).read, None)
        assert [row for rows in reads for row in rows] == [(k, [2 * k]) for k in range(30)]
    assert not {"values", "times"} & vars(long).keys()


@pytest.mark.usefixtures("small")
@pytest.mark.parametrize("row", range(13, 22))
@pytest.mark.parametrize(("shift", "message"), [(-0.5, "between steps"), (-0.99, "belongs to the step")])
def test_a_row_without_a_step_of_its_own_is_named_by_every_way_in(row, shift, message, tmp_path):
    text = "t,y\n" + "".join(f"{k + shift * (k == row)},1\n" for k in range(40))
    recording, timeline = opened(with_text(tmp_path, text))
    for way in (recording.on, recording.moved, lambda whole: in_parts(recording.on, whole)):
        with pytest.raises(InputError, match=f"a.csv:{row + 2}: .*{message}"):
            way(timeline)


@pytest.mark.usefixtures("small")
@pytest.mark.parametrize(
    ("last", "message"),
    [
        (b"1e9,1", "a.csv:42: .* after the nearest"),
        (b"4\0,1", "a.csv:42: .*zero"),
        (b"40,x", ":42"),
        (b"3,2", "a.csv:42: .* another y at .*a.csv:5"),
    ],
)
def test_a_fault_at_the_end_is_named_with_its_line(last, message, tmp_path):
    with pytest.raises(InputError, match=message):
        with_text(tmp_path, b"t,y\n" + b"".join(b"%d,1\n" % k for k in range(40)) + last).recording("a")


def test_parts_of_irregular_time_take_arrays_in_any_order_and_miss_no_stray_row():
    timeline = Timeline.at(clock_of({"column": "t"}), np.array([0.0, 1, 3, 7]))
    recording = Recording(np.array([[7.0], [0], [3]]), "a", np.array([7.0, 0, 3]))
    assert_equal(in_parts(recording.on, timeline, 2)[:, 0], [0, nan, 3, 7])
    with pytest.raises(InputError, match="a, row 0: the time 2 falls between"):
        in_parts(Recording(np.ones((2, 1)), "a", np.array([2.0, 0])).on, timeline, 2)


@pytest.mark.usefixtures("small")
@pytest.mark.parametrize(("dtype", "order"), [("<f8", "C"), (">f4", "F"), ("i2", "C")])
def test_a_npy_file_is_copied_and_checked(dtype, order, tmp_path):
    values = np.arange(60.0).reshape(30, 2)
    np.save(tmp_path / "a.npy", values.astype(dtype, order=order))
    scenario = scenario_of(tmp_path, {"observation": [[1], [1]], "data": {"file": "a.npy"}})
    recording, timeline = opened(scenario)
    np.save(tmp_path / "a.npy", np.where(values == 41, np.inf, 0))
    assert_equal(in_parts(recording.on, timeline), values)
    assert recording.checksum() == crc(values)
    with pytest.raises(InputError, match=r"not finite, at \[20, 1\]"):
        scenario.recording("a")


@pytest.mark.usefixtures("small")
def test_a_simulation_in_blocks_takes_its_streams_as_one_draw_would(tmp_path):
    scenario = scenario_of(tmp_path, simulate={"steps": 50, "seed": 3, "gaps": 0.2, "spikes": 0.25})
    model, sensor = np.random.default_rng([3, 0]), np.random.default_rng([3, 1, ord("a")])
    start, w = model.standard_normal(), model.standard_normal(50) * (model.random(50) < 0.25) * 2
    truth = np.cumsum([start, *w[:-1]])
    readings = truth + sensor.standard_normal(50)
    readings[sensor.random(50) < 0.2] = nan

    recording, timeline = opened(scenario)
    assert_equal(in_parts(recording.on, timeline)[:, 0], readings)
    assert_equal(in_parts(scenario.truth_on, timeline)[:, 0], truth)
    assert_equal(in_parts(scenario.simulation.process_noise_on, timeline)[:, 0], w)
    assert_equal(pickle.loads(pickle.dumps(scenario)).recording("a").values[:, 0], readings)


@pytest.mark.usefixtures("small")
@pytest.mark.parametrize("interpolate", [False, True])
def test_a_truth_file_is_read_once_and_given_in_parts(interpolate, tmp_path):
    times = [k / 2 for k in range(20, 40)] + [k + 0.5 for k in range(35, 45)]
    (tmp_path / "x.csv").write_text("t,x0\n" + "".join(f"{t},{2 * t}\n" for t in times))
    scenario = scenario_of(tmp_path, time=SECONDS, truth={"file": "x.csv", "interpolate": interpolate})
    timeline = Timeline(scenario.clock, 0, 60)
    scenario.truth_file.check(timeline)
    (tmp_path / "x.csv").unlink()
    known = range(10, 45 if interpolate else 20)
    assert_equal(in_parts(scenario.truth_on, timeline)[:, 0], [2 * k if k in known else nan for k in range(60)])
    with pytest.raises(InputError, match="no value at any step"):
        scenario.truth_file.check(Timeline(scenario.clock, 100, 60))


@pytest.mark.usefixtures("small")
def test_a_full_disk_is_named_with_its_remedy(tmp_path, monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    with pytest.raises(InputError, match=r"temporary file.*No space left.*TMPDIR"):
        scenario_of(tmp_path, simulate={"steps": 50}).recording("a")


@pytest.mark.usefixtures("small")
def test_without_a_temporary_folder_the_rows_stay_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    recording, timeline = opened(with_text(tmp_path, "y\r\n" + "1\r\n" * 50, None))
    assert_equal(recording.on(timeline), np.ones((50, 1)))


@pytest.mark.usefixtures("small")
@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="it counts the open files there")
def test_open_files_are_few_and_go_with_their_recordings(tmp_path, monkeypatch):
    def open_files():
        return len(list(Path("/dev/fd").iterdir()))

    monkeypatch.setattr(spill, "MAX_OPEN_FILES", 6)
    monkeypatch.setattr(spill, "_temporary_files", WeakSet())
    scenario = with_text(tmp_path, "y\n" + "1\n" * 50, None)
    gc.collect()
    before = open_files()
    recordings = [scenario.recording("a") for _ in range(20)]
    assert before < open_files() <= before + 6
    assert {each.checksum() for each in recordings} == {crc(np.ones(50))}
    del recordings
    assert open_files() == before


@pytest.mark.parametrize("source", ["a.csv", "backwards.csv", "a.npy"])
def test_a_long_file_is_never_in_memory_whole(source, tmp_path):
    rows = 2_000_000  # 16 MB for each column
    if source == "a.npy":
        np.save(tmp_path / source, np.ones(rows))
    elif source == "a.csv":
        (tmp_path / source).write_bytes(b"y\n" + b"1.000000\n" * rows)
    else:
        (tmp_path / source).write_text("t,y\n" + ",1\n".join(map(str, range(rows, 0, -1))) + ",1")
    scenario = scenario_of(tmp_path, {"data": {"file": source}}, time=SECONDS if source == "backwards.csv" else None)
    tracemalloc.start()
    try:
        recording, timeline = opened(scenario)
        recording.checksum()
        assert recording.on(timeline.part(rows - 1000, rows)).sum() == 1000
        assert tracemalloc.get_traced_memory()[1] < 8 * rows
    finally:
        tracemalloc.stop()
