"""What status.json says of a live run, on the network in memory."""

import json
from contextlib import closing

import pytest

from kalmesh.launch.parties import UNCHECKED, relay_party, role_of
from kalmesh.live.sink import LiveFiles
from kalmesh.live.status import Status
from kalmesh.loader import load_scenario
from kalmesh.protocol.transport.memory import ADDRESS, MemoryNetwork
from support.live import live_centre, live_node

MODEL = {"drift": 0, "process_noise": 1, "prior": {"mean": 0, "covariance": 1}}


class WatchedRun(MemoryNetwork):
    """Each node reads every so many seconds, and its readings are that period. No frame reaches or leaves `cut`."""

    def __init__(self, folder, periods, first=None, **sections):
        sensors = {
            name: {"observation": 1, "noise": 1, "data": {"file": "x.csv", "columns": ["y"]}} for name in periods
        }
        document = {"version": 1, "model": MODEL, "sensors": sensors, "time": {"column": "t", "step": 1}}
        document |= {"fusion": {"method": "smoother-distributed"}} | sections
        (folder / "run.yaml").write_text(json.dumps(document))
        scenario = load_scenario(folder / "run.yaml")
        self.sink, self.cut = LiveFiles(scenario, folder, None, None), set()
        parties = [centre := live_centre(scenario, self.sink, timeout=600)]
        for name in scenario.topology.relays:
            parties.append(relay_party(scenario, role_of(scenario, name, UNCHECKED, ADDRESS, 600), None))
        for name, period in periods.items():
            rows = [
                (second, float(second), [float(period)]) for second in range((first or {}).get(name, 0), 100, period)
            ]
            parties.append(live_node(scenario, name, rows, timeout=600, endless=True))
        self._status, self._endpoint = Status(scenario, centre.endpoint), centre.endpoint
        super().__init__(parties)

    def send(self, packet):
        if not self.cut & set(packet.connection[:2]):
            super().send(packet)

    def pass_time(self, seconds):
        self.snapshot = self._status.describe(self.sink, self.sink.centre, {})
        super().pass_time(seconds)

    def after(self, seconds, chosen=None):
        end = self._endpoint.now + seconds
        while self._endpoint.now < end:
            self.turn()
        return {node["name"]: node for node in self.snapshot(chosen)["nodes"]}

    def troubles_after(self, seconds):
        return {name: node["state"] for name, node in self.after(seconds).items() if node["state"] != "connected"}

    def close(self):
        self.sink.close()


@pytest.mark.parametrize("time", [{"column": "t", "step": 1}, {"column": "t"}])
def test_a_node_with_few_readings_is_well_and_one_that_is_cut_off_is_late_then_lost_then_back(time, tmp_path):
    with closing(WatchedRun(tmp_path, {"a": 1, "b": 1, "rare": 6}, time=time)) as run:
        run.after(7)
        assert not any(run.troubles_after(1) for _ in range(12))
        run.cut.add("b")
        assert run.troubles_after(10) == {"b": "behind"}
        assert run.troubles_after(8) == {"b": "lost"}
        run.cut.clear()
        assert run.troubles_after(22) == {}


def test_a_relay_that_is_cut_off_shows_it_at_any_depth(tmp_path):
    sections = {"topology": {"relays": {"low": ["a"], "top": ["low", "b"]}}, "fusion": {"method": "shares"}}
    with closing(WatchedRun(tmp_path, dict.fromkeys("abc", 1), **sections)) as run:
        assert run.troubles_after(3) == {}
        run.cut.add("low")
        assert run.troubles_after(5) == {"a": "behind", "low": "behind"}
        run.cut.add("top")
        assert run.troubles_after(18) == dict.fromkeys(("a", "b", "low", "top"), "lost")


def test_the_own_estimates_of_a_node_past_the_sixth_come_on_request(tmp_path):
    with closing(WatchedRun(tmp_path, dict.fromkeys("abcdefgh", 1))) as run:
        assert [name for name, node in run.after(3).items() if node["own"]] == [*"abcdef"]
        own = run.after(0, chosen="h")["h"]["own"]
        assert (own["steps"][:2], own["mean"][:2]) == ([0, 1], [[pytest.approx(0.5)], [pytest.approx(0.8)]])


def test_what_is_undetermined_has_no_estimate(tmp_path):
    data = {"observation": 1, "noise": 1, "data": {"file": "x.csv", "columns": ["y"]}}
    sensors = {"a": data, "b": data | {"bias": "estimate"}}
    with closing(WatchedRun(tmp_path, {"a": 1, "b": 2}, sensors=sensors, first={"b": 4})) as run:
        nodes, status = run.after(12), run.snapshot(None)
    assert [offset is None for _, offset in status["mean"][:6]] == [True] * 4 + [False] * 2
    assert {offset for _, offset in nodes["a"]["own"]["mean"]} == {None}
    assert None not in nodes["b"]["own"]["mean"][-1]
