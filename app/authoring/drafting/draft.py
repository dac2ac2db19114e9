"""The steps of a draft, from the files to the text."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...estimation.algebra.sequence import Array
from ...estimation.record import record
from ...inputs.errors import suggest
from ...inputs.matrices import MAX_STATES
from ...inputs.scenario.motion.continuous import ORDERS
from ...inputs.time.schema import TimeSpec
from .agreement import Agreement
from .anchors import coordinate, find_anchors, outline_anchored
from .columns import choose_columns, words
from .direct import outline_direct
from .series import Series
from .sources import DraftSensor, find_sensors, shared_time
from .writing import scenario_text

_UNITS = {"1d": 86400, "1h": 3600, "1min": 60}


@record
class DraftOptions:
    time: TimeSpec
    model: str | None = None
    columns: Sequence[str] = ()
    anchors: Sequence[str] = ()
    reference: str | None = None
    sheet: str | None = None


def draft(paths: Sequence[Path], folder: Path, options: DraftOptions) -> tuple[str, list[str]]:
    """Return the text of a scenario to be kept in `folder`, and notes on what was taken, passed over and assumed."""
    if options.model is not None and options.model not in ORDERS:
        raise InputError(f"There is no model {options.model!r}. {suggest(options.model, ORDERS)}")
    order = ORDERS[options.model] if options.model else None
    notes: list[str] = []
    sensors, truth = find_sensors(paths, options.time, options.sheet, notes)
    sensors = choose_columns(sensors, options.columns, notes)
    time, unit = shared_time(sensors), _time_unit(sensors[0])
    series: dict[str, dict[str, Series]] = {}
    for sensor, times in zip(sensors, _elapsed(sensors, unit), strict=True):
        for quantity in sensor.reads.values():
            series.setdefault(quantity, {})[sensor.name] = Series.of(times, sensor.column(quantity))
    if len(series) * (order or 1) > MAX_STATES:
        raise InputError(f"{len(series):,} quantities pass the limit of {MAX_STATES} states. Choose with --columns.")
    quantities = {quantity: Agreement(each) for quantity, each in series.items()}
    if positions := find_anchors(sensors, quantities, options.anchors, notes):
        if options.reference is not None:
            raise InputError("--reference is for sensors that read one quantity, and these read ranges.")
        outline = outline_anchored(sensors, quantities, positions, order or 2, notes)
    else:
        outline = outline_direct(sensors, quantities, order, options.reference, notes)
    given = _true_states(truth, list(outline.axes), sensors[0], notes) if truth else {}
    return scenario_text(outline, sensors, (truth, given) if truth and given else None, time, unit, folder), notes


def _time_unit(sensor: DraftSensor) -> str | None:
    recording = sensor.recording
    if not recording.dates or recording.times is None or len(times := np.unique(recording.times)) < 2:
        return None
    usual = np.median(np.diff(times)) / 1e9
    return next((unit for unit, seconds in _UNITS.items() if usual >= 0.9 * seconds), None)


def _elapsed(sensors: Sequence[DraftSensor], unit: str | None) -> list[Array]:
    """Return each sensor's times from the first of all, in the model's unit."""
    recordings = [sensor.recording for sensor in sensors]
    times = [np.arange(len(each.values)) if each.times is None else each.times for each in recordings]
    origin, length = min(each[0] for each in times), 1e9 * _UNITS.get(unit or "", 1) if recordings[0].dates else 1.0
    return [(each - origin) / length for each in times]


def _true_states(truth: DraftSensor, axes: list[str], sensor: DraftSensor, notes: list[str]) -> dict[str, str]:
    """Return the state that each column of the truth gives, where their names agree."""
    columns: dict[str, str] = {}
    for column in truth.profile.numeric:
        name = " ".join(word for word in words(column).split() if word not in ("true", "truth", "gt"))
        columns.setdefault(coordinate(name) or name, column)
    given = {columns[name]: axis for axis in axes if (name := coordinate(axis) or words(axis)) in columns}
    if len(axes) == len(truth.profile.numeric) == 1:
        given = {truth.profile.numeric[0]: axes[0]}
    why = "no column is named as a state is"
    if given:
        try:
            rows, own = truth.read([*given], None), sensor.recording
        except InputError as error:
            why = str(error).rstrip(".")
        else:
            if (rows.times is None, rows.dates) == (own.times is None, own.dates):
                notes.append(f"{truth.path.name} is the truth, and no sensor\n  took: {', '.join(given)}")
                if rest := [column for column in truth.profile.numeric if column not in given]:
                    notes.append(f"  passed over: {', '.join(rest)} (no state has that name)")
                return given
            why = "its times are of another kind than the sensors'"
    notes.append(f"Passed over {truth.path.name}: its name says that it holds true states, but {why}.")
    return {}
