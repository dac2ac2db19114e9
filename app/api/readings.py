"""A `Sensor` as the keys of a scenario and its rows, with labelled columns in the order of what it reads."""

from collections.abc import Mapping
from dataclasses import replace
from types import NoneType
from typing import Any, cast

import numpy as np

from ..estimation.algebra.sequence import Array
from ..inputs.errors import Place, suggest
from ..inputs.matrices import as_numbers, is_plain
from ..inputs.scenario.schema import SENSOR_PARTS
from ..inputs.tables.labels import COMPASS
from .arrays import Sensor
from .containers import Labelled, labelled, may_have_labels, series_name
from .labels import Names, arranged, is_default, loosely, order_of, shown, taken
from .motion import Motion, name_list
from .rows import STACKS, SensorRows
from .tables import TimedValues, matched, read_table

_HELD_APART = ("readings", "times", "std", "covariance", "duplicates", "jacobian")
_UNNAMED = Names("the sensor's readings")
_DUPLICATES = ("first", "last", "mean", "all")


def read_sensor(sensor: Sensor, place: Place, motion: Motion, notes: list[str]) -> SensorRows:
    keys = {key: value for key, value in vars(sensor).items() if key not in _HELD_APART}
    if _is_bare(sensor):
        values = as_numbers(sensor.readings, place.at("readings"), gaps=True)
        return SensorRows(place, keys, _UNNAMED, values, None, len(values), True)
    keys["reads"] = name_list(sensor.reads, place, "reads")
    if sensor.readings is None:
        raise place.error("needs readings.")
    if not (sensor.duplicates is None or (isinstance(sensor.duplicates, str) and sensor.duplicates in _DUPLICATES)):
        hint = suggest(str(sensor.duplicates), _DUPLICATES)
        raise place.at("duplicates").error(f"cannot be {sensor.duplicates!r}. {hint}")
    places = {key: place.at(key) for key in STACKS if keys[key] is not None}
    given = {key: labelled(keys[key], where) for key, where in places.items()}
    if "observation" in given:
        given["observation"] = _by_state(given["observation"], places["observation"], motion, notes)
    width, names = _what_is_read(keys, given.get("observation"))
    of_readings, of_times = place.at("readings"), place.at("times")
    table = read_table(sensor.readings, of_readings, notes, width, names or (), sensor.times, of_times)
    if table.values.ndim == 0:
        raise of_readings.error(f"has shape (), but needs (steps, {width or 'm'}), with a row for each step.")
    if table.values.shape[1:] in ((), (1,)) and (each_row := _one_for_each_row(given, table, place, notes)):
        given |= each_row
        names = None if "observation" in each_row else names
    order, readings = _match_columns(table, sensor, names, given.get("observation"), motion, of_readings, notes)
    if sensor.kind == "lat-lon":  # its noise and its bias are in metres
        readings = replace(readings, choices=(*readings.choices, *COMPASS))
    if sensor.measures is not None or sensor.jacobian is not None:
        from .functions import as_written

        count = table.values.shape[-1] if table.values.ndim > 1 else 1
        labels = readings.choices[0] if readings.choices else [f"reading {i + 1}" for i in range(count)]
        keys["measures"] = as_written(sensor.measures, sensor.jacobian, place.at("measures"), tuple(map(str, labels)))

    if "observation" in given:
        keys["observation"] = _along_rows(given["observation"], table, places["observation"], notes).values
    if "noise" in given:
        noise = _along_rows(given["noise"], table, places["noise"], notes)
        keys["noise"] = arranged(noise, places["noise"], notes, readings, readings)
    for key, axes in (("bias", [readings]), ("transformation", [motion.states, readings])):
        if may_have_labels(keys[key]):
            keys[key] = arranged(keys[key], place.at(key), notes, *axes)
    if may_have_labels(sensor.position) and sensor.kind == "time-difference":
        coordinates = Names("the coordinates", (keys["reads"] or motion.axes,))
        keys["position"] = arranged(sensor.position, place.at("position"), notes, coordinates)
    elif may_have_labels(sensor.position):
        keys["position"] = _position(sensor.position, keys["reads"] or motion.axes, place.at("position"), notes)

    values = as_numbers(taken(table.values, order, -1), of_readings, gaps=True)
    own = {
        key: _own_noise(value, table, order, readings, place.at(key), notes)
        for key in ("std", "covariance")
        if (value := getattr(sensor, key)) is not None
    }
    times, by_index = table.any_times(of_times), table.times is None
    return SensorRows(
        place, keys, readings, values, times, len(values), by_index, sensor.duplicates, table.index, **own
    ).checked()


