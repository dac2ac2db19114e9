"""The result of a run, as the Python interface returns it."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..central.centre import Outcome
from ..errors import InputError, user_errors
from ..estimation.core.estimate import Estimate
from ..inputs.tables.recording import Recording
from ..methods import method_named
from ..protocol.wire import meter
from .columns import column_names, columns_of

if TYPE_CHECKING:
    import pandas

SUMMARY_VERSION = 1
_OWN_SETTINGS = {"loss": "compressed", "trigger": "event-triggered", "feedback": "information"}


class Result:
    """What `fuse` and `run` return. Each output is an `Estimate` with a row for each entry of `step`.

    - `estimates`: every output by its name. As an attribute, one that the run did not give raises `AttributeError`.
    - `method`, `states`: the name of the method that ran, and those of the n states.
    """

    def __init__(
        self,
        outcome: Outcome,
        meters: meter.Meters | Callable[[], meter.Meters],
        recordings: Mapping[str, Recording] | None = None,
    ) -> None:
        self._outcome = outcome
        self._zone: Any = "UTC"  # in which pandas shows dates
        self._period: Any = None  # their frequency, if they were given as periods
        self.method = str(outcome.plan.fusion.method)
        self._assessment = method_named(self.method).assessment_class(
            outcome.scenario, outcome.plan, outcome.fused, recordings
        )
        self.states = outcome.scenario.states
        self.estimates: Mapping[str, Estimate] = outcome.fused.estimates
        self._meters = meters if callable(meters) else partial(dict, meters)

    @property
    def filtered(self) -> Estimate:
        """The estimate at each step from the readings up to that step."""
        return self._output("filtered")

    @property
    def smoothed(self) -> Estimate:
        """The estimate at each step from all readings, or from those up to `lag` steps later."""
        return self._output("smoothed")

    @property
    def predicted(self) -> Estimate:
        """The estimate at each step from the readings before that step."""
        return self._output("predicted")

    @property
    def noise(self) -> Estimate:
        """The process noise w (size p) leading from each step to the next, from the same readings as `smoothed`."""
        return self._output("noise")

    @property
    def current(self) -> Estimate:
        """In a run over simulated links: what the centre knew at each step's own time, predicted up to that step."""
        return self._output("current")

    @cached_property
    def bytes(self) -> Mapping[str, Any]:
        """The traffic `up`, `down` and in `total`, also `by_kind`, `by_field` and for each of the `links`.

        A run in memory may leave the count until it is first used, which then takes as long as another run.
        """
        return meter.describe(self._meters())

    @cached_property
    def step(self) -> NDArray[np.int64]:
        """The reported steps, (rows,)."""
        return self._assessment.rows.steps(slice(0, len(self._assessment.rows)))

    @cached_property
    def time(self) -> NDArray[Any]:
        """The time of each reported step, (rows,): datetime64 in UTC for dates, otherwise numbers."""
        return self._assessment.rows.times(slice(0, len(self._assessment.rows)))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json (docs/results.md). Computed on first use, which may raise as `fuse` does."""
        plan = self._outcome.plan
        with user_errors():
            assessed = self._assessment.figures() | {"notes": self._assessment.notes()}
        return {
            "version": SUMMARY_VERSION,
            "scenario": self._outcome.scenario.name,
            "method": self.method,
            "steps": plan.steps,
            "states": list(self.states),
            "outputs": list(self.estimates),
            "report_every": plan.fusion.report_every,
            "covariances": plan.fusion.covariances,
            "lag": plan.fusion.lag,
            **({"forecast": plan.forecast_steps} if plan.fusion.forecast else {}),
            **{key: getattr(plan.fusion, key) for key, user in _OWN_SETTINGS.items() if user == self.method},
            **({"linearise": plan.fusion.linearise} if getattr(self._outcome.scenario, "is_nonlinear", False) else {}),
            "nodes": plan.members,
            "lost": self._outcome.lost,
            **self._outcome.fused.figures,
            **assessed,
            "bytes": self.bytes,
        }

    @property
    def rejected(self) -> dict[str, NDArray[np.int64]]:
        """For each sensor with a gate, the steps at which its row was rejected."""
        return {name: each.steps for name, each in self._assessment.rejections().items()}

    def to_pandas(self, output: str | None = None) -> pandas.DataFrame:
        """Return `output`, by default "smoothed" if the run has it, with its CSV file's columns and a time index.

        Raises `InputError` if the run lacks that output, and `ImportError` without pandas.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        output = self._named(output)
        estimate, names, index = self.estimates[output], self._assessment.columns(output), pandas.Index(self.time)
        if self.time.dtype.kind == "M":
            index = pandas.DatetimeIndex(index, tz="UTC").tz_convert(self._zone)
        if self._period is not None and (periods := index.to_period(self._period)).start_time.equals(index):
            index = periods
        degrees = self._assessment.degrees(output)
        values = np.hstack(columns_of(estimate, degrees))
        return pandas.DataFrame(values, index.rename("time"), column_names(names, degrees))

    def lat_lon(self, output: str | None = None) -> NDArray[np.float64]:
        """Return the latitude and the longitude of `output`, in degrees, (rows, 2). Its default is as in `to_pandas`.

        Raises `InputError` if the run lacks that output, or if its model has no `origin`.
        """
        output = self._named(output)
        if (degrees := self._assessment.degrees(output)) is None:
            raise InputError(f"The {output} estimate has no latitude and longitude. They need model.origin.")
        return columns_of(self.estimates[output], degrees)[2]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the result files to `folder`. Earlier ones are replaced only once all the new ones are written.

        Raises `InputError` if that cannot be a folder or is not writable, and `RunError` if writing fails.
        """
        self._write(Path(folder))

    def _write(self, folder: Path, tables: bool = True) -> None:
        from .files import write_result

        write_result(self._assessment, lambda: self.summary, folder, tables)

    def _named(self, output: str | None) -> str:
        output = output or self._assessment.main_output
        if output not in self.estimates:
            raise InputError(f"This run has no {output} estimate; its outputs are {', '.join(self.estimates)}.")
        return output

    def _output(self, name: str) -> Estimate:
        if name not in self.estimates:
            raise AttributeError(f"this run has no {name} estimate; its outputs are {', '.join(self.estimates)}")
        return self.estimates[name]

    def __repr__(self) -> str:
        return (
            f"<kalmesh.Result: {self.method}, {self._outcome.plan.steps:,} steps, "
            f"{' and '.join(self.estimates)}, {self.bytes['total']:,} bytes>"
        )
