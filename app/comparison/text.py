"""A comparison in words and tables, for the terminal, the CSV file and the report alike."""

import shlex
from collections.abc import Iterator

from ..formatting import number
from ..inputs.matrices import counted
from ..results.csv_text import text_row
from .repeats import CONFIDENCE
from .trials import BASELINE, EITHER, Band, Comparison, Setting, Trial, link_rate

_AGES = ("median", "p95", "max")


def table_at(comparison: Comparison, setting: Setting) -> list[list[str]]:
    """Return a heading and a row for each trial, without the columns that no trial has a figure for."""
    rows = [
        {
            "method": trial.candidate.tuned_method,
            "covariances": trial.covariances,
            "bytes": f"{trial.total:,}",
            "packets": f"{trial.packets_up + trial.packets_down:,}",
            "link B/s": _rate(trial.link_rate if comparison.budget or trial.age else None),
            f"x {BASELINE}": number(comparison.times_baseline(trial), ".3g"),
            "exact": "yes" if trial.exact else "no",
            "from optimum": "the reference" if trial.is_reference else number(trial.distance, ".2g"),
            "RMSE": _banded(trial.rmse, trial.rmse_band, ".4g"),
            "mean std": number(trial.mean_std),
            "NEES": _banded(trial.mean_nees, trial.nees_band, ".3f"),
            f"age, s: {' / '.join(_AGES)}": " / ".join(map(_rate, trial.age or [None])),
        }
        for trial in comparison.at(setting)
    ]
    head = [key for key in rows[0] if any(row[key] != number(None) for row in rows)]
    return [head, *([row[key] for key in head] for row in rows)]


def about_runs(comparison: Comparison) -> str:
    if not (seeds := comparison.seeds):
        return ""
    return (
        f"Over {len(seeds):,} runs, with the seeds {seeds[0]} to {seeds[-1]}. Bytes and packets are means, and in "
        f"brackets are {CONFIDENCE:.0%} confidence bands."
    )


def recommendation(comparison: Comparison, setting: Setting) -> str:
    if comparison.budget is not None:
        return _within_budget(comparison, setting)
    best = comparison.cheapest_exact(setting)
    if best is None:
        return "No method that ran is exact here."
    return f"The cheapest exact method is {_in_words(best)}, at {best.total:,} bytes{_saving(comparison, best)}."


def command(comparison: Comparison, setting: Setting, source: str) -> str | None:
    """Return the command that repeats the recommended run. No option of `run` leaves nodes out."""
    best, scenario = comparison.recommended(setting), comparison.scenario
    if best is None:
        return None
    words = ["kalmesh", "run", source, "--method", best.method, "--outputs", ",".join(scenario.fusion.outputs)]
    words += ["--report-every", str(setting.report_every)]
    words += [word for key, value in _chosen(best).items() for word in (f"--{key}", value)]
    line = shlex.join(words + ["--in-process"] * (best.age is not None))  # or links would play in real time
    whole = setting.nodes == len(scenario.nodes)
    return line if whole else f"{line}  # once the scenario is cut to its first {counted(setting.nodes, 'node')}"


def csv_lines(comparison: Comparison) -> Iterator[bytes]:
    rows = [row for setting in comparison.settings for row in _csv_rows(comparison, setting)]
    yield text_row(rows[0])
    yield from (text_row(row.values()) for row in rows)


def _csv_rows(comparison: Comparison, setting: Setting) -> Iterator[dict[str, str | float | None]]:
    """Programs read these columns by position, so a new one goes at the end."""
    best, frontier = comparison.recommended(setting), comparison.frontier(setting)
    for trial in comparison.at(setting):
        yield {
            "method": trial.method,
            "covariances": trial.covariances,
            "nodes": setting.nodes,
            "report_every": setting.report_every,
            "bytes_up": trial.up,
            "bytes_down": trial.down,
            "bytes_total": trial.total,
            f"times_{BASELINE}": comparison.times_baseline(trial),
            "exact": str(trial.exact).lower(),
            "recommended": str(trial is best).lower(),
            "output": trial.output,
            "distance_from_optimum": trial.distance,
            "rmse": trial.rmse,
            "mean_std": trial.mean_std,
            "mean_nees": trial.mean_nees,
            "is_reference": str(trial.is_reference).lower(),
            "loss": trial.candidate.loss,
            "trigger": trial.candidate.trigger,
            "round": trial.candidate.round,
            "packets_up": trial.packets_up,
            "packets_down": trial.packets_down,
            "link_bytes_per_second": trial.link_rate,
            "on_frontier": str(trial in frontier).lower(),
            "runs": len(comparison.seeds) or 1,
            **dict(zip(("rmse_low", "rmse_high"), trial.rmse_band or [None] * 2, strict=True)),
            **dict(zip(("nees_low", "nees_high"), trial.nees_band or [None] * 2, strict=True)),
            **{f"age_{key}": value for key, value in zip(_AGES, trial.age or [None] * 3, strict=True)},
        }


def _within_budget(comparison: Comparison, setting: Setting) -> str:
    budget, errors = f"{comparison.budget:,.12g} bytes a second", comparison.errors(setting)
    if not errors:
        return f"No method that ran has an error to rank it by, so none is recommended for {budget}."
    best = comparison.recommended(setting)
    shown = best or comparison.frontier(setting, link_rate)[0]
    measure = "an RMSE" if comparison.has_truth else "a stated standard deviation"
    words = (
        f"{_in_words(shown)}, at {_rate(shown.link_rate)} on its busiest link and {measure} of {number(errors[shown])}"
    )
    if best is None:
        return f"Nothing fits within {budget}. The nearest is {words}."
    return f"The most accurate within {budget} is {words}."


def _chosen(trial: Trial) -> dict[str, str]:
    return trial.candidate.tuning | ({} if trial.covariances == EITHER else {"covariances": trial.covariances})


def _in_words(trial: Trial) -> str:
    settings = ", ".join(f"{key}: {value}" for key, value in _chosen(trial).items())
    settings = " and ".join(settings.rsplit(", ", 1))
    return f"{trial.method} with {settings}" if settings else trial.method


def _rate(value: float | None) -> str:
    return number(value, ",.0f" if value and value >= 1000 else ".4g")


def _banded(value: float | None, band: Band | None, form: str) -> str:
    return number(value, form) + (f" [{number(band[0], form)}, {number(band[1], form)}]" if band else "")


def _saving(comparison: Comparison, best: Trial) -> str:
    ratio = comparison.times_baseline(best)
    if ratio is None:
        return ""
    if best.method == BASELINE:
        return ": no exact method sends less than the readings themselves"
    return f": {1 / ratio:.3g} times fewer than {BASELINE}"
