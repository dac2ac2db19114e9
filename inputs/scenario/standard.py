"""The standard scenario: a Gaussian motion model, and a sensor at each node."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import msgspec

from ...estimation.algebra.sequence import Array
from ...estimation.record import cached_property, record
from ..errors import Place, suggest
from ..tables.recording import Recording, from_file, read_recording
from ..tables.spill import is_rising
from ..time.timeline import Clock, Timeline
from .base import Scenario
from .estimator import Estimator
from .links import LinkSpec, build_links
from .motion.building import build_model
from .motion.model import CheckedModel, spread
from .plan import Plan, Round
from .schema import MAX_SENSORS, ScenarioSpec, SensorsSimulateSpec, parse_scenario
from .sensors.correlations import PROCESS, Correlation, build_correlations
from .sensors.observation import estimates_bias
from .sensors.offsets import confounded, offset_names
from .sensors.sensor import CheckedSensor, RowSettings, build_sensor, check_name
from .system import System
from .topology import build_topology

if TYPE_CHECKING:  # most nodes need none of these
    from ...estimation.models.functions import Function
    from .degrees import DegreeColumns
    from .simulator import Simulation
    from .truth import TruthFile

_KEPT_ESTIMATORS = 16


@record
class StandardScenario(Scenario):
    model: CheckedModel
    sensors: dict[str, CheckedSensor]
    simulate: SensorsSimulateSpec | None
    correlations: tuple[Correlation, ...] = ()
    truth_file: TruthFile | None = None
    notes: tuple[str, ...] = ()  # what its user should know, whatever the readings
    links: Mapping[str, LinkSpec] | None = None  # of every node and relay, if they are simulated

    @property
    def states(self) -> tuple[str, ...]:
        return self.model.states

    @cached_property
    def is_nonlinear(self) -> bool:
        """Whether the motion or any sensor is linearised at each step."""
        return self.model.motion is not None or any(each.function for each in self.sensors.values())

    @property
    def functions(self) -> list[Function]:
        motion, found = self.model.motion, [each.function for each in self.sensors.values()]
        found += [motion.function, motion.noise.function if motion.noise else None] if motion else []
        return list(dict.fromkeys(filter(None, found)))

    @property
    def calls_python(self) -> bool:
        """Whether any of its functions is the user's own, and not formulas."""
        return any(each.call for each in self.functions)

    @cached_property
    def degrees(self) -> DegreeColumns | None:
        if self.model.origin is None:
            return None
        from .degrees import DegreeColumns

        return DegreeColumns.of(self.model, self.sensors)

    def recording(self, name: str, file: str | None = None) -> Recording:
        self.check_node(name)
        sensor = self.sensors[name]
        if file is not None:
            sensor = replace(sensor, data=from_file(sensor.data, file))
        if isinstance(sensor.data, Recording):
            return sensor.form.recording(sensor.data)
        if sensor.data is not None:
            place = sensor.place.at("data")
            width, words = sensor.width, sensor.width_in_words
            rows = read_recording(sensor.data, place, self.clock, width, words, True, sensor.labels, sensor.file_turns)
            _warn_if_rows_moved(sensor, rows)
            return sensor.form.recording(rows)
        if self.simulation is None:
            raise sensor.place.error("has no data. Name its file under `data`, or add a `simulate` section.")
        return self.simulation.recording(name)

    @cached_property
    def simulation(self) -> Simulation | None:
        if self.simulate is None:
            return None
        from .simulator import Simulation

        timeline = Timeline(self.clock, self.clock.start, self.simulate.steps)
        return Simulation(self.simulate, timeline, self.model, self.sensors, self.correlations)

    @cached_property
    def truth(self) -> Array | None:
        return None if self.simulation is None else self.simulation.truth

    def truth_on(self, timeline: Timeline) -> Array | None:
        if self.truth_file is not None:
            return self.truth_file.on(timeline)
        return None if self.simulation is None else self.simulation.truth_on(timeline)

    def system(self, plan: Plan) -> System:
        sensors = self._sorted if len(plan.members) == len(self.sensors) else {n: self.sensors[n] for n in plan.members}
        return System(self.model, sensors, self.correlations, plan.timeline)

    @cached_property
    def _sorted(self) -> dict[str, CheckedSensor]:
        return dict(sorted(self.sensors.items()))

    def estimator(self, plan: Plan) -> Estimator:
        if plan.round is None or self.varies:
            return Estimator(self.system(plan), plan)
        # Rounds of one length share their matrices, which a short round would spend most of its time laying out.
        key, kept = (plan.steps, plan.timeline.first > 0, plan.absent, plan.fusion.outputs), self._round_estimators
        if key not in kept:
            if len(kept) == _KEPT_ESTIMATORS:
                del kept[next(iter(kept))]
            kept[key] = Estimator(self.system(plan), replace(plan, round=Round()))
        return kept[key]

    @cached_property
    def _round_estimators(self) -> dict[object, Estimator]:
        return {}

    @cached_property
    def varies(self) -> bool:
        """Whether any matrix or the input differs from step to step."""
        uneven = self.clock.irregular or (self.model.continuous is not None and self.clock.may_follow_calendar)
        return uneven or self.is_nonlinear or self.varies_by_step

    @property
    def varies_by_step(self) -> bool:
        """Whether any is given so."""
        return isinstance(self.model.input, Recording) or any(len(stack) > 1 for stack, _, _ in self._stacks())

    def check_steps(self, timeline: Timeline) -> None:
        """Refuse matrices that are given for another number of steps than a whole run has, or inputs between them."""
        if isinstance(self.model.input, Recording) and not self.model.holds_input:
            self.model.input.moved(timeline)
        self.check_reach(timeline)

    def check_reach(self, timeline: Timeline) -> None:
        """Refuse matrices that are not given for these steps."""
        for stack, place, last_needed in self._stacks():
            if len(stack) > 1:
                spread(stack, timeline, place, last_needed)

    def _stacks(self) -> Iterator[tuple[Array, Place, bool]]:
        for key in ("transition", "noise_gain", "process_noise", "input"):
            if not isinstance(stack := getattr(self.model, key), Recording):
                yield stack, self.model.place.at(key), False
        for sensor in self.sensors.values():
            yield from ((getattr(sensor, key), sensor.place.at(key), True) for key in ("observation", "noise"))
        yield from ((entry.covariance, entry.place.at("covariance"), True) for entry in self.correlations)

    def offers(self, plan: Plan) -> dict[str, object]:
        estimator = self.estimator(plan)  # it works out nothing until it is asked
        return super().offers(plan) | {"system": estimator.system, "estimator": estimator}

    def seen_by(self, name: str) -> Self:
        blind = self._without_readings
        return replace(blind, sensors={**blind.sensors, name: self.sensors[name]}) if name in self.sensors else blind

    @cached_property
    def _without_readings(self) -> Self:
        return replace(self, sensors={name: replace(each, data=None) for name, each in self.sensors.items()})

    def values(self) -> dict[str, Any]:
        simulate = msgspec.to_builtins(self.simulate)
        outages = simulate and simulate.pop("outages")  # apart, as the others' text is in released fingerprints
        values: dict[str, Any] = {"model.states": self.states, "simulate": simulate, "simulate.outages": outages}
        values |= self.model.describe()
        values |= {f"correlations between {entry}": entry.covariance for entry in self.correlations}
        for name, sensor in self.sensors.items():
            values |= {f"sensors.{name}.{key}": value for key, value in sensor.describe().items()}
        return values


