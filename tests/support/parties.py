"""Scenario files for nodes and centres that run in the test's own process."""

from contextlib import ExitStack, contextmanager

import kalmesh
from support.documents import changed, linear_document, write
from support.systems import BASE_MODEL, BASE_SENSORS

TIMED = {"time": {"column": "t", "step": 1}}


def scenario_file(folder, changes=None, model=BASE_MODEL, sensors=BASE_SENSORS):
    """No sensor has a file. No round closes by its deadline, so that a busy machine makes no row late."""
    document = linear_document(model, sensors) | {"fusion": {"deadline": 100}}
    for sensor in document["sensors"].values():
        del sensor["data"]
    return write(folder, changed(document, changes or {}))


@contextmanager
def nodes_of(scenario, address, names="ab", **options):
    with ExitStack() as stack:
        yield {name: stack.enter_context(kalmesh.Node(scenario, name, connect=address, **options)) for name in names}


def send_step(nodes, step, sensors=BASE_SENSORS, timed=False):
    for name, node in nodes.items():
        node.send(sensors[name].readings[step], step if timed else None)


def next_filtered(centre, step):
    return next(update for update in centre if (update.output, update.step) == ("filtered", step))
