"""Turn a `Model` and its `Sensor`s into a checked scenario."""

import re
import warnings
from collections.abc import Callable, Mapping
from datetime import tzinfo
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..errors import InputError
from ..estimation.record import replace
from ..inputs.errors import Place
from ..inputs.matrices import as_numbers
from ..inputs.scenario import schema
from ..inputs.scenario.sensors.correlations import PROCESS
from ..inputs.scenario.standard import StandardScenario, build_scenario
from ..inputs.tables.recording import Recording
from ..inputs.time.schema import TimeSpec
from ..inputs.time.timeline import Clock
from .arrays import Model, Sensor, Values
from .containers import Labelled, labelled
from .input_times import timed_input
from .labels import Names, arranged, is_default, shown
from .motion import Motion, read_motion
from .readings import read_sensor, width_of
from .rows import SensorRows
from .stacks import StackLayout
from .steps import Span, forecast_of, length_of, time_spec

Correlations: TypeAlias = Mapping[tuple[str, str], Values]


class DateStyle(NamedTuple):
    """How the caller gave dates, so that they can come back likewise."""

    zone: tzinfo | None
    period: Any


def scenario_of(
    model: Model, sensors: Mapping[str, Sensor], correlations: Correlations | None = None, step: Span = None
) -> StandardScenario:
    return convert(model, sensors, correlations, step)[0]


def convert(
    model: Model, sensors: Mapping[str, Sensor], correlations: Correlations | None, step: Span, forecast: Span = None
) -> tuple[StandardScenario, DateStyle, schema.ScenarioSpec]:
    """Check the arrays exactly as the values of a scenario file are checked. Warn of each label that goes unused."""
    pairs, notes = _checked(model, sensors, correlations), list[str]()
    motion = read_motion(model, notes)
    rows = {name: read_sensor(each, Place(keys=("sensors", name)), motion, notes) for name, each in sensors.items()}
    indexed = any(each.times is not None for each in rows.values())
    rows = _on_one_clock(rows, step, notes)
    times = [each.times for each in rows.values() if each.times is not None]
    time = time_spec(
        times, step, model.transition is None and model.next is None, notes, may_vary=model.next is not None
    )
    layout = StackLayout(rows, Clock.of(time, Place(keys=("time",))), forecast_of(forecast, time, times), notes)

    layout.check_motion(motion)
    inputs = motion.keys["input"] if motion.input_times is None else timed_input(motion, layout, indexed)
    rows = {name: layout.sensor(each) for name, each in rows.items()}
    spec = _spec(motion, inputs, rows, time, pairs, notes, layout.correlation)
    scenario = build_scenario(spec, Place(), {name: each.settings for name, each in rows.items()})
    recorded = {
        name: replace(each, data=rows[name].recording(each, scenario.clock)) for name, each in scenario.sensors.items()
    }
    for note in (notes := list(dict.fromkeys(notes))):
        warnings.warn(note, stacklevel=3)
    scenario = replace(scenario, sensors=recorded, notes=(*scenario.notes, *notes))
    periods = {each.period for each in times}
    style = DateStyle(times[0].zone if times else None, periods.pop() if len(periods) == 1 else None)
    return scenario if layout.forecast is None else scenario.with_fusion(forecast=layout.forecast), style, spec


def without_readings(
    model: Model, sensors: Mapping[str, Sensor], correlations: Correlations | None, step: Span
) -> tuple[StandardScenario, list[str]]:
    """As `convert`, for readings that are yet to come. Also name the sensors whose rows must bring their noise."""
    pairs, notes, length = _checked(model, sensors, correlations), list[str](), length_of(step, "step")
    motion, rows = read_motion(model, notes), {}
    for name, each in sensors.items():
        place, noise = Place(keys=("sensors", name)), 1.0 if each.noise is None else each.noise
        blank = np.full((1, width_of(each, motion, place)), np.nan)
        bare = replace(each, readings=blank, noise=noise, times=None, std=None, covariance=None, duplicates=None)
        rows[name] = read_sensor(bare, place, motion, notes)
    uses_dt = callable(model.next) or re.search(r"\bdt\b", f"{model.next} {model.process_noise}")
    is_continuous = model.transition is None and (model.next is None or uses_dt)
    time = TimeSpec(column="time", step=length) if length is not None or is_continuous else None
    inputs, times = motion.keys["input"], motion.input_times
    if times is not None and time and not times.row_numbers:
        place = Place(keys=("model", "input"))
        inputs = Recording(as_numbers(inputs, place, gaps=True), str(place), times.stamps, dates=times.dates)
    elif times is not None:
        inputs = inputs[np.argsort(times.stamps, kind="stable")]
    scenario = build_scenario(_spec(motion, inputs, rows, time, pairs, notes, lambda stack, *_: stack), Place())
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=3)
    return scenario, [name for name, each in sensors.items() if each.noise is None]


