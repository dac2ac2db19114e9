"""Correlations between the sensors' noises, and between the process noise and theirs."""

from collections.abc import Mapping, Sequence

import numpy as np

from ....estimation.algebra.blocks import slices
from ....estimation.algebra.sequence import Array, MatrixSequence, combine
from ....estimation.models.measurement import MeasurementModel
from ....estimation.record import record
from ...errors import Place, suggest
from ...matrices import MAX_READINGS, ROUNDING, as_matrix, as_numbers, as_vector, check_shape, counted
from ...time.timeline import Timeline
from ..motion.model import CheckedModel, spread
from ..schema import CorrelationSpec
from .sensor import CheckedSensor

PROCESS = "process"


@record
class Correlation:
    """E[first second'], as a stack. If the process noise takes part, it is `first`."""

    place: Place
    first: str
    second: str
    covariance: Array

    def __str__(self) -> str:
        return f"{self.first} and {self.second}"


def build_correlations(
    specs: Sequence[CorrelationSpec], place: Place, model: CheckedModel, sensors: Mapping[str, CheckedSensor]
) -> tuple[Correlation, ...]:
    """Return the entries that are not zero."""
    if not specs:
        return ()
    if (total := sum(sensor.width for sensor in sensors.values())) > MAX_READINGS:
        raise place.error(f"allows {MAX_READINGS:,} readings in a step, and the sensors have {total:,}.")
    own = {PROCESS: model.process_noise} | {name: sensor.noise for name, sensor in sensors.items()}
    entries: dict[frozenset[str], Correlation] = {}
    for position, spec in enumerate(specs):
        entry = _build(spec, place.at(position), own)
        if (pair := frozenset(spec.between)) in entries:
            raise entry.place.error(f"gives the correlation of {entry} a second time. Keep one of them.")
        entries[pair] = entry
    correlations = tuple(entry for entry in entries.values() if entry.covariance.any())
    _check_joint(correlations, own, place)
    return correlations


def joint_measurement(
    correlations: Sequence[Correlation], sensors: Mapping[str, CheckedSensor], timeline: Timeline
) -> tuple[MeasurementModel, MatrixSequence | None]:
    """Stack these sensors. Return them, and S = E[w v'] unless it is zero."""
    if not correlations and all(sensor.is_simple for sensor in sensors.values()):  # the usual case, in fewer steps
        rows = np.concatenate([sensor.observation for sensor in sensors.values()], axis=1)
        variances = np.concatenate([sensor.noise[0].diagonal() for sensor in sensors.values()])
        tables = (MatrixSequence.over(timeline.steps, table) for table in (rows, variances[None, :, None]))
        return MeasurementModel(*tables), None
    each = [sensor.measurement(timeline) for sensor in sensors.values()]
    measurement = each[0] if len(each) == 1 else MeasurementModel.stack(each)
    inside = [entry for entry in correlations if entry.second in sensors]
    columns = slices({name: sensor.width for name, sensor in sensors.items()}) if inside else {}

    def laid_out(entries: Sequence[Correlation]) -> list[MatrixSequence]:
        return [spread(entry.covariance, timeline, entry.place.at("covariance")) for entry in entries]

    if mutual := [entry for entry in inside if entry.first in sensors]:
        noise = combine(
            lambda R, *blocks: _filled(R.copy(), mutual, blocks, columns), measurement.noise, *laid_out(mutual)
        )
        measurement = MeasurementModel.of(measurement.observation, noise)
    driven = [entry for entry in inside if entry.first == PROCESS]

    def side_by_side(*blocks: Array) -> Array:
        cross = np.zeros((*blocks[0].shape[:2], measurement.width))
        for entry, block in zip(driven, blocks, strict=True):
            cross[:, :, columns[entry.second]] = block
        return cross

    return measurement, combine(side_by_side, *laid_out(driven)) if driven else None


