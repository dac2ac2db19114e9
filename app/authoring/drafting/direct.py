"""Outline a scenario whose sensors read its quantities directly."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import InputError
from ...inputs.errors import suggest
from ...inputs.matrices import MAX_STATES
from ..fitting import MAX_LEVELS
from .agreement import Agreement
from .outline import DraftAxis, Outline, rounded
from .series import DraftMotion, Series, likeliest_motion, named_motion
from .sources import DraftSensor

_MOST_WRITTEN_OUT = 30  # states of a model that is given by its matrix


def outline_direct(
    sensors: Sequence[DraftSensor],
    quantities: Mapping[str, Agreement],
    order: int | None,
    reference: str | None,
    notes: list[str],
) -> Outline:
    outliers = {s.name: max(quantities[each].outliers(s.name) for each in s.reads.values()) for s in sensors}
    references = _references(sensors, outliers, reference)
    outline, jumps = Outline(), False
    for quantity, agreement in quantities.items():
        series = agreement.sound(references[quantity])
        jumps |= bool(series[~series.spikes()].jumps().any())
        if order is None and 2 * len(quantities) <= _MOST_WRITTEN_OUT:
            motion = likeliest_motion(series, agreement.most_noise(references[quantity]))
        else:
            motion = named_motion(series, order or 1)
        outline.axes[quantity] = axis_of(series, motion, list(agreement.series.values()))
        for name in agreement.series:
            if any(pair.unrelated for pair in agreement.pairs(name)):
                notes.append(
                    f"warning: {name} and the others hardly move together in {quantity}. If they read different "
                    f"things, name them apart, as in --columns {name}:COLUMN=NAME."
                )
                break
    for sensor in sensors:
        reads = list(sensor.reads.values())
        noises = [rounded(quantities[each].noise(sensor.name)) for each in reads]
        outline.sensors[sensor.name] = {"reads": reads, "noise": noises}
    # Where the quantity itself jumps, a gate on every sensor would leave none to follow it.
    steady = any(outliers.values()) and not jumps
    outline.gate([name for name, count in outliers.items() if count or steady], notes)
    _add_offsets(outline, quantities, references, notes)
    _add_drifts(outline, quantities, references, notes)
    return outline


def axis_of(series: Series, motion: DraftMotion, everyone: Sequence[Series]) -> DraftAxis:
    """The prior is wide enough for every sensor's first readings, whichever comes first."""
    start = float(np.median(series.values[:3]))
    apart = max(abs(float(np.median(each.values[:3])) - start) for each in everyone)
    variance = 4 * series.spread + 100 * series.noise + apart**2
    return DraftAxis(motion, start, [variance / series.interval ** (2 * i) for i in range(motion.order)])


def _references(sensors: Sequence[DraftSensor], outliers: Mapping[str, int], asked: str | None) -> dict[str, str]:
    """Return each quantity's sensor with no offset: the first, unless outliers or few rows tell against it."""
    if asked is not None and asked not in outliers:
        raise InputError(f"--reference names {asked!r}, which is no sensor. {suggest(asked, outliers)}")
    rows = {each.name: len(each.recording.values) for each in sensors}
    most = max(rows.values())

    def rank(sensor: DraftSensor) -> tuple[bool, ...]:
        name = sensor.name
        return name != asked, 10 * rows[name] < most, 200 * outliers[name] > rows[name]

    references: dict[str, str] = {}
    for sensor in sorted(sensors, key=rank):
        for quantity in sensor.reads.values():
            references.setdefault(quantity, sensor.name)
    return references


def _add_offsets(
    outline: Outline, quantities: Mapping[str, Agreement], references: Mapping[str, str], notes: list[str]
) -> None:
    offsets = {
        (name, quantity): agreement.pair(references[quantity], name).offset
        for quantity, agreement in quantities.items()
        for name in agreement.series
        if name != references[quantity]
    }
    disputed = {quantity for (_, quantity), offset in offsets.items() if offset is not None}
    if not disputed:
        return
    against = ", ".join(dict.fromkeys(references[each] for each in quantities if each in disputed))
    others = [name for name, keys in outline.sensors.items() if disputed & set(keys["reads"])]
    others = [name for name in others if name not in references.values()]
    states = sum(axis.motion.order for axis in outline.axes.values())
    if not others or states + sum(len(outline.sensors[name]["reads"]) for name in others) > MAX_STATES:
        why = f"that would pass the limit of {MAX_STATES} states" if others else "each alone reads some quantity"
        notes.append(f"warning: the sensors disagree by constants, which are not estimated, as {why}. Set `bias`.")
        return
    for name in others:
        keys = outline.sensors[name]
        found = [
            f"{offset:+.2g} in {each}" for each in keys["reads"] if (offset := offsets.get((name, each))) is not None
        ]
        if wild := [each for each in keys["reads"] if quantities[each].begins_wild(name)]:
            keys["bias"] = [rounded(offsets.get((name, each)) or 0.0, 6) for each in keys["reads"]]
            outline.comments[name, "bias"] = "as found; `estimate` would take it from the first row, an outlier"
            notes.append(f"{name} begins with an outlier in {wild[0]}, so its offset is fixed at what the rest show.")
            continue
        keys["bias"] = "estimate"
        differs = f"differs from {against} by about {', '.join(found)}"
        outline.comments[name, "bias"] = differs if found else f"others differ from {against} by a constant"
    for name in {references[each] for each in disputed}:
        outline.comments[name, "noise"] = "the reference: the others' offsets are measured against it"
    notes.append(
        f"The sensors disagree by constants, so all but {against} get `bias: estimate`. The estimate is on the scale "
        f"of {against}; --reference chooses another."
    )


def _add_drifts(
    outline: Outline, quantities: Mapping[str, Agreement], references: Mapping[str, str], notes: list[str]
) -> None:
    drifts = {
        (name, quantity): drift
        for quantity, agreement in quantities.items()
        for name in agreement.series
        if (drift := agreement.drift(name, references[quantity]))
    }
    if not drifts:
        return
    states = sum(axis.motion.order for axis in outline.axes.values()) + sum(each.order for each in drifts.values())
    if states > _MOST_WRITTEN_OUT or states + sum(len(keys["reads"]) for keys in outline.sensors.values()) > MAX_LEVELS:
        notes.append("warning: the sensors' differences wander, but there are too many to give each a state for that.")
        return
    outline.drifts = drifts
    names = ", ".join(dict.fromkeys(name for name, _ in drifts))
    notes.append(f"The differences between the sensors wander, so the model has states for the drift of {names}.")
