"""A model and sensors given as Python values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import date, timedelta
from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike

from ..inputs.scenario import schema

Values: TypeAlias = ArrayLike | Mapping[Any, Any]
Formulas: TypeAlias = Mapping[str, str | float] | Callable[..., ArrayLike]
RowTimes: TypeAlias = ArrayLike | Sequence[date] | Sequence[timedelta]


@dataclass(frozen=True, eq=False)
class Model:
    """How n states move: x(k+1) = transition x(k) + input + noise_gain w(k), where w is white noise of size p.

    - `transition` (n, n); `input` (n,), by default zero; `noise_gain` (n, p), by default the identity.
    - `process_noise` (p, p), required: the covariance of w. Like the three above, it may vary with the step.
    - `prior_mean` (n,) and `prior_covariance` (n, n), required: the state at step 0, before its readings.
      A variance of `inf` says that nothing is known of that state. Its `std` is `inf` until readings determine it.
    - `states`: n names, by default x0, x1, ...
    - `descriptor` (n, n): multiplies x(k+1), and may be singular.
    - `drift` (n, n), in place of `transition`: dx/dt = drift x + input + noise_gain w.
    - `kind`, in place of `drift`: "random-walk", "constant-velocity" or "constant-acceleration", along `axes`,
      which are names or a number; or "constant-turn". With either, `process_noise` is a density.
    - `next`, in place of `transition`: maps each state to a formula for its value at the next step, or is a function
      of (x, t, dt). `rates` gives dx/dt likewise, or as a function of (x, t), and makes `process_noise` a density.
      With either, an entry of `process_noise` may be a formula, and `input` has columns that formulas use by name.
    - `jacobian`: for such a function, another that returns its derivatives, (n, n). By default they are numerical.
    - `constants`: maps names to numbers, for formulas. docs/nonlinear.md has their grammar.
    - `angles`: maps each state that is an angle to "degrees" or "radians".
    - `origin`: the latitude and the longitude at which x and y, in metres east and north, are 0.
    - `time_unit`: for dates, the unit of rates and densities, such as "1h". By default a second.
    - `input_times` (rows,): the times of an `input` (rows, n), found as a sensor's `times` are. With a `transition`,
      each step takes the row at its time. In continuous time a row holds until the next, on any clock.
    """

    transition: ArrayLike | None = None
    process_noise: Values | str | Sequence[Any] | None = None
    prior_mean: Values | None = None
    prior_covariance: Values | None = None
    noise_gain: Values | None = None
    input: Values | None = None
    states: Sequence[str] | None = None
    descriptor: ArrayLike | None = None
    _: KW_ONLY
    kind: schema.ModelKind | None = None
    axes: int | Sequence[str] | None = None
    drift: ArrayLike | None = None
    time_unit: str | timedelta | None = None
    input_times: RowTimes | None = None
    next: Formulas | None = None
    rates: Formulas | None = None
    jacobian: Callable[..., ArrayLike] | None = None
    constants: Mapping[str, float] | None = None
    angles: Mapping[str, schema.AngleUnit] | None = None
    origin: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Sensor:
    """What one node reads: y(k) = observation x(k) + v(k), with m readings in a row.

    - `observation` (m, n), or `reads`: the name of each state that it reads.
    - `measures`, in their place: maps each reading's name to a formula; or is one formula, or a function of (x, t).
      `jacobian` may give that function's derivatives, (m, n).
    - `angles`: "degrees" or "radians" if the readings are angles, or a mapping from the names of those that are.
    - `noise` (m, m): the covariance of v. Like `observation`, it may have an entry for each row or for each step.
    - `std` (rows, m) or `covariance` (rows, m, m), in place of `noise`: what each row says of its own error.
    - `readings` (rows, m), required except by a `Filter`: an array, or a pandas or polars series or frame. It may be
      flat if m is 1. NaN, None, NA and a masked value are gaps.
    - `times` (rows,): numbers, dates, periods, or timedeltas, which count in seconds; or the name of a column.
      By default the frame's column of times, or else the pandas index. Without any, row k is step k.
    - `duplicates`: for rows of one time, "all" (independent readings), "first", "last" or "mean".
    - `bias` (m,): what the sensor adds to the true value. "estimate" finds it, as further states: NAME_bias, or
      NAME_bias_LABEL for each of several readings.
    - `gate`: a probability, such as 0.999. A row whose innovation falls outside it is rejected.
    - `kind`: "linear", or "range", "bearing", "range-bearing", "range-rate" or "range-bearing-rate" from `position`,
      of up to 3 coordinates, to the states in `reads`. Bearings are radians unless `degrees`. "time-difference" has
      several points as its `position`, and the signal's `speed`. "lat-lon" reads degrees, with noise in square metres.
    - `transformation` (n, m): T of a singular descriptor's estimator, which is otherwise chosen for you.
    """

    observation: Values | None = None
    noise: Values | None = None
    readings: Values | None = None
    transformation: ArrayLike | None = None
    _: KW_ONLY
    reads: str | Sequence[str] | None = None
    kind: schema.SensorKind = "linear"
    position: Values | None = None
    bias: Values | None = None
    degrees: bool | None = None
    gate: float | None = None
    times: RowTimes | None = None
    std: Values | None = None
    covariance: ArrayLike | None = None
    duplicates: Literal["first", "last", "mean", "all"] | None = None
    measures: Formulas | str | None = None
    jacobian: Callable[..., ArrayLike] | None = None
    angles: Mapping[str, schema.AngleUnit] | schema.AngleUnit | None = None
    speed: float | None = None
