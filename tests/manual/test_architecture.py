"""What docs/architecture.md promises, beyond the contracts that import-linter holds."""

import ast
import inspect
import subprocess
import sys
from collections import Counter

import pytest

from kalmesh.inputs.time.timeline import Timeline
from kalmesh.loader import examples, load_scenario
from kalmesh.methods import METHODS
from kalmesh.problems.common.method import resolve
from kalmesh.problems.registry import PROBLEMS
from support.commands import REPOSITORY

SOURCE = ("app", "central", "estimation", "inputs", "nodes", "problems", "protocol")
WITHOUT_ROOM = """
import importlib.util, sys
import kalmesh.problems

room = sys.argv[1]
sys.modules[f"kalmesh.problems.{room}"] = None  # any import of it now fails
spec = importlib.util.find_spec("kalmesh.problems.registry")
registry = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
exec(spec.loader.get_source(spec.name).replace(f'    "{room}",\\n', ""), vars(registry))

from kalmesh import cli, methods
from kalmesh.authoring.json_schema import scenario_schema

cli.load([])
scenario_schema()
for method in methods.METHODS.values():
    registry.resolve(method.node), registry.resolve(method.centre), method.assessment_class
print(*methods.METHODS)
"""


def test_no_name_stands_for_two_classes():
    trees = (ast.parse(path.read_bytes()) for folder in SOURCE for path in (REPOSITORY / folder).rglob("*.py"))
    names = Counter(node.name.lstrip("_") for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_every_half_is_offered_what_it_asks_for():
    scenarios, checked = [load_scenario(name) for name in examples()], set()
    for method in METHODS.values():
        for scenario in (each for each in scenarios if method.unmet_need(each) is None):
            offers = method._offers(scenario, scenario.plan(scenario.fusion, Timeline(scenario.clock, 0, 1)))
            for half, own in ((method.node, "node"), (method.centre, None), (method.relay, "name")):
                asked = inspect.signature(resolve(half)).parameters.values() if half else ()
                assert {each.name for each in asked if each.default is each.empty} <= {*offers, own}
            checked.add(method.name)
    assert checked == set(METHODS)


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.room)
def test_a_problem_can_go_with_one_line_of_the_registry(problem):
    done = subprocess.run([sys.executable, "-c", WITHOUT_ROOM, problem.room], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert set(done.stdout.split()) == set(METHODS) - {row.name for row in problem.rows}
