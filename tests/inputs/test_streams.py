"""A node's input through rotations, bad lines and restarts. The rows that were written are the rows expected."""

import os
from contextlib import ExitStack

import pytest

from kalmesh import InputError
from kalmesh.inputs.streams.sources import line_stream
from kalmesh.loader import load_scenario
from kalmesh.nodes.intake import Intake
from kalmesh.nodes.spool import Spool
from kalmesh.protocol.session.state import Journal
from support.systems import BASE_YAML, write_base

BAD = "nonsense"
either_way = pytest.mark.parametrize("timed", [False, True], ids=["no time column", "time column"])


class Site:
    """A logger whose reading at step k is 10 + k, and the input side of a node with a state folder."""

    def __init__(self, folder, timed, stack):
        self.folder, self.timed, self.stack, self.said, self.second = folder, timed, stack, [], 0
        self.scenario = load_scenario(write_base(folder, BASE_YAML + "time: {column: t, step: 1}\n" * timed))
        self.header = "t,y\n" if timed else "y\n"
        (folder / "b.csv").unlink()

    def lines(self, *steps):
        return "".join(f"{BAD}\n" if k == BAD else f"{k}," * self.timed + f"{10 + k}\n" for k in steps)

    def rows(self, *steps):
        """Without a time column, a bad line is a gap."""
        return [(i, [None]) if k == BAD else (k, [10 + k]) for i, k in enumerate(steps) if k != BAD or not self.timed]

    def append(self, name, text):
        path, self.second = self.folder / name, self.second + 1
        with path.open("a") as file:
            file.write(text)
        os.utime(path, (self.second, self.second))

    def write(self, *steps, name="b.csv"):
        self.append(name, self.header * (not (self.folder / name).exists()) + self.lines(*steps))

    def rotate(self, name, *steps):
        (self.folder / "b.csv").rename(self.folder / name)
        self.write(*steps)

    def start(self, file=None):
        journal = Journal(self.folder / "live.journal")
        self.stack.callback(journal.close)
        self.spool = Spool(journal)
        self.intake = Intake(
            line_stream(self.scenario, "b", file, self.said.append), self.spool, self.scenario.clock, self.said.append
        )
        return self.read()

    def pipe(self, text):
        reading, writing = os.pipe()
        os.write(writing, text.encode())
        os.close(writing)
        before = os.dup(0)
        os.dup2(reading, 0)
        try:
            return self.start("-")
        finally:
            os.dup2(before, 0)
            os.close(before)
            os.close(reading)

    def read(self):
        """Look as often as the longest input here needs. Return all rows since the first start."""
        for _ in range(50):
            self.intake.fill()
            if self.intake.waiting:
                self.spool.add(list(self.intake.waiting))
                self.intake.waiting.clear()
        return list(self.spool.rows)

    def has_said(self, text):
        return any(text in notice for notice in self.said)


@pytest.fixture
def timed():
    return False


@pytest.fixture
def site(tmp_path, timed):
    with ExitStack() as stack:
        yield Site(tmp_path, timed, stack)


@either_way
def test_a_renamed_file_is_read_until_the_new_one_has_a_row(site):
    site.write(0)
    site.start()
    site.rotate("b.csv.1")
    site.read()
    site.write(1, name="b.csv.1")
    assert site.read() == site.rows(0, 1)
    site.append("b.csv.1", site.lines(2, 3).rstrip())
    site.write(4)
    assert site.read() == site.rows(*range(5))
    site.write(5)
    assert site.start() == site.rows(*range(6))


@either_way
def test_rows_added_to_the_old_file_after_that_are_used_if_they_have_times_and_else_reported(site):
    site.write(0)
    site.start()
    site.rotate("b.csv.1", 1)
    site.read()
    site.write(7, name="b.csv.1")
    site.read()
    site.write(2)
    site.read()
    site.write(3)
    assert site.start() == (site.rows(0, 1, 7, 2, 3) if site.timed else site.rows(0, 1, 2, 3))
    assert site.has_said("left out") != site.timed


@pytest.mark.parametrize("timed", [True])
def test_the_rest_of_a_last_line_is_reported_and_not_taken_for_a_row(site):
    site.write(0)
    site.append("b.csv", "1")
    site.start()
    site.rotate("b.csv.1", 13)
    site.read()
    site.append("b.csv.1", "2,22\n")
    assert site.read() == site.rows(0, 13)
    assert site.has_said("half written")


