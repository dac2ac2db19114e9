import pytest

from kalmesh import InputError
from kalmesh.inputs.scenario.document import MAX_FILE_BYTES, read_document
from kalmesh.inputs.sections import parse
from kalmesh.inputs.tables.schema import DataSpec

CLEAN = '# in °C\nmodel:\n  mean: [-1.5, 2]\n  name: "a\tb"\n'


def read(folder, content):
    (folder / "s.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_document(folder / "s.yaml")


def bomb(level):
    return "a0: &a0 {x: 1, y: 2}\n" + "".join(f"a{i + 1}: &a{i + 1} {level(f'*a{i}, ' * 9)}\n" for i in range(9))


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(" ", "\xa0").replace("-", "\u2212"),
        CLEAN.replace(": ", ":\t").replace("]\n", "]\t# a note\n\t\n"),
    ],
)
def test_a_scenario_reads_the_same_however_it_is_saved(content, tmp_path):
    assert read(tmp_path, content)[0] == {"model": {"mean": [-1.5, 2], "name": "a\tb"}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("  mean", "\tmean"), ":3: .*spaces, not tabs"),
        ("a: 1\nfile: \u201ca.csv\u201d\n", ":2: .*curly quotes"),
        ("a: [\u20131]\n", ":1: .*long dash"),
        ("a: 1\nb: é\n".encode("cp1252"), ":2: .*Save the file as UTF-8"),
        ("format: %d.%m.%Y\n", ":1: .*in quotes"),
        ('file: "C:\\Users\\a.csv"\n', ":1: .*single quotes"),
        ("```yaml\na: 1\n```\n", ":1: .*backticks"),
        ("a: 1\nb: \x07\n", ":2: .*not valid YAML"),
        ('a: "\\UFFFFFFFF"\n', "not valid YAML"),
        ("%YAML 1.9\n---\na: 1\n", "not valid YAML"),
        pytest.param(bomb(lambda items: f"[{items}]"), ":7: .*1,000,000 values", id="aliases"),
        pytest.param(bomb(lambda items: f"{{<<: [{items}]}}"), ":7: .*1,000,000 values", id="merges"),
        ("a: &a {<<: *a}\n", "20 levels"),
        pytest.param("[" * 500_000, "20 levels", id="nesting"),
        pytest.param("#" * (MAX_FILE_BYTES + 1), "limit of 1 MiB", id="size"),
    ],
)
def test_a_fault_in_the_text_is_named(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(("value", "remedy"), [("'3'", "Write it without quotes"), ("no", "Write false")])
def test_a_value_that_is_text_by_mistake_gets_its_remedy(value, remedy, tmp_path):
    document, place = read(tmp_path, f"file: a.csv\nheader: {value}\n")
    with pytest.raises(InputError, match=f":2: header should be .*{remedy}"):
        parse(document, DataSpec, place)


def test_a_path_written_on_windows_is_found(tmp_path):
    document, place = read(tmp_path, "file: data\\a.csv\n")
    assert place.path(document["file"]) == tmp_path / "data" / "a.csv"