def _is_bare(sensor: Sensor) -> bool:
    """Whether it is three plain matrices and no more, so that there is nothing to match or to arrange."""
    for matrix in (sensor.observation, sensor.noise, sensor.readings):
        if not (is_plain(matrix) and cast(Array, matrix).ndim == 2):
            return False
    others = [*map(type, vars(sensor).values())]
    return others.count(NoneType) == len(others) - 4 and isinstance(sensor.kind, str) and sensor.kind == "linear"


def width_of(sensor: Sensor, motion: Motion, place: Place) -> int:
    """Return how many readings a row has, without any row to show it. A Python function is asked."""
    keys = vars(sensor) | {"reads": name_list(sensor.reads, place, "reads")}
    observation = None if sensor.observation is None else labelled(sensor.observation, place.at("observation"))
    if width := _what_is_read(keys, observation)[0]:
        return width
    if sensor.kind == "time-difference" and sensor.position is not None:
        return max(len(np.atleast_2d(labelled(sensor.position, place.at("position")).values)) - 1, 1)
    if not callable(sensor.measures):
        return 1  # the checks of the scenario name the fault
    if sensor.noise is not None and (noise := labelled(sensor.noise, place.at("noise")).values).ndim:
        return int(noise.shape[-1])
    from .functions import as_written

    mean = np.broadcast_to(np.ravel(motion.keys["prior_mean"]), len(motion.states.choices[0])).astype(float)
    with np.errstate(all="ignore"):
        return int(np.size(as_written(sensor.measures, None, place.at("measures")).call(mean, 0.0, 1.0)))


def _match_columns(
    table: TimedValues,
    sensor: Sensor,
    names: list[Any] | None,
    observation: Labelled | None,
    motion: Motion,
    place: Place,
    notes: list[str],
) -> tuple[list[int] | None, Names]:
    """Return the order in which to take the columns, and the names by which other arguments may then call them."""
    name, order = series_name(sensor.readings), None
    labels = [name] if table.values.ndim == 1 and name not in (None, "") else table.columns
    if labels is not None:
        if names is None and observation is not None:
            names = _selected(observation.values, labels, motion)
        if table.values.ndim == 2 and names is not None:
            order = order_of(labels, Names("what it reads", (names,)), place, notes)
        elif table.values.ndim == 2 and observation is not None and _rows_differ(observation.values):
            order_of(labels, Names("the rows of its observation"), place, notes)
        labels = list(labels) if order is None else [labels[i] for i in order]
        if sensor.kind == "linear" and sensor.measures is None:
            _note_other_states(labels, names, observation, motion, place, notes)
    return order, Names("the sensor's readings", tuple(each for each in (names, labels) if each is not None))


def _by_state(observation: Labelled, place: Place, motion: Motion, notes: list[str]) -> Labelled:
    if not observation.axes or observation.axes[-1] is None:
        return observation
    order = order_of(observation.axes[-1], replace(motion.states, partial=True), place, notes)
    return Labelled(taken(observation.values, order, -1), (*observation.axes[:-1], None))


def _what_is_read(keys: dict[str, Any], observation: Labelled | None) -> tuple[int | None, list[Any] | None]:
    """Return how many readings a row has, and their names, as far as the sensor's own keys say."""
    names = [keys["reads"]] if isinstance(keys["reads"], str) else keys["reads"]
    if keys["kind"] != "linear":
        names = ("latitude", "longitude") if keys["kind"] == "lat-lon" else SENSOR_PARTS.get(str(keys["kind"])) or None
    elif isinstance(keys["measures"], Mapping):
        names = list(keys["measures"])
    elif isinstance(keys["measures"], str):
        return 1, None
    if isinstance(names, list | tuple):
        return len(names), list(names)
    if observation is None:
        return None, None
    if len(observation.axes) < 2:
        return 1, None
    return observation.values.shape[-2], None if is_default(observation.axes[-2]) else list(observation.axes[-2])


