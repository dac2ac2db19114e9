"""The checks of whether an estimate can be trusted, each with its outcome in words."""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from ...estimation.core.divergence import lost_track
from ...inputs.matrices import counted
from ...inputs.time.timeline import Timeline
from .measures import Quality

_FACTOR = 1.5  # a mean NIS or NEES further from 1 than this, and than chance explains, fails
_NIS_CHANCE = 4.0  # standard deviations
_NEES_CHANCE = 3.3  # fewer, as its degrees of freedom are counted low
_ENOUGH = 10  # independent values, below which a mean near 1 may be luck
_MANY_REJECTED = 0.05  # beyond the part that the gate should reject
_MAX_NAMED = 5
FIRST_ROW_SETS_OFFSET = (
    "With `bias: estimate`, a sensor's first row sets its offset, and no gate can judge that row. If it is an outlier, "
    "the offset is wrong: remove the row, or give a known `bias`."
)
_FIT = "`kalmesh fit` estimates the noise levels from the readings."


class Check(NamedTuple):
    """`caution` marks an estimate that is right for less than was meant, and `open` a check that could not tell."""

    outcome: Literal["failed", "caution", "passed", "open"]
    subject: str
    text: str


def complaints(checks: Iterable[Check]) -> list[str]:
    return [each.text for each in checks if each.outcome in ("failed", "caution")]


def some(names: Sequence[str], separator: str = ", ") -> str:
    return separator.join(names[:_MAX_NAMED]) + (f" and {len(names) - _MAX_NAMED:,} more" if names[_MAX_NAMED:] else "")


def nis_check(fit: Mapping[str, Any]) -> list[Check]:
    if (nis := fit.get("mean_nis")) is None:
        return []
    readings = fit.get("readings", 0)
    if _near_one(nis) and readings >= _ENOUGH:
        return [Check("passed", "nis", f"The readings fit the model: the mean NIS is {nis:.2f}, where 1 is right.")]
    if _near_one(nis) or not _beyond_chance(nis, readings, _NIS_CHANCE):
        text = f"The mean NIS is {nis:.3g}, where 1 is right, but with so few readings that could be chance."
        return [Check("open", "nis", text)]
    verdict = "too small, or there are outliers for a `gate`" if nis > 1 else "too large"
    text = f"The mean NIS is {nis:.3g}, far from 1: the stated noises are {verdict}. {_FIT}"
    return [Check("failed" if nis > 1 else "caution", "nis", text)]


def nees_check(output: str, quality: Quality, is_bound: bool = False) -> list[Check]:
    """With `is_bound`, the covariance claims only to be large enough."""
    if (nees := quality.figures().get("mean_nees")) is None:
        return []
    figure, freedom = f"mean NEES of the {output} estimate is {nees:#.3g}".rstrip("."), quality.independent_errors()
    if _near_one(nees) and freedom >= _ENOUGH:
        return [Check("passed", "nees", f"The errors are as large as stated: the {figure}, where 1 is right.")]
    if is_bound and nees < 1:
        return [Check("passed", "nees", f"The errors are within the stated bound: the {figure}.")]
    # A slow error that happens to stay near zero looks like a small and quicker one.
    if _near_one(nees) or (nees < 1 and freedom < 3 * _ENOUGH) or not _beyond_chance(nees, freedom, _NEES_CHANCE):
        text = f"The {figure}, where 1 is right, but with so few independent errors that could be chance."
        return [Check("open", "nees", text)]
    if nees < 1:
        text = f"The {figure}, far from 1: it is too cautious, as its errors are about {nees**0.5:.2g} times"
        return [Check("caution", "nees", f"{text} its standard deviations. The stated noises may be too large.")]
    text = (
        f"The {figure}, far from 1: it is too sure of itself, as its errors are about {nees**0.5:,.1f} times its "
        "standard deviations. Look for a sensor with an offset (`bias`), noises that are stated too small, or errors "
        "in the truth."
    )
    return [Check("failed", "nees", text)]


def gate_checks(
    rejected: Mapping[str, int], rows: Mapping[str, int], gates: Mapping[str, float], with_offset: Container[str] = ()
) -> list[Check]:
    """`rows` counts each sensor's rows, or is no less than that. The sensors `with_offset` have `bias: estimate`."""
    checks = [
        Check(
            "failed",
            "gates",
            f"The gate rejected {count / rows[name]:.0%} of the readings of {name}. If they are sound, the filter "
            f"has lost track, as it does when the stated noises are too small. {_FIT}",
        )
        for name, count in rejected.items()
        if count > 10 + rows[name] * (_MANY_REJECTED + 1 - gates[name])
    ]
    checks[:0] = [
        Check("failed", "gates", f"The gate rejected most rows of {name}. {FIRST_ROW_SETS_OFFSET}")
        for name, count in rejected.items()
        if name in with_offset and 2 * count > rows[name]
    ]
    if checks or not rejected:
        return checks
    most = [
        f"{rejected[name]:,} of {name}" for name in sorted(rejected, key=lambda name: -rejected[name]) if rejected[name]
    ]
    total = sum(rejected.values())
    text = f"The gates rejected {counted(total, 'row')} ({some(most)})." if total else "The gates rejected no row."
    # In a short run, even most of a sensor's rows are too few to fail.
    many = any(count > max(2, rows[name] * (0.25 + 1 - gates[name])) for name, count in rejected.items())
    return [Check("caution" if many else "passed", "gates", text)]


def divergence_checks(fit: Mapping[str, Any], timeline: Timeline) -> list[Check]:
    """The first sensor to show it says the most."""
    earliest = sorted(fit.get("diverged", {}).items(), key=lambda found: found[1])[:1]
    return [
        Check("failed", "diverged", lost_track(name, f"step {step} ({timeline.label(min(step, timeline.steps - 1))})"))
        for name, step in earliest
    ]


def undetermined_check(names: Sequence[str]) -> list[Check]:
    """`names` are the states that still have an infinite variance at the last step."""
    text = (
        f"The readings do not determine {some(names)}: the variance is still infinite at the last step, and the mean "
        "says nothing. Add a sensor that tells, or give a finite prior variance or a known `bias`."
    )
    return [Check("caution", "undetermined", text)] if names else []


def _near_one(mean: float) -> bool:
    return 1 / _FACTOR < mean < _FACTOR


def _beyond_chance(mean: float, freedom: float, deviations: float) -> bool:
    """The cube root of a chi-square variable is nearly normal (Wilson and Hilferty)."""
    return bool(abs(mean ** (1 / 3) - 1) > deviations * (2 / (9 * max(freedom, 1))) ** 0.5)
