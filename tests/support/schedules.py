"""One seeded run of many rounds through a faulty network, checked against the oracle.

The seed picks the method, the settings, recorded or live, even or irregular times, relays, and who dies for good.
"""

import random
from dataclasses import replace
from functools import cache, partial
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from kalmesh import Model, Sensor
from kalmesh.api.conversion import scenario_of
from kalmesh.inputs.errors import Place
from kalmesh.inputs.scenario.topology import TopologySpec, build_topology
from kalmesh.launch.centre_party import centre_party
from kalmesh.launch.parties import UNCHECKED, node_party, relay_party, role_of
from kalmesh.methods import settle_method
from kalmesh.protocol.transport.memory import ADDRESS
from support.faults import FaultyNetwork, state_in_memory
from support.live import Collector, live_centre, live_node
from support.oracle import assert_exact, condition
from support.systems import EXACT_METHODS

TIMEOUT = 300
READS = {"a": [[1.0, 0]], "b": [[1.0, 0], [0, 1]], "c": [[0.5, 1]]}
TREES = [{"r": ["a", "b"]}, {"r": ["a", "q"], "q": ["b"]}]
PRIOR = {"prior_mean": np.array([1.0, -1]), "prior_covariance": np.eye(2) * 4}


@cache
def _scenario(method, irregular, tree, settings):
    """Its sensors hold no readings yet."""
    sensors = {name: Sensor(H, np.eye(len(H)), np.zeros((2, len(H))), times=[0.0, 1]) for name, H in READS.items()}
    if method == "information":  # as formulas, so that these two need the predictions
        for name, measures in {"b": {"p": "x0", "q": "x1"}, "c": "x0 / 2 + x1"}.items():
            sensors[name] = replace(sensors[name], observation=None, measures=measures)
    model = Model(drift=[[0, 1], [0, 0]], process_noise=np.diag([0, 1.0]), input=[0, 0.5], **PRIOR)
    scenario = scenario_of(model, sensors, step=None if irregular else 1).with_fusion(**dict(settings))
    relays = TopologySpec(relays={} if tree is None else TREES[tree])
    return settle_method(replace(scenario, topology=build_topology(relays, sensors, Place())), method)


def _optimum(times, readings, lag):
    """A body under a constant and a random force, from the textbook's matrices for each interval."""
    intervals = [*np.diff(times), 1]
    model = Model(
        np.array([[[1, t], [0, 1]] for t in intervals]),
        np.array([[[t**3 / 3, t**2 / 2], [t**2 / 2, t]] for t in intervals]),
        input=np.array([[t**2 / 4, t / 2] for t in intervals]),
        **PRIOR,
    )

    def given(steps):
        return condition(
            model, {name: Sensor(READS[name], np.eye(y.shape[1]), y[:steps]) for name, y in readings.items()}
        )

    whole = given(len(times))
    for k in range(0 if lag is None else len(times) - lag - 1):
        lagged = given(k + lag + 1).smoothed
        whole.smoothed.mean[k], whole.smoothed.covariance[k] = lagged.mean[k], lagged.covariance[k]
    return whole