def _build(spec: CorrelationSpec, place: Place, own: Mapping[str, Array]) -> Correlation:
    first, second = spec.between
    for name in spec.between:
        if name not in own:
            raise place.at("between").error(f"names {name!r}, which is no sensor. {suggest(str(name), own)}")
    if first == second:
        raise place.at("between").error(f"names {first} twice. Its own covariance is given with it, as its noise.")
    rows, columns, where = own[first].shape[1], own[second].shape[1], place.at("covariance")
    reason = f"the noise of {first} has {counted(rows, 'component')} and that of {second} has {columns}"
    numbers = as_numbers(spec.covariance, where)
    if numbers.ndim < 2 and rows == columns:
        numbers = np.diag(as_vector(numbers, where, rows, reason))
    matrices = as_matrix(numbers[:, None] if numbers.ndim == 1 and columns == 1 else numbers, where)
    check_shape(matrices, where, reason, rows, columns)
    if second == PROCESS or PROCESS != first > second:  # one order, so that parties agree however it is written
        return Correlation(place, second, first, np.ascontiguousarray(matrices.mT))
    return Correlation(place, first, second, matrices)


def _check_joint(entries: Sequence[Correlation], own: Mapping[str, Array], place: Place) -> None:
    if not entries or (fault := _fault(entries, own)) is None:
        return
    for entry in entries:
        if alone := _fault([entry], own):
            raise entry.place.error(
                f"makes the joint covariance of {entry} not positive semidefinite{alone[1]}: it means a "
                "correlation beyond 1. Make it smaller, or their own noises larger."
            )
    guilty = [entry for entry in entries if {entry.first, entry.second} <= fault[0]] or entries
    names = ", ".join(f"[{entry.place.keys[-1]}] ({entry})" for entry in guilty[:8])
    more = f" and {len(guilty) - 8} more" if len(guilty) > 8 else ""
    raise place.error(
        f"has entries that cannot hold together: {names}{more}. Their joint covariance is not positive "
        f"semidefinite{fault[1]}. A pair that is not listed counts as uncorrelated."
    )


def _fault(entries: Sequence[Correlation], own: Mapping[str, Array]) -> tuple[set[str], str] | None:
    """If the joint covariance is indefinite, return the noises that make it so, and words that name the step."""
    own = {name: own[name] for entry in entries for name in (entry.first, entry.second)}
    columns = slices({name: noise.shape[1] for name, noise in own.items()})
    steps = max(map(len, [*own.values(), *(entry.covariance for entry in entries)]))
    size = sum(noise.shape[1] for noise in own.values())
    joint = np.zeros((steps, size, size))
    for name, noise in own.items():
        joint[:, columns[name], columns[name]] = MatrixSequence.over(steps, noise).dense()
    _filled(joint, entries, [MatrixSequence.over(steps, entry.covariance).dense() for entry in entries], columns)
    std = np.sqrt(np.diagonal(joint, 0, 1, 2))
    bound = std[:, :, None] * std[:, None, :]
    # Anything past 2 is as wrong as 2, and so is any covariance with a noise that is zero.
    correlation = np.divide(np.clip(joint, -2 * bound, 2 * bound), bound, out=2 * np.sign(joint), where=bound > 0)
    for step in np.flatnonzero(np.linalg.eigvalsh(correlation)[:, 0] < -ROUNDING * size)[:1]:
        direction = np.abs(np.linalg.eigh(correlation[step])[1][:, 0])
        names = {name for name, part in columns.items() if direction[part].max() > 1e-6}
        return names, f" at step {step}" if steps > 1 else ""
    return None


def _filled(joint: Array, entries: Sequence[Correlation], blocks: Sequence[Array], at: Mapping[str, slice]) -> Array:
    for entry, block in zip(entries, blocks, strict=True):
        joint[:, at[entry.first], at[entry.second]], joint[:, at[entry.second], at[entry.first]] = block, block.mT
    return joint
