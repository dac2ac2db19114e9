"""Backlogs, clocks that leap, and silence in a live run: no row is lost or left out without a word."""

from dataclasses import replace

import numpy as np
import pytest

from kalmesh import InputError, Sensor
from kalmesh.api.conversion import scenario_of
from kalmesh.inputs.time.timeline import Clock
from kalmesh.methods import settle_method
from kalmesh.protocol.transport.memory import MemoryNetwork
from support.faults import state_in_memory
from support.live import Collector, live_centre, live_node
from support.oracle import assert_exact, condition
from support.systems import BASE_MODEL, BASE_SENSORS

DAY = 86_400


@pytest.fixture(params=["raw", "smoother-distributed"])
def timed(request):
    def make(**fusion):
        scenario = settle_method(scenario_of(BASE_MODEL, BASE_SENSORS).with_fusion(**fusion), request.param)
        return replace(scenario, clock=Clock("t"))

    return make


def readings(steps, seed):
    return np.random.default_rng(seed).normal(size=steps)


def script(values, second=lambda k: k, time=lambda k: k):
    return [(second(k), time(k), [value]) for k, value in enumerate(values.tolist())]


class Run:
    def __init__(self, scenario, scripts, endless=False, state=None):
        self.sink, self.scenario, self.state = Collector(), scenario, state
        self.nodes = {name: live_node(scenario, name, rows, endless=endless) for name, rows in scripts.items()}
        self.network, self.said = MemoryNetwork(self.nodes.values()), {}
        for party in self.nodes.values():
            party.endpoint.on_notice = self.said.setdefault(party.name, []).append
        self.start_centre()

    def start_centre(self):
        self.network.parties["centre"] = self.centre = live_centre(self.scenario, self.sink, self.state)
        self.centre.endpoint.on_notice = self.said.setdefault("centre", []).append

    def until(self, reached):
        while not reached():
            self.network.turn()

    def finish(self):
        self.until(lambda: self.centre.finished)
        return self.centre.result.fused.figures["live"]


def assert_filtered(sink, a, b):
    """Against the scalar Kalman filter of the base model, written out."""
    means, mean, variance = [], 0.0, 1.0
    for row in zip(a.tolist(), b.tolist(), strict=True):
        for y, noise in zip(row, (1, 2), strict=True):
            if y == y:
                gain = variance / (variance + noise)
                mean, variance = mean + gain * (y - mean), (1 - gain) * variance
        means.append(mean)
        variance += 1
    np.testing.assert_allclose(sink.filtered.mean[:, 0], means, rtol=0, atol=1e-9)