def _checked(model: Model, sensors: Mapping[str, Sensor], correlations: Correlations | None) -> Correlations:
    if not isinstance(model, Model):
        raise InputError(f"model should be a kalmesh.Model, not {type(model).__name__}.")
    if not (isinstance(sensors, Mapping) and sensors and all(isinstance(s, Sensor) for s in sensors.values())):
        raise InputError("sensors should map at least one name to a kalmesh.Sensor.")
    pairs = {} if correlations is None else correlations
    if not (isinstance(pairs, Mapping) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs)):
        raise InputError("correlations should map pairs of names, such as ('a', 'b'), to covariances.")
    return pairs


def _spec(
    motion: Motion,
    inputs: Any,
    rows: Mapping[str, SensorRows],
    time: TimeSpec | None,
    pairs: Correlations,
    notes: list[str],
    lay_out: Callable[[Any, tuple[str, str], Place], Any],
) -> schema.ScenarioSpec:
    """`lay_out` puts a correlation that varies on the steps."""
    if motion.input_names is not None:
        from ..inputs.scenario.motion.nonlinear import NamedInputs

        given = inputs if isinstance(inputs, Recording) else as_numbers(inputs, Place(keys=("model", "input")))
        inputs = NamedInputs(motion.input_names, given)
    keys, correlations = motion.keys | {"input": inputs}, []
    prior = schema.PriorSpec(mean=keys.pop("prior_mean"), covariance=keys.pop("prior_covariance"))
    known = {name: each.readings for name, each in rows.items()} | {PROCESS: motion.noises}
    for position, (pair, value) in enumerate(pairs.items()):
        place = Place(keys=("correlations", position, "covariance"))
        first, second = (known.get(name, Names(str(name))) for name in pair)
        numbers = _correlation(value, first, second, place, notes)
        correlations.append(schema.CorrelationSpec(pair, lay_out(numbers, pair, place)))
    return schema.ScenarioSpec(
        model=schema.ModelSpec(prior=prior, **keys),
        sensors={name: schema.SensorSpec(**each.keys) for name, each in rows.items()},
        time=time,
        correlations=tuple(correlations),
    )


def _on_one_clock(rows: dict[str, SensorRows], step: Span, notes: list[str]) -> dict[str, SensorRows]:
    """Either every sensor has times of one kind, or none has any: under pandas' default index, rows are steps."""
    timed = [each.times for each in rows.values() if each.times is not None]
    if all(each.times is None or each.has_default_index for each in rows.values()):
        length = length_of(step, "step")
        if len(timed) == len(rows) and length not in (None, 1):
            if not isinstance(length, str) and not any(each.whole_index for each in timed):
                return rows  # 0.0, 1.0, 2.0 are times
            if not all(each.row_numbers for each in timed):
                notes.append("The index 0, 1, 2, ... was taken to count steps. If it holds times, pass it as `times`.")
        if moved := [name for name, each in rows.items() if not each.is_in_order]:
            notes.append(
                f"The rows of {shown(moved)} were put back in the order of their index 0, 1, 2, ... If their present "
                "order is the one meant, as after sort_values, use reset_index(drop=True) or pass `times`."
            )
        return {name: each.as_steps() for name, each in rows.items()}
    if len(kinds := {each.times.kind if each.times else "no times": name for name, each in rows.items()}) > 1:
        found = ", but ".join(f"{name} has {each}" for each, name in kinds.items())
        raise InputError(f"The sensors' rows cannot be aligned: {found}.")
    return rows


def _correlation(value: Any, first: Names, second: Names, place: Place, notes: list[str]) -> Any:
    given = labelled(value, place)
    if given.values.ndim == 1 and not is_default(given.axes[0]):  # a row, a column or a diagonal
        wide = [each for each in (first, second) if each.choices and len(each.choices[0]) > 1]
        given = Labelled(np.diag(given.values), given.axes * 2) if len(wide) == 2 else given
        first = wide[0] if wide else first
    return arranged(given, place, notes, first, second)
