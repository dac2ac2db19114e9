"""Numbers as people read them, in the summary, the report and the comparison."""

import math
from collections.abc import Mapping
from typing import Any

_DIGITS_OF_A_DOUBLE = 16


def in_units(size: float) -> str:
    power = sum(size >= 999.5 * 1000**step for step in range(3))
    return f"{size / 1000**power:.3g} {('B', 'kB', 'MB', 'GB')[power]}"


def number(value: float | None, form: str = ".4g") -> str:
    """A figure that is not known is a dash."""
    return "-" if value is None or math.isnan(value) else format(value, form)


def estimate_title(last: Mapping[str, Any]) -> str:
    """Say for when the summary's `last_estimate` is."""
    if "forecast_from" in last:
        return f"Forecast for {last['time']}, from the readings up to {last['forecast_from']}"
    return f"Estimate at {last['time']}"


def last_place(std: float) -> int:
    """Return the power of ten of the third digit of a standard deviation, down to which its estimate is written."""
    return int(f"{std:.2e}".partition("e")[2]) - 2


def mean_and_std(mean: float | None, std: float | None) -> tuple[str, str]:
    """Write both down to the same digit. An infinite standard deviation, or None, leaves no estimate to write."""
    if mean is None or std is None or not math.isfinite(mean + std):
        return "undetermined", "inf"
    if std == 0:
        return f"{mean:.15g}", "0"
    return _down_to(mean, last_place(std)), _down_to(std, last_place(std))


def _down_to(value: float, place: int) -> str:
    size = max(int(f"{value:.16e}".partition("e")[2]), place) if value else place
    if size - place >= _DIGITS_OF_A_DOUBLE:
        return repr(float(value))
    if -5 <= size < 15:
        return f"{value:z.{max(-place, 0)}f}"
    return f"{value:.{size - place}e}" if abs(value) >= 10.0**place / 2 else "0"