class Schedule:
    def __init__(self, seed):
        self.seed, self.draw = seed, random.Random(seed)
        draw, numbers = self.draw, np.random.default_rng(seed)
        method, self.irregular = EXACT_METHODS[seed % 6], draw.random() < 0.3
        self.live = seed // 6 % 2 == 0
        settings = {
            "round": draw.choice([1, 1, 2, 3] if self.live else [1, 2, 3]),
            "covariances": draw.choice(["send", "derive"]),
            "lag": draw.choice([None, None, 0, 2]) if method in ("raw", "shares") else None,
            "window": draw.choice([3, 1000, 1000]),
        }
        if seed // 36 % 3 == 2:  # some of the schedules of raw and shares go to their relatives
            method, settings["loss"] = "compressed" if method == "raw" else method, 0.0
            settings |= {"covariances": "sum"} if method == "shares" and not self.live else {}
        if seed // 36 % 3 == 1 and method in ("filter-central", "shares"):
            method, settings["feedback"] = "information", draw.random() < 0.7
        tree = draw.choice([None, 0, 1]) if method in ("shares", "information") else None
        self.scenario = _scenario(method, self.irregular, tree, tuple(settings.items()))
        steps = draw.randint(8, 12)
        self.times = np.cumsum(numbers.integers(1, 5, steps)) / 4 - 2 if self.irregular else np.arange(steps) + 5.0
        self.readings = {name: numbers.normal(size=(steps, len(H))) for name, H in READS.items()}
        self.rows = {name: [k for k in range(steps) if draw.random() < 0.8] or [0] for name in READS}
        self.readings["b"][numbers.random(steps) < 0.3, 0] = np.nan
        self.doomed = ([draw.choice("bc")], draw.randrange(150)) if draw.random() < 0.3 else None
        self.sink = Collector()

    def run(self):
        """Return what happened, once the result is known to be the optimum for the rows that it claims."""
        makers = {name: self._maker(name) for name in ("centre", *self.scenario.topology.parents)}
        network = FaultyNetwork(makers, self.seed, restarts=self.draw.choice([2, 5]), doomed=self.doomed)
        network.delays, network.crashes = self.draw.choice([0, 0.05, 0.2]), network.crashes / 6
        # Short blocks and no pause between checkpoints, so that a dozen steps go through all that a long run does.
        with (
            patch("kalmesh.central.rounds.window.BLOCK_STEPS", 2),
            patch("kalmesh.central.rounds.recorded._SAVE_EVERY", 0),
            patch("kalmesh.central.live.early_rounds.ALIKE_ROUNDS", self.seed // 12 % 3),
        ):
            outcome = network.run()["centre"].result
        dead = set(self.doomed[0] if self.doomed else ())
        assert set(outcome.lost) <= dead
        used = (
            self._used_live(outcome.fused.figures["live"], dead)
            if self.live
            else {n: self.rows[n] for n in outcome.plan.members}
        )
        steps = np.searchsorted(self.times, outcome.plan.timeline.times)
        assert (self.times[steps] == outcome.plan.timeline.times).all()
        assert {k for rows in used.values() for k in rows} <= set(steps)
        readings = {
            name: np.where(np.isin(steps, rows)[:, None], self.readings[name][steps], np.nan)
            for name, rows in used.items()
        }
        result = (
            self.sink if self.live or "round" in outcome.fused.figures else SimpleNamespace(**outcome.fused.estimates)
        )
        assert_exact(result, _optimum(self.times[steps], readings, self.scenario.fusion.lag))
        late = sum(each["late"] for each in outcome.fused.figures["live"]["nodes"].values()) if self.live else 0
        return {"faults": network.faults, "late": late, "lost": len(outcome.lost)}

    def _used_live(self, figures, dead):
        """No row may be missing without a word, and none of a working node at all unless the window is short."""
        used = {}
        for name, node in figures["nodes"].items():
            dropped = [(float(each["time"]), each["why"]) for each in figures["dropped"] if each["node"] == name]
            last = float(node["last_time"] or "-inf")
            used[name] = [k for k in self.rows[name] if self.times[k] <= last and self.times[k] not in dict(dropped)]
            assert node["on_time"] + node["late"] == len(used[name])
            allowed = {"too_late"} if self.scenario.fusion.window == 3 else set()
            assert {why for _, why in dropped} <= allowed | ({"unsent"} if name in dead else set())
            assert name in dead or len(used[name]) + len(dropped) == len(self.rows[name])
        return used

    def _maker(self, name):
        scenario, state = self.scenario, state_in_memory()
        if name == "centre" and self.live:
            return partial(live_centre, scenario, self.sink, state, TIMEOUT)
        if name == "centre":
            return partial(centre_party, scenario, TIMEOUT, 1, state, sink=self.sink)
        role = role_of(scenario, name, UNCHECKED, ADDRESS, TIMEOUT)
        if name in scenario.topology.relays:
            return partial(relay_party, scenario, role, state)
        state, rows = self.draw.choice([state, None]), self.rows[name]  # a node can also do without
        if self.live:
            start, pace = self.draw.choice([0, 0, 6]), self.draw.choice([0, 1, 1])
            script = [(start + pace * k, self.times[k].item(), self.readings[name][k].tolist()) for k in rows]
            return partial(live_node, scenario, name, script, state, TIMEOUT)
        recording = replace(scenario.recording(name), values=self.readings[name][rows], times=self.times[rows])
        return partial(node_party, scenario, role, recording, state=state)


def survive(seed):
    try:
        return Schedule(seed).run()
    except Exception as error:
        error.add_note(f"in the fault schedule with seed {seed}")
        raise
