"""The Python interface: a filter that takes one step at a time."""

from __future__ import annotations

import json
import os
import threading
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ..central.stepwise.general import Position
from ..central.stepwise.stepping import Stepwise
from ..errors import InputError, user_errors
from ..estimation.core.divergence import lost_track
from ..estimation.core.filter_state import FilterState
from ..inputs.errors import read_bytes
from ..inputs.scenario import schema
from ..inputs.scenario.standard import StandardScenario
from ..live.update import Update
from ..methods import settle_method
from ..protocol.session.fingerprint import fingerprint
from ..results.folder import writing
from .arguments import PathOrText, path_argument, wrong
from .arrays import Model, Sensor
from .conversion import Correlations, without_readings
from .step_arguments import StepArguments, StepClock
from .steps import Span

STATE_VERSION = 1
_PARTS = ("mean", "columns", "weights", "peak")
_LARGEST_FILE = 2**27


class Filter:
    """The filter of `fuse`, one step at a time and with no network, for a loop of your own.

    `model`, `sensors`, `correlations`, `linearise` and `estimator` are as for `fuse`, but a sensor needs no readings,
    and any that it has are passed over. Matrices that vary count the steps from 0.

    - `step`: the time between steps. Without it, each call of `step` is one, and only a model in continuous time, or
      one whose formulas use dt, takes a `time`.

    It can be copied and pickled, and threads may share it. A bad argument or a step that fails raises `InputError`,
    and changes nothing.
    """

    def __init__(
        self,
        model: Model,
        sensors: Mapping[str, Sensor],
        *,
        step: Span = None,
        correlations: Correlations | None = None,
        linearise: schema.Linearise | None = None,
        estimator: schema.DescriptorEstimator | None = None,
    ) -> None:
        settings = {"step": step, "correlations": correlations, "linearise": linearise, "estimator": estimator}
        scenario, noiseless = without_readings(model, sensors, correlations, step)
        scenario = scenario.with_fusion(outputs=["filtered"], linearise=linearise, estimator=estimator)
        bare = {
            name: replace(each, readings=None, times=None, std=None, covariance=None) for name, each in sensors.items()
        }
        self._given, self._clock = (model, bare, settings), StepClock(scenario.clock, has_step=step is not None)
        self._begin(settle_method(scenario, "raw"), noiseless)

    def _begin(self, scenario: StandardScenario, noiseless: Collection[str]) -> None:
        self._engine = Stepwise(scenario)
        self._arguments = StepArguments(self._engine, self._given[0], noiseless)
        self._last: Position | None = None
        self._lock = threading.RLock()  # the engine has one row and one state, which a call uses from start to end

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the n states, with any offsets that are estimated."""
        return self._engine.scenario.states

    @property
    def rejected(self) -> list[str]:
        """The sensors whose row their gate rejected in the latest step."""
        return list(self._engine.rejected)

    def step(
        self, readings: Mapping[str, Any] | None = None, time: Any = None, *, input: Any = None, noise: Any = None
    ) -> Update:
        """Move on and take `readings`, which maps a sensor's name to a number, a list (m,) or a mapping by its names.
        A sensor that is left out, None and NaN are gaps. Return the filtered `Update`. The first call is step 0, at
        which the prior holds. `time` is a number or a datetime: steps that it skips have no readings, and the same
        time again adds readings to the same step. `input` takes the place of the model's since the step before: (n,),
        or for formulas a mapping by name. `noise` maps a sensor's name to the covariance of this row.
        """
        with self._lock:
            engine, last = self._engine, self._last
            self._arguments.fill(readings)
            now = self._clock.position(last, time)
            if input is not None or noise is not None or self._arguments.noiseless or (last and last[0] == now[0]):
                input, noise = self._arguments.further(input, noise, is_again=bool(last and last.step == now.step))
            try:
                mean, covariance = engine.advance(last, now, input, noise)
            except Exception:
                with user_errors():
                    raise
            self._last = now
            if engine.diverged:
                for name, step in engine.diverged.items():
                    warnings.warn(lost_track(name, f"step {step}"), stacklevel=2)
                engine.diverged = {}
        return Update("filtered", now[0], self._clock.shown(now[1]), mean, covariance)

    def predict(self, time: Any = None, *, steps: int | None = None, input: Any = None) -> Update:
        """Return the `Update` at a later `time`, or so many `steps` on, by default 1, with no further readings. The
        filter stays as it is. `input` is as for `step`.
        """
        if steps is not None and (isinstance(steps, bool) or not isinstance(steps, Integral) or steps < 0):
            raise wrong("steps", "a whole number from 0", steps)
        if steps is not None and time is not None:
            raise InputError("time and steps cannot be used together.")
        with self._lock:
            then = self._clock.position(self._last, time, 1 if steps is None else int(steps))
            inputs = self._arguments.further(input, None, is_again=False, predicts=True)[0]
            with user_errors():
                mean, covariance = self._engine.predict(self._last, then, inputs)
        return Update("predicted", then.step, self._clock.shown(then.time), mean, covariance)

    def copy(self) -> Filter:
        """Return a filter in the same state, which goes on by itself."""
        twin = Filter.__new__(Filter)
        twin._given, twin._clock = self._given, self._clock
        twin._begin(self._engine.scenario, self._arguments.noiseless)
        with self._lock:
            twin._last, twin._engine.state, twin._engine.rejected = self._last, self._engine.state, self.rejected
        return twin

    def save(self, path: PathOrText) -> None:
        """Write its state to the JSON file `path`, which takes the place of any earlier one only once it is whole."""
        target = _path(path)
        partial = target.with_name(f".{target.name}.{os.getpid()}")
        with self._lock, writing(target):
            try:
                partial.write_text(json.dumps(self._saved()), encoding="utf-8")
                partial.replace(target)
            finally:
                partial.unlink(missing_ok=True)

    def restore(self, path: PathOrText) -> None:
        """Go on from the file `path`, which `save` has written for the same model and sensors."""
        file = _path(path)
        try:
            self._take(json.loads(read_bytes(file, _LARGEST_FILE)), str(file))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{file} is not a filter's state, as `save` writes it.") from None

    def __copy__(self) -> Filter:
        return self.copy()

    def __deepcopy__(self, _: Any) -> Filter:
        return self.copy()

    def __getstate__(self) -> tuple[Any, ...]:
        """Only public things are pickled, so that a later release can open them."""
        return (*self._given, self._saved())

    def __setstate__(self, pickled: tuple[Any, ...]) -> None:
        model, sensors, settings, saved = pickled
        Filter.__init__(self, model, sensors, **settings)
        self._take(saved, "The pickle")

    def _saved(self) -> dict[str, Any]:
        with self._lock:
            last, state, rejected = self._last, self._engine.state, self.rejected
        return {
            "version": STATE_VERSION,
            "model": fingerprint(self._engine.scenario.description),
            "estimator": self._engine.scenario.fusion.estimator or "paper",
            "position": last and last._asdict(),
            "state": state and {key: getattr(state, key).tolist() for key in _PARTS},
            "rejected": rejected,
        }

    def _take(self, saved: dict[str, Any], source: str) -> None:
        scenario = self._engine.scenario
        if saved["version"] != STATE_VERSION:
            raise InputError(f"{source} has version {saved['version']!r}, and this release reads {STATE_VERSION}.")
        if (saved["model"], saved["estimator"]) != (
            fingerprint(scenario.description),
            scenario.fusion.estimator or "paper",
        ):
            raise InputError(f"{source} is the state of a filter with another model, other sensors or another step.")
        position, state, rejected = saved["position"] and Position(**saved["position"]), None, list(saved["rejected"])
        if position:
            mean, columns, weights, peak = (np.array(saved["state"][key], float) for key in _PARTS)
            state = FilterState(mean, columns, weights, peak)
            if type(position.step) is not int or not all(type(each) in (int, float) for each in position):
                raise ValueError("no step and times")
            rows, n = state.stacked(), self._engine.state_size(position.origin)
            if rows.shape != (n + 3, n) or not np.isfinite(rows).all():
                raise ValueError("misshapen")
        with self._lock:
            self._last, self._engine.state, self._engine.rejected = position, state, rejected


def _path(given: Any) -> Path:
    if (path := path_argument("path", given)) is None or not path.name:
        raise wrong("path", "a file's path", given)
    return path