def _one_for_each_row(
    given: dict[str, Labelled], table: TimedValues, place: Place, notes: list[str]
) -> dict[str, Labelled]:
    """With one reading in a row, a column of variances and a frame of regressors can only go with the rows."""
    stacks = {}
    for key, ndim in (("noise", 1), ("observation", 2)):
        each = given.get(key)
        if each is None or each.values.ndim != ndim or len(each.values) == 1:
            continue
        indexed = each.axes[0] is not None and not isinstance(each.axes[0][0], str)
        if indexed or (key == "noise" and each.axes[0] is None and len(each.values) == len(table.values)):
            values = matched(TimedValues(each), table, place.at(key), notes).values
            stacks[key] = Labelled(values.reshape(len(values), 1, -1), (None,) * 3)
    return stacks


def _along_rows(stack: Labelled, table: TimedValues, place: Place, notes: list[str]) -> Labelled:
    return (
        matched(TimedValues(stack), table, place, notes)
        if stack.values.ndim == 3 and stack.axes[0] is not None
        else stack
    )


def _rows_differ(observation: Array) -> bool:
    return observation.ndim > 1 and bool((observation != observation[..., :1, :]).any())


def _selected(observation: Any, labels: Any, motion: Motion) -> list[Any] | None:
    """An observation that picks out states says what `reads` would, if the columns are named after those."""
    if observation.ndim != 2 or not ((observation != 0).sum(axis=1) == 1).all():
        return None
    for states in motion.states.choices:
        if len(states) == observation.shape[1]:
            names = [states[i] for i in (observation != 0).argmax(axis=1)]
            if len(set(names)) == len(names) and {*map(loosely, names)} <= {*map(loosely, labels)}:
                return names
    return None


def _note_other_states(
    labels: list[Any], reads: Any, observation: Labelled | None, motion: Motion, place: Place, notes: list[str]
) -> None:
    states = [*map(loosely, motion.states.choices[-1])]
    if not (named := [(i, label) for i, label in enumerate(labels) if loosely(label) in states]):
        return
    if observation is not None:
        seen = np.array(observation.values != 0, ndmin=3).any(axis=0)
    else:
        seen = np.array([[loosely(name) == state for state in states] for name in reads or ()])
    if seen.shape == (len(labels), len(states)) and (
        wrong := [label for i, label in named if not seen[i, states.index(loosely(label))]]
    ):
        notes.append(
            f"The labels of {place} were not used: the sensor does not read the state {shown(wrong)} from the column "
            "of that name. Check the columns, and its `reads` or `observation`."
        )


def _position(value: Any, coordinates: Any, place: Place, notes: list[str]) -> Any:
    """It may have a height that the target has not, which comes last."""
    if len((given := labelled(value, place)).axes) != 1 or is_default(given.axes[0]):
        return given.values
    names = [coordinates] if isinstance(coordinates, str) else list(coordinates)
    further = [label for label in given.axes[0] if loosely(label) not in map(loosely, names)]
    names += further if len(names) + len(further) == len(given.values) else []
    return arranged(given, place, notes, Names("the coordinates", (names,)))


def _own_noise(
    value: Any, table: TimedValues, order: list[int] | None, readings: Names, place: Place, notes: list[str]
) -> Any:
    """Return `std` or `covariance` in the order of the readings' rows and columns."""
    width = len(order) if order is not None else table.values.shape[-1] if table.values.ndim > 1 else 1
    known = [name for choice in readings.choices for name in choice]
    given = matched(read_table(value, place, notes, width, known), table, place, notes)
    values, axes = given.values, range(1, given.values.ndim)
    own = [order_of(given.axes[axis], readings, place, notes, std=True) for axis in axes]
    if not any(own) and order is not None and not any(_names_them(given.axes[axis], readings) for axis in axes):
        # It has no labels to go by, so it lies cell by cell beside the readings as they were given.
        beside = order if values.shape[-1] == table.values.shape[-1] else np.argsort(np.argsort(order)).tolist()
        if values.shape[-1] in (width, table.values.shape[-1]):
            own = [beside] * len(own)
        if order != sorted(order):
            notes.append(
                f"{place} was taken to be in the order of the readings' columns ({shown(table.columns)}), which is "
                f"not that of {readings}. Label its columns to leave no doubt."
            )
    for axis, each in zip(axes, own, strict=True):
        values = taken(values, each, axis)
    return values


def _names_them(labels: Any, readings: Names) -> bool:
    unused: list[str] = []
    if is_default(labels):
        return labels is not None and any(list(labels) == list(choice) for choice in readings.choices)
    order_of(labels, readings, Place(), unused, std=True)
    return not unused
