"""docs/python.md is made from the docstrings, and covers the whole public interface."""

import inspect
import re
import runpy
from types import SimpleNamespace

import pytest

import kalmesh
from support.commands import REPOSITORY

reference = SimpleNamespace(**runpy.run_path(str(REPOSITORY / "docs/reference.py")))


def test_the_page_is_up_to_date():
    remedy = "docs/python.md is out of date. Remake it with: .venv/bin/python docs/reference.py"
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), remedy


@pytest.mark.parametrize("name", kalmesh.__all__)
def test_every_argument_and_member_is_described(name):
    target = getattr(kalmesh, name)
    members = reference.members(target)
    assert all(inspect.getdoc(each) for each in (target, *members.values()))
    called = [] if name in reference.NOT_CALLED else [target]
    for each in (*called, *filter(inspect.isfunction, members.values())):
        assert set(inspect.signature(each).parameters) - {"self"} <= set(re.findall(r"`(\w+)`", each.__doc__))


def test_the_example_runs_and_every_attribute_of_its_result_is_described():
    example, stepping = re.findall(r"```python\n(.*?)```", reference.page(), re.DOTALL)
    exec(example, names := {})
    assert list(names["frame"]) == ["level", "level_std"]
    exec(stepping, later := {"kalmesh": kalmesh})
    assert (later["estimate"].time, later["ahead"].time) == (0.4, 1.0)
    attributes = {name for name in vars(kalmesh.fuse(names["model"], names["sensors"])) if not name.startswith("_")}
    assert attributes <= set(re.findall(r"`(\w+)`", kalmesh.Result.__doc__)) | set(reference.members(kalmesh.Result))