def backlogs(timed, steps, window, **options):
    """Node a has all its rows at once. Those of b come from 4 s on, 2,000 in each second."""
    a, b = readings(steps, 0), readings(steps, 1)
    scripts = {"a": script(a, lambda k: 0), "b": script(b, lambda k: 4 + k // 2000)}
    return Run(timed(outputs=["filtered"], window=window), scripts, **options), a, b


@pytest.mark.parametrize(("window", "steps"), [(100, 15_000), (10_000, 30_000)])
def test_a_node_with_a_backlog_holds_the_others_back_and_loses_no_row(timed, window, steps):
    run, a, b = backlogs(timed, steps, window)
    assert run.finish()["dropped"] == []
    assert_filtered(run.sink, a, b)


@pytest.mark.parametrize(("window", "steps"), [(100, 15_000), (10_000, 30_000)])
def test_backlogs_lose_no_row_when_the_nodes_call_a_restarted_centre_at_different_times(timed, window, steps):
    run, a, b = backlogs(timed, steps, window, state=state_in_memory())
    run.until(lambda: run.centre.endpoint.now >= 6)
    run.start_centre()
    run.network.dial("a", "centre")  # b calls again only when it has missed three beats
    assert run.finish()["dropped"] == []
    assert_filtered(run.sink, a, b)


def test_a_node_whose_sensor_has_stalled_holds_nobody_back_for_long(timed):
    a = readings(30_000, 0)
    run = Run(timed(outputs=["filtered"]), {"a": script(a, lambda k: 0), "b": [(0, 0, [1.0]), (40, 29_999, [1.0])]})
    run.until(lambda: run.centre.endpoint.now >= 20)
    assert len(run.sink.filtered.mean) == 30_000


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize("ahead", [10_050, DAY, 1000 * DAY])
def test_rows_from_one_clock_that_leaps_and_comes_back_are_the_only_ones_dropped(timed, count, ahead):
    a, b, wrong = readings(60, 0), readings(60, 1), range(5, 5 + count)
    run = Run(timed(), {"a": script(a, time=lambda k: k + ahead * (k in wrong)), "b": script(b)})
    live = run.finish()
    a[wrong] = np.nan
    assert_exact(run.sink, condition(BASE_MODEL, {"a": Sensor(1, 1, a), "b": Sensor(1, 2, b)}))
    assert (live["nodes"]["a"]["far_ahead"], len(live["dropped"])) == (count, count)


def test_a_clock_that_stays_ahead_costs_the_other_node_no_row(timed):
    a, b = readings(6000, 0), readings(6000, 1)
    paced = {"second": lambda k: k // 100}
    scripts = {"a": script(a, time=lambda k: k + 3600 * (k >= 10), **paced), "b": script(b, **paced)}
    run = Run(timed(outputs=["filtered"], window=100), scripts)
    assert run.finish()["dropped"] == []
    nothing = np.full(3600, np.nan)
    assert_filtered(run.sink, np.insert(a, 10, nothing), np.append(b, nothing))


@pytest.mark.parametrize("wrong", [range(15_998, 16_000), range(10, 13_000)], ids=["last rows", "for long"])
def test_rows_too_far_ahead_ever_to_be_used_are_dropped_and_the_run_goes_on(timed, wrong):
    a, b, paced = readings(16_000, 0), readings(16_000, 1), {"second": lambda k: k // 500}
    scripts = {"a": script(a, time=lambda k: k + 10**9 * (k in wrong), **paced), "b": script(b, **paced)}
    run = Run(timed(outputs=["filtered"]), scripts)
    assert run.finish()["nodes"]["a"]["far_ahead"] == len(wrong)
    a[wrong] = np.nan
    assert_filtered(run.sink, a, b)


def test_rows_past_the_limit_on_empty_steps_wait_while_a_backlog_may_fill_the_gap(timed, monkeypatch):
    monkeypatch.setattr("kalmesh.inputs.time.timeline._MOSTLY_EMPTY", (1000, 2))
    a, b = readings(30_040, 0), readings(30_040, 1)
    scripts = {"a": script(a, lambda k: 1)[30_000:], "b": script(b, lambda k: k // 2000)}
    run = Run(timed(outputs=["filtered"]), scripts)
    assert run.finish()["dropped"] == []
    a[:30_000] = np.nan
    assert_filtered(run.sink, a, b)


def test_a_late_row_after_a_real_gap_is_no_sign_that_the_clock_came_back(timed):
    times = [0, 1, 2, 4, *range(20_000, 20_010), 3, *range(20_010, 20_030)]
    run = Run(timed(outputs=["filtered"]), {"a": [(0, time, [1.0]) for time in times], "b": [(0, 0, [1.0])]})
    assert run.finish()["dropped"] == []


def test_a_leap_of_all_clocks_is_followed(timed):
    a, b = readings(30, 0), readings(30, 1)
    scripts = {name: script(y, time=lambda k: k + 20_000 * (k >= 10)) for name, y in {"a": a, "b": b}.items()}
    run = Run(timed(outputs=["filtered"]), scripts)
    assert run.finish()["dropped"] == []
    assert_filtered(run.sink, *(np.insert(y, 10, np.full(20_000, np.nan)) for y in (a, b)))


@pytest.mark.parametrize("rows_after", [2, 9000])
def test_a_long_gap_at_one_node_is_no_leap_once_the_other_has_crossed_it(timed, rows_after):
    a, b = readings(31_000, 0), readings(31_000, 1)
    a[5:21_000] = a[21_000 + rows_after :] = np.nan
    scripts = {
        "a": [row for row in script(a, lambda k: 0) if row[2][0] == row[2][0]],
        "b": script(b, lambda k: k // 2000),
    }
    run = Run(timed(outputs=["filtered"]), scripts)
    assert run.finish()["dropped"] == []
    assert_filtered(run.sink, a, b)


def test_a_clock_that_is_set_from_1970_ends_the_run_as_it_would_a_recorded_one(timed):
    today = 20_000 * DAY
    scripts = {
        "a": script(readings(30, 0), time=lambda k: k + today * (k >= 3)),
        "b": script(readings(30, 1), lambda k: k + 1, lambda k: k + today),
    }
    run = Run(timed(), scripts)
    with pytest.raises(InputError, match=f"leap from 2 to {today} .* past the limit"):
        run.finish()
    assert len(run.sink.filtered.mean) == 3


def test_the_first_dropped_row_of_each_cause_is_said_at_once_on_both_sides(timed):
    a = [(0, 0, [1.0]), (1, 0, [1.0]), (1, 0, [1.0]), (2, 0.5, [1.0]), (3, 1, [1e200]), (50, 2, [3.0])]
    run = Run(timed(), {"a": a, "b": script(readings(3, 1))})
    run.until(lambda: run.centre.endpoint.now >= 4)
    assert run.said["a"] == run.said["centre"]
    assert run.said["b"] == []
    causes = ["at 0, and will count any more. It is the second", "at 0.5, and", "beyond 1e100"]
    assert [cause in text for cause, text in zip(causes, run.said["a"], strict=True)] == [True] * 3


@pytest.mark.parametrize("cut", [False, True])
def test_a_run_that_ends_because_all_fell_silent_is_marked_as_cut_short(timed, cut):
    run = Run(timed(), {name: script(readings(3, 0)) for name in "ab"}, endless=cut)
    if cut:
        run.until(lambda: run.centre.endpoint.now >= 5)
        run.network.parties, run.network.connections = {"centre": run.centre}, {}
    assert run.finish()["cut_short"] is cut
    assert any("cut short" in text for text in run.said["centre"]) is cut
