import json

import pytest

from kalmesh.protocol.errors import Refused
from kalmesh.protocol.session.state import Journal, StateFolder

RECORDS = [["block", "a", b"x" * 40], ["lost", "b", "why"], ["block", "a", b"y" * 9]]


def written(path):
    """Return the file's bytes, and where each record ends."""
    journal, ends = Journal(path), []
    for record in RECORDS:
        journal.append(record)
        ends.append(path.stat().st_size)
    journal.close()
    return path.read_bytes(), ends


def test_a_write_cut_short_at_any_byte_loses_only_that_record(tmp_path):
    content, ends = written(path := tmp_path / "journal")
    for length in range(len(content) + 1):
        path.write_bytes(content[:length])
        journal, whole = Journal(path), RECORDS[: sum(end <= length for end in ends)]
        assert list(journal.read()) == whole
        journal.append("next")
        journal.close()
        assert list(Journal(path).read()) == [*whole, "next"]


def test_damage_before_the_end_is_refused_and_the_file_is_left_alone(tmp_path):
    content, ends = written(path := tmp_path / "journal")
    for position in range(ends[-2]):
        path.write_bytes(damaged := content[:position] + bytes([content[position] ^ 0x40]) + content[position + 1 :])
        with pytest.raises(Refused, match="damaged"):
            list(Journal(path).read())
        assert path.read_bytes() == damaged


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"version": 3}, "format version 3"), ({"party": "b"}, "belongs to b"), ({"identity": "x"}, "other readings")],
)
def test_a_folder_of_another_format_party_or_run_is_refused(change, cause, tmp_path):
    with StateFolder(tmp_path, "a", "model", "data"):
        label = json.loads((tmp_path / "state.json").read_text())
    assert label["version"] == 2
    (tmp_path / "state.json").write_text(json.dumps(label | change))
    with pytest.raises(Refused, match=cause):
        StateFolder(tmp_path, "a", "model", "data")
