"""`information`: filter the sum of the nodes' information, and send each prediction to those who ask for it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..estimation.algebra.sequence import Array, Mask
from ..estimation.core.gating import Rejections
from ..estimation.core.statespace import SMOOTHED_OUTPUTS
from ..estimation.rounds.fused import FusedRound
from ..estimation.rounds.information_rows import InformationFilter, summed
from ..estimation.rounds.parted import lagged
from ..inputs.scenario.estimator import Estimator
from ..inputs.scenario.information import sends_rows_too
from ..inputs.scenario.plan import Plan
from ..protocol.errors import Malformed
from ..protocol.messages import CENTRE, Message, Program, Receive, Send
from .centre import Fused

# In the rows that a live centre holds, these stand for a reading of which it has only the information, or that its
# node has rejected. That information follows the sensors' columns.
_INFORMED, _REJECTED = np.inf, -np.inf
_REPORTS = ("readings", "rejected", "diverged")


class Informants:
    """The parties directly below the centre or a relay. `reports` gathers what they say of single nodes."""

    def __init__(self, plan: Plan, parent: str, states: int) -> None:
        self._plan, self._children, self._n = plan, plan.children(parent), states
        self._asks: dict[str, Mask] = {}
        self._in_full: set[str] = set()
        self.reports: dict[str, dict[str, Any]] = {}

    @property
    def asks(self) -> Mask:
        """The steps whose prediction any of them needs."""
        return np.asarray(np.logical_or.reduce([np.zeros(self._plan.steps, bool), *self._asks.values()]))

    @property
    def needs_covariance(self) -> bool:
        return bool(self._in_full)

    def open(self) -> Program[Array]:
        """Return the information that needs no prediction."""
        steps, total = self._plan.steps, np.empty((self._plan.steps, 0, self._n + 1))
        for child in self._children if self._plan.live else ():
            yield Send(child, "feedback")
        for child in self._children:
            message = yield Receive(child, "information")
            total = summed([total, self._read(message, steps)], steps, self._n)
            if "asks" in message.fields:
                self._asks[child] = message.array("asks", steps, 1, dtype=bool)[:, 0]
                self._in_full.update([child] * message.value("covariance", bool))
        return total

    def about(self, step: int, prediction: Array) -> Program[Array]:
        """Return the information of those who have asked for this step's prediction."""
        asking, parts = [child for child, asks in self._asks.items() if asks[step]], []
        for child in asking:
            yield Send(child, "prediction", {"prediction": prediction if child in self._in_full else prediction[:1]})
        for child in asking:
            parts.append(self._read((yield Receive(child, "information")), 1))
        return summed(parts, 1, self._n)

    def _read(self, message: Message, steps: int) -> Array:
        for key in _REPORTS:
            if key in message.fields:
                own = set(self._children[message.sender])
                self.reports.setdefault(key, {}).update({n: v for n, v in message.value(key, dict).items() if n in own})
        if "zeros" not in message.fields:
            return np.empty((steps, 0, self._n + 1))
        zeros = message.array("zeros", steps, -1, dtype=bool)
        values = message.array("information", zeros.size - int(np.count_nonzero(zeros)))
        if zeros.shape[1] % (self._n + 1) or not np.isfinite(values).all():
            raise Malformed(
                f"{message.sender} should send information in rows of {self._n + 1} numbers", message.sender
            )
        information = np.zeros(zeros.shape)
        information[~zeros] = values
        return information.reshape(steps, -1, self._n + 1)


def add_information(plan: Plan, estimator: Estimator) -> Program[Fused | FusedRound]:
    n = estimator.space.dynamics.states
    below = Informants(plan, CENTRE, n)
    ahead = yield from below.open()
    held = _without_announced(plan, estimator)
    running, kept = _filter(plan, estimator, held, ahead, below.asks), _padded(ahead)
    while (step := running.next_pause()) is not None:
        running.add(information := (yield from below.about(step, running.prediction)))
        if plan.live and not sends_rows_too(plan):
            kept[step] = _padded(summed([kept[step, None], information], 1, n))[0]
    rejections = _rejections(plan, estimator, below.reports.get("rejected", {}))
    diverged = {name: step for name, step in below.reports.get("diverged", {}).items() if isinstance(step, int)}
    fused = replace(running.finish(rejections), figures={"diverged": diverged} if diverged else {})
    if plan.live:
        return replace(fused, held=_to_hold(plan, estimator, below.reports.get("readings", {}), rejections, kept))
    return fused if plan.round else _whole_run(plan, estimator, fused)