def from_document(document: Any, place: Place) -> StandardScenario:
    return build_scenario(parse_scenario(document, place), place)


def build_scenario(spec: ScenarioSpec, place: Place, rows: Mapping[str, RowSettings] = {}) -> StandardScenario:
    """`rows` is for sensors whose readings are held in arrays, and so have no `data` to say it."""
    clock = Clock.of(spec.time, place.at("time"))
    model = build_model(spec.model, place.at("model"), clock, ())
    if clock.irregular and spec.simulate:
        raise place.at("time").error("needs the key step, as a simulation has evenly spaced steps.")
    if clock.irregular and model.motion and not model.motion.has_rates and not _follows_dt(model):
        raise place.at("model", "next").error(
            "never uses dt, but without time.step the steps are irregular. Use dt, or set the step."
        )
    if (
        clock.irregular
        and not (model.continuous or model.motion)
        and len(model.transition) == len(model.process_noise) == 1
    ):
        raise place.at("model", "transition").error(
            "is for steps of one length, but without time.step they are irregular. Set the step, or give the model "
            "in continuous time, by its kind or its drift."
        )
    if spec.truth and spec.simulate:
        raise place.at("truth").error("cannot be used together with `simulate`, which draws its own.")
    sensors: dict[str, CheckedSensor] = {}
    offsets: dict[str, list[str]] = {}
    for name, sensor_spec in spec.sensors.items():
        where = place.at("sensors", name)
        if sensor_spec.data and spec.simulate:
            raise where.at("data").error("cannot be used together with `simulate`. Remove one of them.")
        if sensor_spec.count and not spec.simulate:
            raise where.at("count").error("is for simulated sensors, but there is no `simulate` section.")
        sensor = build_sensor(sensor_spec, where, model, rows.get(name, RowSettings.of(sensor_spec.data)))
        for each in [f"{name}-{i + 1}" for i in range(sensor_spec.count)] if sensor_spec.count else [name]:
            check_name(each, where)
            if each in sensors:
                raise where.error(f"makes a second sensor called {each}.")
            sensors[each] = sensor
            if estimates_bias(sensor_spec):
                offsets[each] = offset_names(each, sensor)
        if len(sensors) > MAX_SENSORS:
            raise where.error(f"takes the number of sensors past the limit of {MAX_SENSORS:,}.")
    if offsets:
        model = build_model(spec.model, place.at("model"), clock, [each for own in offsets.values() for each in own])
        own = {name: tuple(map(model.states.index, names)) for name, names in offsets.items()}
        sensors = {name: each.with_offsets(len(model.states), own.get(name, ())) for name, each in sensors.items()}
    for name, spans in ((spec.simulate and spec.simulate.outages) or {}).items():
        where = place.at("simulate", "outages", name)
        if name not in sensors:
            raise where.error(f"is no sensor. {suggest(name, sensors)}")
        if any(first >= stop for first, stop in spans):
            raise where.error("should list pairs of a first step and a later one, at which the readings come back.")
    topology = build_topology(spec.topology, sensors, place.at("topology"))
    correlations = build_correlations(spec.correlations, place.at("correlations"), model, sensors)
    for entry in correlations:
        if entry.first == PROCESS and model.motion is not None:
            raise entry.place.error("needs a model with a transition. A nonlinear one's noise must be independent.")
        if entry.first == PROCESS and model.continuous is not None:
            raise entry.place.error("needs a model with a transition: w has no one covariance in continuous time.")
        for name in (entry.first, entry.second):
            if name != PROCESS and (reason := sensors[name].needs_centre):
                raise entry.place.error(f"cannot name {name}, which {reason}. Its noise must be independent.")
    truth = None
    if spec.truth is not None:
        from .truth import TruthFile

        truth = TruthFile.of(spec.truth, place.at("truth"), clock, model)
    notes = _offset_notes(model, sensors) if offsets else ()
    links = build_links(spec.links, topology, place.at("links")) if spec.links else None
    parts = (topology, model, sensors, spec.simulate, correlations, truth, notes, links)
    scenario = StandardScenario(place, clock, spec.fusion, *parts)
    _ = scenario.degrees  # it checks that the plane has its two states
    return replace(scenario, notes=(*notes, *_unused_inputs(scenario))) if model.input_names else scenario


