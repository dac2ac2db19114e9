"""The Python interface: `run` for a scenario file, and `fuse` for arrays."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, TypeAlias

from .. import log
from ..errors import user_errors
from ..estimation.core.divergence import lost_track
from ..inputs.scenario import schema
from ..inputs.scenario.base import Scenario
from ..launch import direct
from ..launch.launcher import launch
from ..loader import load_scenario
from ..methods.live import settle_run
from ..results.folder import check_folder
from ..results.result import Result
from .arrays import Model, Sensor
from .conversion import Correlations, convert
from .steps import Span, length_of

Transport: TypeAlias = Literal["memory", "tcp"]
AnyPath: TypeAlias = str | os.PathLike[str]


def run(
    scenario: AnyPath,
    method: str | None = None,
    *,
    transport: Transport = "tcp",
    out: AnyPath | None = None,
    outputs: Sequence[str] | None = None,
    report_every: int | None = None,
    covariances: Literal["send", "derive", "sum"] | None = None,
    lag: int | None = None,
    estimator: schema.DescriptorEstimator | None = None,
    round: int | None = None,
    forecast: Span = None,
    loss: float | None = None,
    trigger: float | None = None,
    linearise: schema.Linearise | None = None,
    feedback: bool | None = None,
    trace: AnyPath | None = None,
) -> Result:
    """Run `scenario`, a file's path or a shipped example's name, as `kalmesh run` does, and return its `Result`.

    The result folder is written to `out`, if that is given. `transport`, `trace` and the errors are as for `fuse`.
    Each of `method`, `outputs`, `report_every`, `covariances`, `lag`, `estimator`, `round`, `forecast`, `loss`,
    `trigger`, `linearise` and `feedback` that is given replaces that key of the scenario's `fusion`, and means what it
    does in `fuse`.
    """
    if out is not None:
        check_folder(Path(out))
    with user_errors():
        loaded = load_scenario(scenario)
    loaded = loaded.with_fusion(
        outputs=outputs, report_every=report_every, covariances=covariances, lag=lag, estimator=estimator, round=round
    ).with_fusion(
        forecast=length_of(forecast, "forecast"), loss=loss, trigger=trigger, linearise=linearise, feedback=feedback
    )
    result = _launch(loaded, method, transport, trace)
    if out is not None:
        result.save(out)
    return result


def fuse(
    model: Model,
    sensors: Mapping[str, Sensor],
    method: str | None = None,
    *,
    correlations: Correlations | None = None,
    step: Span = None,
    transport: Transport = "memory",
    outputs: Sequence[str] | None = None,
    report_every: int | None = None,
    covariances: Literal["send", "derive", "sum"] | None = None,
    lag: int | None = None,
    estimator: schema.DescriptorEstimator | None = None,
    round: int | None = None,
    forecast: Span = None,
    loss: float | None = None,
    trigger: float | None = None,
    linearise: schema.Linearise | None = None,
    feedback: bool | None = None,
    trace: AnyPath | None = None,
) -> Result:
    """Estimate the state of `model` from `sensors`, which maps each node's name to a `Sensor`. Return a `Result`.

    - `method`: see docs/choosing.md. By default "smoother-distributed", or else the first that fits.
    - `correlations`: maps two names (a, b) to E[v_a v_b'], (m_a, m_b), and ("process", a) to E[w v_a'], (p, m_a).
    - `step`: the time between steps, such as 0.5, "1h", "1mo", a timedelta or a pandas offset. Without it, a
      continuous model has a step at every time of any sensor. A `transition` then needs times that are even, by the
      clock or by the calendar, or whole numbers or months with a least interval of 1. Periods bring their own step.
    - `forecast`: go on past the last reading, for a number of steps, or a span such as "6h" or a timedelta. Where
      each time is a step, it is a span, and its end is the one further step.
    - `transport`: "tcp" starts a process for each node, or a thread if the model has Python functions.
      "memory" runs them all within this process, and counts the same bytes. It may give the nodes a thread each, up to
      the cores or to OMP_NUM_THREADS.
    - `outputs`: a list of "filtered", "smoothed", "predicted" or "noise". By default the first two.
    - `report_every`: M, by default 1, gives results at steps M-1, 2M-1, ... and the last. No reading is left out.
    - `covariances`: "send", the default, or "derive": each side computes the other's from the gaps. `shares` also
      takes "sum", and turns to it in a large network: see docs/relays.md.
    - `loss`: for "compressed", the share by which a variance may grow. By default 0.01; with 0 it is exact.
    - `trigger`: for "event-triggered", the tolerance in standard deviations of the sensor. By default 2.
    - `linearise`: for a nonlinear model, "extended", the default, "unscented" or "cubature".
    - `feedback`: for "information", if nodes linearise about the centre's predictions (the default) or their own.
    - `lag`: smooth with the readings up to this many steps later. By default with all.
    - `estimator`: for a singular descriptor, "paper" or "conditional-mean". See docs/descriptor.md.
    - `round`: the steps that are fused at a time. It changes memory and bytes, and no exact method's result.
    - `trace`: a file that gets each of the centre's messages as a line of JSON.

    Raises `InputError` for a bad argument, a method that does not fit, or a problem too ill-conditioned for double
    precision, and `RunError` if the run itself fails. A nonlinear filter that has plainly diverged gets a warning.
    """
    scenario, times, _ = convert(model, sensors, correlations, step, forecast)
    scenario = scenario.with_fusion(
        outputs=outputs, report_every=report_every, covariances=covariances, lag=lag, estimator=estimator, round=round
    ).with_fusion(loss=loss, trigger=trigger, linearise=linearise, feedback=feedback)
    result = _launch(scenario, method, transport, trace)
    result._zone, result._period = times.zone, times.period
    return result


def _launch(scenario: Scenario, method: str | None, transport: str, trace: AnyPath | None) -> Result:
    scenario = settle_run(scenario, method, log.info)
    if transport == "memory" and trace is None and direct.suits(scenario):
        result = direct.run_directly(scenario, say=log.warning)
    else:
        result = launch(scenario, transport, None if trace is None else Path(trace), say=log.warning)
    for name, step in result._outcome.fused.figures.get("diverged", {}).items():
        warnings.warn(lost_track(name, f"step {step}"), stacklevel=3)
    return result