def fuse_held(plan: Plan, estimator: Estimator, held: Array) -> FusedRound:
    """Fuse a live run's steps without the nodes."""
    n, columns = estimator.space.dynamics.states, estimator.system.columns
    readings, information = held[:, : -held_columns(n)], np.nan_to_num(held[:, -held_columns(n) :])
    running = _filter(plan, estimator, readings, information.reshape(-1, n, n + 1), np.zeros(plan.steps, bool))
    running.next_pause()
    steps = {name: np.flatnonzero((readings[:, own] == _REJECTED).any(axis=1)) for name, own in columns.items()}
    return running.finish({name: Rejections(own, np.full(len(own), np.nan)) for name, own in steps.items() if len(own)})


def held_columns(states: int) -> int:
    return states * (states + 1)


def known_fit(fit: dict[str, Any]) -> dict[str, Any]:
    """Information does not show how many readings it stands for, nor their noise."""
    return {key: value for key, value in fit.items() if key not in ("readings", "log_likelihood")}


def _filter(plan: Plan, estimator: Estimator, held: Array | None, ahead: Array, asks: Mask) -> InformationFilter:
    """`held` has any readings that are here."""
    system, n = estimator.system, estimator.space.dynamics.states
    names = [] if held is None else [name for name in plan.members if np.isfinite(held[:, system.columns[name]]).any()]
    rows = np.hstack(
        [np.empty((plan.steps, 0)), *(held[:, system.columns[name]] for name in names if held is not None)]
    )
    setup = estimator.setup(names, np.isfinite(rows), rows, plan.before)
    gating = system.gating(names, plan.fusion.linearise, open_columns=n, pauses=asks)
    assert gating
    return InformationFilter(setup, gating, ahead, plan.fusion.outputs)


def _without_announced(plan: Plan, estimator: Estimator) -> Array | None:
    if not (plan.round and plan.round.readings is not None):
        return None
    held = plan.round.readings.copy()
    for name in plan.round.present or ():
        held[:, estimator.system.columns[name]] = np.nan
    return held


def _padded(information: Array) -> Array:
    steps, count, size = information.shape
    return np.concatenate([information, np.zeros((steps, size - 1 - count, size))], axis=1)


def _rejections(plan: Plan, estimator: Estimator, reported: dict[str, Any]) -> dict[str, Rejections]:
    found = {}
    for name in (name for name in plan.members if estimator.system.sensors[name].gate is not None):
        try:
            steps, nis = np.array(reported.get(name, ([], [])), float)
            found[name] = Rejections(np.arange(plan.steps)[steps.astype(np.int64)], nis)
        except (ValueError, TypeError, IndexError):
            raise _misreported(plan, name, "the rows that it has rejected") from None
    return found


def _to_hold(
    plan: Plan, estimator: Estimator, readings: dict[str, Any], rejections: dict[str, Rejections], information: Array
) -> Array:
    """Return rows that give this round again, with NaN for what is held already."""
    assert plan.round
    assert plan.round.readings is not None
    held = np.full(plan.round.readings.shape, np.nan)
    held[:, -information[0].size :] = information.reshape(plan.steps, -1)
    for name in plan.round.present or ():
        columns, sensor = estimator.system.columns[name], estimator.system.sensors[name]
        own, present = held[:, columns], ~np.isnan(plan.round.readings[:, columns])
        own[present] = _INFORMED
        if sensor.gated and plan.fusion.feedback and sends_rows_too(plan):
            try:
                own[present] = np.array(readings[name], float).reshape(np.count_nonzero(present))
            except (KeyError, ValueError, TypeError):
                raise _misreported(plan, name, "its readings") from None
        elif name in rejections:
            own[rejections[name].steps] *= -1
    return held


def _misreported(plan: Plan, name: str, what: str) -> Malformed:
    child = next((child for child, nodes in plan.children(CENTRE).items() if name in nodes), name)
    return Malformed(f"node {name} did not list {what} as it should", child)


def _whole_run(plan: Plan, estimator: Estimator, fused: FusedRound) -> Fused:
    assert fused.innovations
    whole, lag = dict(fused.estimates), plan.fusion.lag
    if fused.terms:
        smoothed = (
            fused.terms.smooth(plan.steps)[0] if lag is None or lag >= plan.steps - 1 else lagged(fused.terms, lag)
        )
        whole |= dict.fromkeys(SMOOTHED_OUTPUTS, smoothed)
    estimates = {
        str(output): estimator.space.read(output, whole[output], plan.reported) for output in plan.fusion.outputs
    }
    figures = known_fit(fused.innovations.fit) | fused.figures
    return Fused(estimates, figures, estimator.output_columns, details=fused.innovations.rejections)