def _follows_dt(model: CheckedModel) -> bool:
    assert model.motion
    function, noise, dt = model.motion.function, model.motion.noise, range(len(model.states) + 1, len(model.states) + 2)
    by_step = len(model.process_noise) > 1 or function.call is not None
    return by_step or function.uses(dt) or bool(noise and noise.function.uses(dt))


def _unused_inputs(scenario: StandardScenario) -> list[str]:
    model, notes = scenario.model, []
    for name in model.input_names:
        position = model.scope.position_of_input(name)
        if not any(function.uses(range(position, position + 1)) for function in scenario.functions):
            notes.append(f"The input {name} is not used: no formula names it, and none is added by itself.")
            warnings.warn(notes[-1], stacklevel=2)
    return notes


def _offset_notes(model: CheckedModel, sensors: Mapping[str, CheckedSensor]) -> tuple[str, ...]:
    names, states, by_the_prior = confounded(model, sensors)
    if not names:
        return ()
    complaint = (
        f"cannot be told from the state: a change in {', '.join(states[:5])} reads the same as one in the "
        f"{'offsets' if names[1:] else 'offset'} of {', '.join(names[:5])}{' and others' if names[5:] else ''}."
    )
    remedy = "Give one sensor a known bias, or none, and the others are measured against it."
    if not by_the_prior:
        raise sensors[names[0]].place.at("bias").error(f"{complaint} {remedy}")
    note = f"The bias {complaint} Only the prior sets them apart, however many readings come. {remedy}"
    warnings.warn(note, stacklevel=2)
    return (note,)


def _warn_if_rows_moved(sensor: CheckedSensor, rows: Recording) -> None:
    for key in ("observation", "noise"):
        if len(getattr(sensor, key)) > 1 and rows.columns.lines is not None and not is_rising(rows.columns.lines):
            warnings.warn(
                f"{sensor.place.at(key)} has a matrix for each step, in the order of time, but the rows of "
                f"{rows.source} are in another order. If the matrices go with those rows, sort both.",
                stacklevel=2,
            )