@either_way
@pytest.mark.parametrize("down", [False, True], ids=["busy", "down"])
@pytest.mark.parametrize(
    "names",
    [
        ["b.old"],
        ["b.csv.3", "b.csv.2", "b.csv.1"],
        [f"b.{n}.csv" for n in range(10, 0, -1)],
        ["b-2026-01-31.csv", "b-2026-02-01.csv"],
    ],
    ids=lambda names: names[0],
)
def test_rotations_that_the_node_did_not_see_are_read_in_order(site, names, down):
    site.write(*range(20))
    site.start()
    site.write(20)
    for step, name in enumerate(names, 21):
        site.rotate(name, step)
    assert (site.start() if down else site.read()) == site.rows(*range(21 + len(names)))
    assert not site.has_said("missing")
    assert site.start() == site.rows(*range(21 + len(names)))


def test_earlier_rotations_and_the_files_of_other_sensors_are_left_alone(site):
    site.write(9, name="b.csv.2")
    site.write(0)
    site.start()
    site.write(1)
    site.rotate("b.csv.1", 2)
    site.write(0, 7, 8, name="b2.csv.1")
    assert site.start() == site.rows(0, 1, 2)
    assert not site.has_said("missing")


def test_a_file_that_was_copied_and_emptied_during_downtime_is_finished_from_its_copy(site):
    site.write(0)
    site.start()
    site.write(0, 1, name="b.csv.1")
    (site.folder / "b.csv").write_text(site.header + site.lines(2))
    assert site.start() == site.rows(0, 1, 2)


def test_a_new_file_that_begins_like_the_old_one_but_is_too_short_is_not_taken_for_it(site):
    site.write(*[0] * 30)
    site.start()
    site.rotate("b.csv.1", *[0] * 20)
    assert site.start() == [(step, [10]) for step in range(50)]


@either_way
def test_a_file_that_is_gone_is_reported(site):
    site.write(0)
    site.start()
    site.rotate("b.csv.1", 1)
    (site.folder / "b.csv.1").unlink()
    assert site.start() == site.rows(0, 1)
    assert site.has_said("missing")
    assert site.has_said("too early") != site.timed


@pytest.mark.parametrize(
    ("old", "other"),
    [("b.csv.1", "b.csv.2"), ("b.csv.3", "b.csv.1"), ("b.csv.2", "b.csv.1.gz"), ("b.csv.old", "b.csv.new")],
    ids=["counting up", "a number is absent", "compressed", "no order"],
)
def test_rotations_of_doubtful_order_are_reported(site, old, other):
    site.write(0)
    site.start()
    site.rotate(old, 5)
    site.rotate(other, 1)
    assert site.start() == site.rows(0, 1)
    assert site.has_said("missing")
    assert site.has_said(other)


@either_way
@pytest.mark.parametrize("steps", [(0, BAD, 2, 3), (0, 1, BAD, 3), (0, BAD, BAD, 3)], ids=str)
@pytest.mark.parametrize("way", ["file", "pipe starts over", "pipe goes on"])
def test_a_restart_next_to_a_bad_line_changes_nothing(site, steps, way):
    if way == "file":
        site.write(*steps[:2])
        site.start()
        site.write(*steps[2:])
        rows = site.start()
    else:
        site.pipe(site.header + site.lines(*steps[:2]))
        rows = site.pipe(site.header + site.lines(*steps[2 * (way == "pipe goes on") :]))
    assert rows == site.rows(*steps)


@either_way
@pytest.mark.parametrize("count", [1, 40])
def test_a_rotated_file_that_begins_with_bad_lines_is_resumed(site, count):
    steps = [0, *[BAD] * count, count + 1, count + 2]
    site.write(0)
    site.start()
    site.rotate("b.csv.1", *steps[1:-1])
    site.read()
    site.write(steps[-1])
    assert site.start() == site.rows(*steps)


@either_way
def test_a_line_beyond_the_limit_is_one_bad_line(site):
    site.write(0)
    site.append("b.csv", "1" * (2**20 + 2**17) + "\n" + site.lines(2))
    assert site.start() == site.rows(0, BAD, 2)
    site.write(3)
    assert site.start() == site.rows(0, BAD, 2, 3)


def test_wrong_settings_still_end_a_node(site):
    with pytest.raises(InputError, match="not a row of numbers"):
        site.pipe(site.header + site.lines(BAD, 1))
    site.pipe(site.header + site.lines(0))
    with pytest.raises(InputError, match="no header"):
        site.pipe("1,2,3\n" * 100)
    assert list(site.spool.rows) == site.rows(0)


def test_a_pipe_that_ends_within_the_known_first_rows_is_reported(site):
    site.pipe(site.header + site.lines(0, 1))
    assert site.pipe(site.header + site.lines(0)) == site.rows(0, 1)
    assert site.has_said("skipped")
