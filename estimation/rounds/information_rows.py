"""Information as its square root, and the two halves of a filter that is fed with it.

A step's readings, once linearised, are rows [A | a] that read A x = a with independent noises of variance 1. Their
information is J = A' A and z = A' a. Stacking rows adds information, and an orthogonal transformation brings any number
of them down to n. Unlike J itself, this does not square the condition number.

Information is an array (steps, rows, n + 1), in which a row of zeros says nothing.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from ..algebra.sequence import Array, Mask, MatrixSequence
from ..core.filter_state import FilterState
from ..core.gating import Gating, Rejections
from ..core.innovations import Strays
from ..core.kalman import ForwardPass
from ..core.readings import as_scalars
from ..core.statespace import SMOOTHED_OUTPUTS, FilterSetup
from ..kernels.forward.sweep import gate_against
from ..models.measurement import MeasurementModel
from .fused import FusedRound

_ROUNDING = 1e-14  # of a column's length, what the transformation may leave where no reading says anything


def summed(parts: Iterable[Array], steps: int, n: int) -> Array:
    """Add up information, into at most n rows for each step."""
    total = np.empty((steps, 0, n + 1))
    for part in parts:
        total = np.concatenate([total, part], axis=1)
        total = _fewest_rows(total) if total.shape[1] > 4 * n else total
    return _fewest_rows(total) if total.shape[1] > n else total


def _fewest_rows(rows: Array) -> Array:
    """Householder's method keeps the digits of weak rows if the strong ones come first."""
    n, sizes = rows.shape[2] - 1, np.abs(rows[:, :, :-1])
    rows = np.take_along_axis(rows, np.argsort(-sizes.max(axis=2), axis=1, kind="stable")[:, :, None], 1)
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))[:, :n]
    triangle[:, :, :n] *= np.abs(triangle[:, :, :n]) > _ROUNDING * sizes.max(axis=1, keepdims=True)
    return np.asarray(triangle)


def _whitened(rows: Array, readings: Array, precisions: Array, taken: Mask) -> Array:
    with np.errstate(invalid="ignore"):  # what goes with a gap may be anything
        both = np.concatenate([rows, readings[..., None]], axis=-1) * np.sqrt(precisions)[..., None]
    steps, _, size = both.shape
    return summed([np.where(taken[..., None], both, 0.0)], steps, size - 1)


def linear_information(setup: FilterSetup) -> Array:
    """Return that of readings which depend on no prediction."""
    tables = as_scalars(setup.measurement, setup.observed, setup.readings)
    index = tables["senses"]
    return _whitened(tables["rows"][index], tables["readings"], tables["precisions"][index], setup.observed)


class Lineariser:
    """A node's half: it linearises and gates its readings, about its own predictions or about the centre's."""

    def __init__(self, setup: FilterSetup) -> None:
        assert setup.gating
        observation = setup.measurement.observation  # each step needs a table of its own, to keep its rows
        own = replace(setup.measurement, observation=MatrixSequence.over(len(observation), observation.dense()))
        self._setup, self._gating = setup, setup.gating
        self._pass = replace(setup, measurement=own).begin(smoothing=False, filtered_covariance=False)

    def by_own_filter(self) -> tuple[Array, FilterState]:
        end = self._pass.run().end
        return self._information(slice(None)), end

    def about(self, step: int, prediction: Array) -> Array:
        """Return one step's information. `prediction` is as `InformationFilter` gives it, or only its first row."""
        forward, n = self._pass, prediction.shape[1]
        forward.arrays["state"][:] = prediction[0]
        if len(prediction) > 1:
            forward.factor[:-n].reshape(n, -1)[:, :n], forward.factor[-n:] = prediction[2:], prediction[1]
        with np.errstate(all="ignore"):
            gate_against(forward.sweep, step, forward.factor)
        forward.check(step)
        return self._information(slice(step, step + 1))

    @property
    def rejections(self) -> dict[str, Rejections]:
        return self._gating.rejections(self._pass.arrays["excess"])

    def strays(self) -> Strays | None:
        astray = self._pass.arrays.get("astray")
        return None if astray is None else Strays(self._setup.observed, astray, self._gating.columns)

    def _information(self, steps: slice) -> Array:
        return _whitened(*(self._pass.arrays[key][steps] for key in ("rows", "readings", "precisions", "observed")))


class InformationFilter:
    """The centre's half: the filter of any readings that it holds, and of n further ones that carry the information.

    `gating` must have those as its open columns, and the steps at which more information will come as its pauses.
    """

    def __init__(self, setup: FilterSetup, gating: Gating, information: Array, outputs: Collection[str]) -> None:
        (steps, _), n = setup.observed.shape, setup.space.dynamics.states
        assert setup.readings is not None
        carrier = MeasurementModel(
            *(MatrixSequence.over(steps, each) for each in (np.zeros((steps, n, n)), np.ones((1, n, 1))))
        )
        self._setup = replace(
            setup,
            measurement=MeasurementModel.stack([setup.measurement, carrier]),
            observed=np.hstack([setup.observed, np.ones((steps, n), bool)]),
            readings=np.hstack([setup.readings, np.zeros((steps, n))]),
            gating=gating,
        )
        self._n, self._outputs, self._ahead = n, outputs, information
        smoothing = any(output in SMOOTHED_OUTPUTS for output in outputs)
        self._pass: ForwardPass = self._setup.begin(smoothing, predicted="predicted" in outputs)
        self._put(slice(None), information)

    def next_pause(self) -> int | None:
        """Filter up to the prediction of the next step that awaits information. Return it, or None at the end."""
        return self._pass.step if self._pass.advance() else None

    @property
    def prediction(self) -> Array:
        """Its mean, and then the weights and the columns of its covariance's factor: (n + 2, n)."""
        n, factor = self._n, self._pass.factor
        return np.vstack([self._pass.arrays["prediction"][:n], factor[-n:], factor[:-n].reshape(n, -1)[:, :n]])

    def add(self, information: Array) -> None:
        """Take that of the step at which it has paused."""
        here = slice(self._pass.step, self._pass.step + 1)
        self._put(here, summed([self._ahead[here], information], 1, self._n))

    def finish(self, rejections: dict[str, Rejections]) -> FusedRound:
        """`rejections` are those that the nodes made."""
        setup = self._setup
        fused = FusedRound.of(setup.space.dynamics, setup.start, self._pass.result(), self._outputs)
        fit = fused.innovations
        assert fit
        return replace(fused, innovations=replace(fit, rejections=_joined(fit.rejections, rejections)))

    def _put(self, steps: slice, information: Array) -> None:
        arrays, first, count = self._pass.arrays, self._setup.measurement.width - self._n, information.shape[1]
        arrays["rows"][steps, first : first + count] = information[:, :, :-1]
        arrays["readings"][steps, first : first + count] = information[:, :, -1]
        arrays["observed"][steps, first : first + count] = information.any(axis=2)
        arrays["observed"][steps, first + count :] = False


def _joined(ours: dict[str, Rejections], theirs: dict[str, Rejections]) -> dict[str, Rejections]:
    both = {
        name: Rejections(np.append(ours[name].steps, each.steps), np.append(ours[name].nis, each.nis))
        for name, each in theirs.items()
        if name in ours
    }
    return ours | theirs | both
